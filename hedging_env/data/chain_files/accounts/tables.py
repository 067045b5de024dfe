"""Which tables list holdings, in a file that has several and whose reader is not known."""

from collections.abc import Iterator, Sequence

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.headers import Header
from hedging_env.data.chain_files.accounts.names import name_of
from hedging_env.data.chain_files.accounts.sections import RETITLE, Line
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.headers import fold, words_of

_OF_DEALS = words_of(
    "transaction transactions activity settlement settle exec executed execution order filled fill tif commission "
    "commissions comm fee fees proceeds principal balance"
)
_OF_EVENTS = words_of("date time trade action status limit dividend amount")
"""Words of a header. Those of events are usual for holdings too, so they count only where no title says what it is."""

_OF_LOTS = words_of("acquired acquisition purchase purchased opened since price")
_OF_HOLDINGS = ("market value", "mark value", "current value", "cost basis", "unrealized", "unrealised", "position")

ADDED_UP = "its table seems to list trades, which are added up; that is right only if it has every trade"
UNTITLED = "its table has no title, and is read as holdings"


def is_trade(line: Line) -> bool:
    """Whether it says buy or sell, and not long or short."""
    cells = (cell for cell in line.row.cells if cell != name_of(line))
    return any(words.stated_side(cell) and not words_of(cell) & {"long", "short"} for cell in cells)


def _is_dated(line: Line) -> bool:
    """The day on which a holding was acquired does not count."""
    names = line.header.row.cells
    places = (at for at in line.header.columns("date", None) if _OF_LOTS.isdisjoint(words_of(names[at])))
    return any(looks_like_date(line.row.cell(at)) for at in places)


class _Section:
    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines, self.header, self.titles = lines, lines[0].header, lines[0].context.titles

    @property
    def is_titled_by_kind(self) -> bool:
        kinds = [words.kind_in(title) for title in self.titles if len(title.split()) < 5]
        return "cash" not in kinds and (any(kinds) or any(map(words.is_heading, self.titles)))

    @property
    def has_plain_titles(self) -> bool:
        """None at all, or its ticker, an account or a page."""
        is_page = not words_of(" ".join(self.titles)).isdisjoint({"page", "continued"})
        is_ticker = name_of(self.lines[0]) in self.titles
        return not self.titles or is_page or is_ticker or any(map(words.is_account, self.titles))

    @property
    def has_values(self) -> bool:
        return any(word in fold(" ".join(self.header.row.cells)) for word in _OF_HOLDINGS)

    def signs(self, are_weak: bool) -> set[str]:
        """Of trades, orders or payments, in words for an error."""
        known = _OF_DEALS | _OF_EVENTS if are_weak else _OF_DEALS
        names = [self.header.row.cells[at] for at in self.header.columns(None, "amount", "date", "side", "status")]
        signs = {f"a column {each!r}" for each in names if words_of(each) & known and not words_of(each) & _OF_LOTS}
        if all(_is_dated(line) and is_trade(line) for line in self.lines):
            signs.add("dated buys and sells")
        elif are_weak and any(_is_dated(line) or is_trade(line) for line in self.lines):
            signs.add("dates, or buys and sells")
        return signs


def _doubt(table: _Section, tables: Sequence[_Section]) -> str | None:
    if any(map(words.is_of_holdings, table.titles)):
        return None
    are_weak = table is not tables[0] and not table.is_titled_by_kind
    model = next(each for each in tables if each is not table)
    if signs := table.signs(are_weak) - model.signs(are_weak):
        return f"its table may list trades and not holdings, since it has {min(signs)}; {RETITLE}"
    if are_weak and not (table.has_plain_titles or table.has_values):
        return f"its table, {table.titles[-1]!r:.60}, may list trades and not holdings; {RETITLE}"
    return None


def remarks_on(lines: Sequence[Line]) -> Iterator[tuple[Header, str | None, str | None]]:
    """For each table that no reader knows, why it is in doubt and what to warn of. `lines` are those that may count."""
    by_header: dict[Header, list[Line]] = {}
    for line in lines:
        by_header.setdefault(line.header, []).append(line)
    tables = sorted(map(_Section, by_header.values()), key=lambda each: each.header.lists is None)
    for table in (each for each in tables if each.header.lists is None):
        is_like_the_first = table.header.row.cells == tables[0].header.row.cells
        if is_like_the_first:
            warning = ADDED_UP if table.signs(False) and all(map(_is_dated, table.lines)) else None
        else:
            warning = None if table.titles or table.has_values else UNTITLED
        yield table.header, _doubt(table, tables) if len(tables) > 1 else None, warning
