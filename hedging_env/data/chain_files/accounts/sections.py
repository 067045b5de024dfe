"""From a file's rows to lines that each know their header and the titles above them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.descriptions import find_option, ticker_in
from hedging_env.data.chain_files.roles import PATTERNS
from hedging_env.data.price_files.headers import fold, words_of
from hedging_env.data.price_files.numbers import is_missing, looks_like_number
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
    "multiplier": "(contract|price|tradevalue)?(multiplier|mult)|contract(size|unit)|lotsize|sharespercontract"
    "|pointvalue|合约单位",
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
    "opinion": ".*(rating|ratings|recommendation|opinion|term|period)",
}
"""The first that fits a header is its role."""

QUANTITIES = ("quantity", "count", "amount")
"""The first of these that a header has holds the quantity."""

_IDENTIFYING = {"symbol", "description", "underlying", "kind", "strike"}
_ACCOUNT = re.compile(r"(?i).*\b(accounts?|acct|ira|individual|joint|konto|depot)\b.*|[a-z]{0,3}[-.*x]*\d{3,}")


@lru_cache(maxsize=1024)
def _role(header: str) -> str | None:
    """ "Qty (Quantity)" and "Strike ($)" go by what stands before the bracket."""
    if header.replace(" ", "") in ("+/-", "+-", "±"):
        return "side"
    for text in (header, header.partition("(")[0]):
        name = fold(text).replace(" ", "")
        if name and (role := next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), None)):
            return role
    return None


@dataclass(frozen=True)
class Header:
    """The row that names a table's columns."""

    row: Row

    @cached_property
    def roles(self) -> list[str | None]:
        roles = [_role(cell) for cell in self.row.cells]
        return [("symbol" if "symbol" not in roles else None) if role == "code" else role for role in roles]

    @cached_property
    def _columns(self) -> dict[tuple[str | None, ...], list[int]]:
        return {}

    def columns(self, *roles: str | None) -> list[int]:
        if roles not in self._columns:
            self._columns[roles] = [at for at, role in enumerate(self.roles) if role in roles]
        return self._columns[roles]

    @property
    def has_quantity(self) -> bool:
        return bool(self.columns(*QUANTITIES)) or bool(self.columns("long") and self.columns("short"))


NO_HEADER = Header(Row(0, []))


