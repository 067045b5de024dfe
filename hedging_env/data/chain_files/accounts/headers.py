"""Which rows of an account are headers, and what their columns mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.descriptions import find_option
from hedging_env.data.chain_files.roles import PATTERNS
from hedging_env.data.price_files.headers import fold
from hedging_env.data.price_files.numbers import looks_like_number
from hedging_env.data.price_files.table import Row

_AMOUNT = "(quantity|qty|position|pos)"
_ROLES = {
    "quantity": f"(net|signed|open|current|total)?{_AMOUNT}(held|size)?"
    "|持仓量?|数量|anzahl|stuck(zahl)?|quantite|cantidad",
    "count": "(no|noof|num|numberof)?(contracts|shares)(held)?",
    "amount": "lots|size|amount|units|number|holding",
    "long": f"long({_AMOUNT}|contracts)?|{_AMOUNT}long",
    "short": f"(is)?(short|sold)({_AMOUNT}|contracts)?|{_AMOUNT}short",
    "side": f"({_AMOUNT}|trade|order)?(side|direction|dir|sign)|longor?short|longshort|shortlong|buysell|ls|bs|action"
    "|richtung|sens|(买卖)?方向|买卖",
    "expiry": PATTERNS["expiry"][0] + "|lasttradedateorcontractmonth|contractmonth|" + PATTERNS["expiry"][1],
    "strike": PATTERNS["strike"][0],
    "multiplier": "(contract|price|tradevalue)?(multiplier|mult)|contract(size|unit)|(board|market)?lotsize"
    "|marketlot|sharespercontract|pointvalue|合约单位",
    "exercise": PATTERNS["style"][0] + "|exercise",
    "kind": "|".join(PATTERNS["type"])
    + "|(asset|security|sec|instrument|product|investment)(type|class|category)|category",
    "underlying": "(underlying|underlier|und|undl|root|chain|stock|act|tckr)(symbol|symb|ticker|code)|underlying|root",
    "code": "code",
    "symbol": "(option|contract|occ|osi|local|trading|instrument|security)?(symbol|ticker|code|alias)"
    "|symbolcusip|stock|代码|合约代码",
    "description": "(financial)?(instrument|security|contract|product|option|asset|investment)?"
    "(description|name|desc)?|issuer|company(name)?|bezeichnung",
    "account": "(client)?(account|acct)(id|no|number|name|alias|code)*|portfolio|book|desk|trader|client"
    "|broker|konto|depot",
    "status": "(position|order)?(status|state)",
    "as of": "(report|asof|business|position|valuation|statement|snapshot)(date|day)|asof",
    "date": "date|day|datum",
    "value": "(market|mkt|position|current|net)(value|val|liq)|value",
    "cost": "(total)?(cost|premium)(basis)?(total|money)?",
    "note": ".*(note|notes|comment|comments|memo|remarks?|strategy|tags?|label"
    "|(trade|order|position)id)|id|ref(erence)?",
    "other symbol": ".+(symbol|ticker)",
    "opinion": ".*(rating|ratings|recommendation|opinion|term|period)",
}
"""The first that fits a header is its role."""

QUANTITIES = ("quantity", "count", "amount")
"""The first of these that a header has holds the quantity."""

IDENTIFYING = {"symbol", "description", "underlying", "kind", "strike"}


@lru_cache(maxsize=1024)
def role_of(header: str) -> str | None:
    """ "Qty (Quantity)" and "Strike ($)" go by what stands before the bracket."""
    if header.replace(" ", "") in ("+/-", "+-", "±"):
        return "side"
    for text in (header, header.partition("(")[0]):
        name = fold(text).replace(" ", "")
        if name and (role := next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), None)):
            return role
    return None


@dataclass(frozen=True, eq=False)
class Header:
    """The row that names a table's columns. A known export's reader says what the table `lists`."""

    row: Row
    roles: Sequence[str | None]
    lists: Literal["positions", "something else"] | None = None
    _columns: dict[tuple[str | None, ...], list[int]] = field(default_factory=dict)

    @classmethod
    def guessed(cls, row: Row) -> "Header":
        """A code, or a symbol of some other kind, is the symbol only if there is no better one."""
        roles = [role_of(cell) for cell in row.cells]
        last_resort = "symbol" if "symbol" not in roles else None
        return cls(row, [last_resort if role in ("code", "other symbol") else role for role in roles])

    def columns(self, *roles: str | None) -> list[int]:
        if roles not in self._columns:
            self._columns[roles] = [at for at, role in enumerate(self.roles) if role in roles]
        return self._columns[roles]

    @property
    def has_quantity(self) -> bool:
        return bool(self.columns(*QUANTITIES)) or bool(self.columns("long") and self.columns("short"))

    @property
    def others(self) -> dict[int, str]:
        """The names of the columns that have no part by their header, by their place."""
        return {at: self.row.cells[at] for at in self.columns(None, "note", "opinion") if self.row.cells[at]}


NO_HEADER = Header(Row(0, []), [])


def rows_of_words(rows: Sequence[Row]) -> dict[int, Row]:
    """Those that could be headers, by their place."""
    return {
        at: row
        for at, row in enumerate(rows)
        if not any(map(looks_like_number, row.cells))
        and sum(map(bool, row.cells)) > 1
        and not any(map(find_option, row.cells))
    }


def _is_header(header: Header, below: Sequence[Row]) -> bool:
    """One of its words says that its column names what is held, or else an option stands below it."""
    naming = [header.row.cells[at] for at in header.columns(*IDENTIFYING)]
    if not all(map(words.kind_in, naming)):
        return True
    # "Stock" and "Option" also stand in rows that are no header.
    names_something = bool(naming) or any(find_option(cell) for row in below for cell in row.cells)
    return names_something and header.has_quantity and not re.search(r"\d", "".join(header.row.cells))


def guessed_headers(rows: Sequence[Row], candidates: Mapping[int, Row]) -> dict[int, Header]:
    """By their place among the rows. `candidates` are the `rows_of_words`."""
    headers = {at: Header.guessed(row) for at, row in candidates.items()}
    top = next((at for at, each in headers.items() if each.has_quantity), None)
    return {at: each for at, each in headers.items() if _is_header(each, rows[at + 1 : at + 6] if at == top else ())}
