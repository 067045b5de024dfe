"""From a file's rows to lines that each know their header and the titles above them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.descriptions import find_option, ticker_in
from hedging_env.data.chain_files.accounts.headers import IDENTIFYING, NO_HEADER, QUANTITIES, Header, role_of
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import is_missing, looks_like_number
from hedging_env.data.price_files.table import Row

RETITLE = "put the title Positions or Trades on the line above its header"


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
    """Why the section may or may not list holdings, and what would settle it."""
    titles: tuple[str, ...] = ()
    """The last run of them in the table, or just above it."""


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
    context = Context(account=before.account, name=before.name, hint=hint, titles=tuple(titles))
    for title in titles:
        if words.is_activity(title):
            context = context._replace(elsewhere=title)
        elif words.is_heading(title):
            said = words_of(title)
            if by_name and title in words.SIDE_CODES:  # it is the ticker of the lines that have no other
                context = context._replace(name=title)
            context = context._replace(kind=_heading_kind(title) or context.kind, is_lot=bool(said & words.LOTS))
            if said & words.HOLDINGS:
                context = context._replace(elsewhere="")
            if side := words.side_in(title):
                context = context._replace(side=side, hint="")
        elif by_name and title.isupper() and ticker_in(title):
            context = context._replace(name=ticker_in(title))
        else:
            if words.is_account(title):
                context = context._replace(account=re.split(r"(?i)\s+(?:as of|at|on)\s", title)[0])
            if words.side_in(title) < 0:
                context = context._replace(hint=title)
    return context


def _title(row: Row, header: Header) -> str | None:
    """A row of one cell that is no quantity and no contract, or a label and its value such as "Account, U123"."""
    filled = [cell for cell in row.cells if cell]
    is_narrow = header is NO_HEADER or len(row.cells) < len(header.roles)
    if len(filled) == 2 and role_of(filled[0]) == "account" and is_narrow:
        return " ".join(filled)
    is_text = len(filled) == 1 and not looks_like_number(filled[0]) and not find_option(filled[0])
    return filled[0] if is_text else None


def _section_name(header: Header, body: Sequence[Row]) -> list[str]:
    """A word that starts both the header and its rows is a title."""
    first = header.row.cell(0)
    return [first] if first and body and body[0].cell(0) == first and header.roles[0] in (None, "description") else []


def _for_a_table(titles: Sequence[str], before: Context, by_name: bool, is_trusted: bool) -> Context:
    """The context that a header and the titles above it start. A trusted table's titles may mention trades."""
    if not titles:
        unsure = before.elsewhere and f"its table has no title, and follows {before.elsewhere!r}; {RETITLE}"
        return before._replace(unsure=unsure or before.unsure, titles=())
    context = _under(titles, before, by_name)
    odd = [title for title in titles if words.mentions_activity(title)]
    if odd and not (is_trusted or context.elsewhere):
        return context._replace(unsure=f"its table, {odd[0]!r:.60}, may list trades and not holdings; {RETITLE}")
    return context


def _within_a_table(titles: Sequence[str], before: Context, by_name: bool) -> Context:
    """Titles between a table's rows do not change what the table is."""
    context = _under(titles, before, by_name)
    unsure = before.unsure
    if before.elsewhere and any(words_of(title) & words.HOLDINGS for title in titles):
        unsure = f"its table is headed {before.elsewhere!r}; give the holdings a header of their own"
    elif context.elsewhere and not before.elsewhere:
        unsure = f"it follows {context.elsewhere!r} in a table of holdings; remove that title, or put a header below it"
    return context._replace(elsewhere=before.elsewhere, unsure=unsure, is_lot=context.is_lot or before.is_lot)


def _may_be_header(row: Row, header: Header) -> bool:
    """Words that we do not know, one of them where a quantity should be. A ticker and a remark are no header."""
    filled, amounts = [cell for cell in row.cells if cell], [row.cell(at) for at in header.columns(*QUANTITIES)]
    if not amounts or all(map(is_missing, amounts)) or len(filled) < 2 or re.search(r"\d", "".join(filled)):
        return False
    return not any(map(ticker_in, filter(str.isupper, filled))) or all(map(str.isupper, filled))


def lines_of(rows: Sequence[Row], headers: Mapping[int, Header]) -> Iterator[Line]:
    """Every row that is no header, in order. `headers` are by their place among the rows."""
    tickers = {title for row in rows if (title := _title(row, NO_HEADER)) and title.isupper() and ticker_in(title)}
    context, titles, is_first, by_name = Context(), list[str](), True, len(tickers) > 1
    for start, end in pairwise([-1, *sorted(headers), len(rows)]):
        header, body = headers.get(start, NO_HEADER), rows[start + 1 : end]
        is_trusted = is_first or (header.lists == "positions" and any(map(words.is_account, titles)))
        context, titles = _for_a_table([*titles, *_section_name(header, body)], context, by_name, is_trusted), []
        is_first = is_first and not header.has_quantity
        for row in body:
            if title := _title(row, header):
                titles.append(title)
            elif titles and header is not NO_HEADER:
                context, titles = _within_a_table(titles, context, by_name), []
            yield Line(row, header, context, is_title=bool(title))
            if row is not body[0] and not context.elsewhere and _may_be_header(row, header):
                mend = "remove that table, or name its columns symbol and quantity"
                context = context._replace(unsure=f"line {row.line} may be the header of another table; {mend}")


def with_cells_of(line: Line, above: Line) -> Line:
    """A lot that leaves blank what the line above it holds."""
    shared = line.header.columns(*IDENTIFYING, "expiry", "multiplier", "account")
    cells = [
        above.row.cell(at) if at in shared and (not cell or words.is_lot(cell)) else cell
        for at, cell in enumerate(line.row.cells)
    ]
    return replace(line, row=Row(line.number, cells), context=line.context._replace(is_lot=True))