def header_of(row: Row) -> Header | None:
    """A row of words, one of which says that its column names what is held, or that it is a header."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) < 2 or any(looks_like_number(cell) or find_option(cell) for cell in filled):
        return None
    header = Header(row)
    naming = [row.cells[at] for at in header.columns(*_IDENTIFYING)]
    if all(map(words.kind_in, naming)):  # "Stock" and "Option" also stand in rows that are no header
        is_header = bool(naming) and header.has_quantity and not re.search(r"\d", "".join(filled))
        return header if is_header or row.cell(1) == "Header" else None
    return header


def lists_holdings(rows: Sequence[Row]) -> bool:
    """Whether some row is the header of a table with quantities."""
    return any(header is not None and header.has_quantity for header in map(header_of, rows))


class Context(NamedTuple):
    """What the titles above a line say of it. `hint` is a title that may mean short, or may not."""

    kind: str | None = None
    side: int = 0
    hint: str = ""
    account: str = ""
    name: str | None = None
    is_lot: bool = False
    elsewhere: str = ""
    """The title of a section that lists something else than holdings."""
    unsure: str = ""
    """Why the section may or may not list holdings."""


@dataclass(frozen=True, eq=False)
class Line:
    """A row that is no header. Above the first header, `header` has no columns."""

    row: Row
    header: Header
    context: Context
    is_title: bool = False

    @property
    def number(self) -> int:
        return self.row.line

    @property
    def text(self) -> str:
        return ", ".join(filter(None, self.row.cells))

    def cells(self, *roles: str | None) -> list[str]:
        """Those of these roles that are filled."""
        return [cell for at in self.header.columns(*roles) if not is_missing(cell := self.row.cell(at))]

    @property
    def account(self) -> str:
        return " ".join(self.cells("account")) or self.context.account


def _heading_kind(title: str) -> str | None:
    """ "Equity and Index Options" are options, but "Stocks and Options" may be either."""
    said = words_of(title)
    kinds = {kind for kind, known in words.KINDS.items() if (said - {"equity", "stock", "etf"}) & known}
    kinds = (kinds - {"option"} if kinds & {"call", "put"} else kinds) or {words.kind_in(title) or ""}
    return (kinds.pop() or None) if len(kinds) == 1 else None


def _under(titles: Sequence[str], before: Context, by_name: bool) -> Context:
    """A run of titles ends what the last run said, except for the account. A short side may still hold."""
    hint = before.hint or "Short" * (before.side < 0)
    context = Context(account=before.account, name=before.name, hint=hint)
    for title in titles:
        if words.is_activity(title):
            context = context._replace(elsewhere=title)
        elif words.is_heading(title):
            said = words_of(title)
            context = context._replace(kind=_heading_kind(title) or context.kind, is_lot=bool(said & words.LOTS))
            if said & words.HOLDINGS:
                context = context._replace(elsewhere="")
            if side := words.side_in(title):
                context = context._replace(side=side, hint="")
        elif by_name and title.isupper() and ticker_in(title):
            context = context._replace(name=ticker_in(title))
        else:
            if _ACCOUNT.fullmatch(title):
                context = context._replace(account=re.split(r"(?i)\s+(?:as of|at|on)\s", title)[0])
            if words.side_in(title) < 0:
                context = context._replace(hint=title)
    return context


def _title(row: Row, header: Header) -> str | None:
    """A row of one cell that is no quantity and no contract, or a label and its value such as "Account, U123"."""
    filled = [cell for cell in row.cells if cell]
    is_narrow = header is NO_HEADER or len(row.cells) < len(header.roles)
    if len(filled) == 2 and _role(filled[0]) == "account" and is_narrow:
        return " ".join(filled)
    is_text = len(filled) == 1 and not looks_like_number(filled[0]) and not find_option(filled[0])
    return filled[0] if is_text else None


def _section_name(header: Header, body: Sequence[Row]) -> str:
    """Some statements start every row with the name of its section."""
    first = header.row.cells[0]
    return first if body and body[0].cell(0) == first and header.roles[0] in (None, "description") else ""


def _for_a_table(titles: Sequence[str], before: Context, by_name: bool, is_first: bool) -> Context:
    """The context that a header and the titles above it start."""
    if not titles:
        unsure = before.elsewhere and f"its table has no title, and follows {before.elsewhere!r}"
        return before._replace(unsure=unsure or before.unsure)
    context = _under(titles, before, by_name)
    odd = [title for title in titles if words.mentions_activity(title)]
    if odd and not (is_first or context.elsewhere):
        return context._replace(unsure=f"its table, {odd[0]!r:.60}, may list trades and not holdings")
    return context


def _within_a_table(titles: Sequence[str], before: Context, by_name: bool) -> Context:
    """Titles between a table's rows do not change what the table is."""
    context = _under(titles, before, by_name)
    unsure = before.unsure
    if before.elsewhere and any(words_of(title) & words.HOLDINGS for title in titles):
        unsure = f"its table is headed {before.elsewhere!r}"
    elif context.elsewhere and not before.elsewhere:
        unsure = f"it follows {context.elsewhere!r} in a table of holdings"
    return context._replace(elsewhere=before.elsewhere, unsure=unsure, is_lot=context.is_lot or before.is_lot)


def lines_of(rows: Sequence[Row]) -> Iterator[Line]:
    """Every row that is no header, in order."""
    headers = {at: header for at, row in enumerate(rows) if (header := header_of(row))}
    spans = list(pairwise([-1, *headers, len(rows)]))
    names = {at: _section_name(headers[at], rows[at + 1 : end]) for at, end in spans[1:]}
    # A section named "Open Positions" has them all. One named "Options" has not.
    one_has_all = any(name and words.is_heading(name) and not words.kind_in(name) for name in names.values())
    tickers = {title for row in rows if (title := _title(row, NO_HEADER)) and title.isupper() and ticker_in(title)}
    context, titles, is_first, by_name = Context(), list[str](), True, len(tickers) > 1
    for start, end in spans:
        header, name = headers.get(start, NO_HEADER), names.get(start, "")
        context, titles = _for_a_table([*titles, name] if name else titles, context, by_name, is_first), []
        if name and one_has_all and not words.is_heading(name):
            context = context._replace(elsewhere=name, unsure="")
        is_first = is_first and not header.has_quantity
        for row in rows[start + 1 : end]:
            if title := _title(row, header):
                titles.append(title)
            elif titles and header is not NO_HEADER:
                context, titles = _within_a_table(titles, context, by_name), []
            yield Line(row, header, context, is_title=bool(title))


def with_cells_of(line: Line, above: Line) -> Line:
    """A lot that leaves blank what the line above it holds."""
    shared = line.header.columns(*_IDENTIFYING, "expiry", "multiplier", "account")
    cells = [
        above.row.cell(at) if at in shared and (not cell or words.is_lot(cell)) else cell
        for at, cell in enumerate(line.row.cells)
    ]
    return replace(line, row=Row(line.number, cells), context=line.context._replace(is_lot=True))
