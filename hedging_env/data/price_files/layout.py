"""Finding the header, the date column and the price column in a table."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from hedging_env.basics.errors import InputError
from hedging_env.data.price_files import headers
from hedging_env.data.price_files.dates import by_format, looks_like_date, looks_like_stamp, split_clock
from hedging_env.data.price_files.numbers import is_missing, looks_like_number
from hedging_env.data.price_files.table import Row, Sheet

SAMPLE = 300
"""Rows looked at to tell what a column holds."""


class PriceLayout(NamedTuple):
    """`labels` has each column's header cells, top to bottom; `body` the rows from the first dated one."""

    labels: list[list[str]]
    body: list[Row]
    date: int
    is_date: Callable[[str], bool]

    def name(self, column: int) -> str:
        return " ".join(self.labels[column]) or f"column {column + 1}"

    def sample(self, column: int) -> list[str]:
        cells = (row.cell(column) for row in _spread(self.body) if self.is_date(row.cell(self.date)))
        return [cell for cell in cells if not is_missing(cell)]

    def numeric(self) -> list[int]:
        """The columns that mostly hold numbers."""
        others = (column for column in range(len(self.labels)) if column != self.date)
        return [c for c in others if sum(map(looks_like_number, cells := self.sample(c))) > len(cells) / 2]


def _spread(rows: list[Row]) -> list[Row]:
    return rows[:: max(1, len(rows) // SAMPLE)]


def _are_epoch_stamps(cells: list[str]) -> bool:
    """They are long, unless they pass through 1970."""
    return all(len(cell) >= 9 for cell in cells) or any(len(cell) >= 8 and cell.startswith("-") for cell in cells)


def _date_column(rows: list[Row], date_format: str | None) -> tuple[int, Callable[[str], bool]]:
    tests: list[Callable[[str], bool]] = [looks_like_date, lambda cell: looks_like_stamp(cell) or looks_like_date(cell)]
    if date_format is not None:
        tests = [lambda cell: by_format(cell, date_format) is not None, looks_like_date]
    sample = _spread(rows)
    titled = {c for row in rows[:30] for c, cell in enumerate(row.cells) if headers.says(cell, headers.DATE)}
    for test in tests:
        hits = Counter(c for row in sample for c, cell in enumerate(row.cells) if test(cell))
        enough = 0.5 * sum(any(map(looks_like_number, row.cells)) for row in sample)
        found = [column for column in sorted(hits) if hits[column] > enough]
        if test is not looks_like_date and date_format is None:  # a bare number is a date only by its title or size
            huge = found[:1] == [0] and _are_epoch_stamps([row.cell(0) for row in sample if test(row.cell(0))])
            found = [column for column in found if column in titled] or ([0] if huge else [])
        varied = [c for c in found if len({row.cell(c) for row in sample if test(row.cell(c))}) > 1] or found
        if varied:
            return next((column for column in varied if column in titled), varied[0]), test
    raise InputError("no rows with dates were found; if it has some, head their column Date or give --date-format")


def find_layout(table: Sheet, date_format: str | None) -> PriceLayout:
    """Split the rows into titles, header and body."""
    rows = table.rows
    date, is_date = _date_column(rows, date_format)
    dated = [i for i, row in enumerate(rows) if is_date(row.cell(date))]
    # A title such as "As of,2024-01-05" can come before the header, and is not the first price.
    header_at = max((i for i, row in enumerate(rows[: dated[0] + 12]) if _is_header(row, date, is_date)), default=-1)
    above = [i for i in dated if i < header_at and any(map(looks_like_number, rows[i].cells[date + 1 :]))]
    first = dated[0] if above else next((i for i in dated if i > header_at), dated[0])
    while first and any(map(looks_like_number, rows[first - 1].cells[date + 1 :])) and _botched(rows, first - 1, date):
        first -= 1
    width = Counter(len(rows[i].cells) for i in dated).most_common(1)[0][0]
    head: list[Row] = []
    for row in reversed(rows[max(0, first - 3) : first]):
        filled = sum(map(bool, row.cells))
        continues = not head or (len(row.cells) == len(head[0].cells) and _is_upper_header(row, head, date))
        if not continues or len(row.cells) < min(width, 2) or (filled == 1 and head):
            break
        head.insert(0, row)
    width = max([width, *(len(row.cells) for row in head)])
    labels = [[row.cell(column) for row in head if row.cell(column)] for column in range(width)]
    return PriceLayout(labels, rows[first:], date, is_date)


def _botched(rows: list[Row], at: int, date: int) -> bool:
    """Whether a row with numbers is a price with a bad date, which must not pass for part of the header."""
    cell = rows[at].cell(date)
    if re.fullmatch(r"[\d\W]{6,}", cell) or cell.startswith("#"):
        return True
    labelled = headers.says(cell, headers.TICKER | headers.DATE)
    under_a_header = any(headers.says(row.cell(date), headers.DATE) for row in rows[:at])
    return under_a_header and not labelled


def _is_header(row: Row, date: int, is_date: Callable[[str], bool]) -> bool:
    return not is_date(row.cell(date)) and any(headers.price_rank(cell) > 0 for cell in row.cells if len(cell) < 40)


def _is_upper_header(row: Row, below: list[Row], date: int) -> bool:
    """Whether a row adds to the header below it: yfinance and Bloomberg stack fields and tickers."""
    cells = [cell for column, cell in enumerate(row.cells) if column != date and cell]
    named = any(headers.price_rank(cell) > 0 for each in below for c, cell in enumerate(each.cells) if c != date)
    return bool(cells) and (not named or len(cells) >= len(row.cells) - 1 > 1)


def _named_column(layout: PriceLayout, wanted: str) -> int:
    columns = range(len(layout.labels))
    words = headers.words_of(wanted)
    for matches in (
        [c for c in columns if wanted == layout.name(c)],
        [c for c in columns if words == headers.words_of(layout.name(c))],
        [c for c in columns if words in (headers.words_of(label) for label in layout.labels[c])],
        [int(wanted) - 1] if wanted.isdecimal() and int(wanted) - 1 in columns else [],
    ):
        if matches := [column for column in matches if column != layout.date]:
            return matches[0] if len(matches) == 1 else _best_of(layout, matches)
    listing = ", ".join(repr(layout.name(column)) for column in layout.numeric()[:20])
    raise InputError(f"it has no price column {wanted!r}; give --column a number from 1 or one of: {listing}")


def _rank(layout: PriceLayout, column: int) -> int:
    """The best reading of any header cell: a ticker such as LOW must not hide the field above it."""
    ranks = [headers.price_rank(label) for label in layout.labels[column]]
    return max(ranks) if max(ranks, default=0) > 1 else headers.price_rank(layout.name(column))


def _could_be_tickers(layout: PriceLayout, ranks: dict[int, int]) -> bool:
    """LOW, OPEN and SON are tickers too. Beside an unknown short name, a lone header word proves nothing."""
    names = {column: layout.name(column) for column in ranks}
    short = [column for column, name in names.items() if re.fullmatch(r"\^?[A-Za-z][A-Za-z.-]{0,4}", name)]
    unknown = [column for column in short if ranks[column] == 0]
    worded = [column for column in short if ranks[column] != 0]
    sure = any(headers.says(name, headers.CLOSE | headers.NO_TICKER) for name in names.values())
    return bool(unknown) and 0 < len(worded) < 3 and not sure


def _best_of(layout: PriceLayout, columns: list[int]) -> int:
    ranks = {column: _rank(layout, column) for column in columns}
    best = [column for column in columns if ranks[column] == max(ranks.values())]
    unknown_beside_others = ranks[best[0]] <= 0 and len(columns) > 1
    if _could_be_tickers(layout, ranks):
        best = columns
    if len(best) > 1 or (unknown_beside_others and ranks[best[0]] < 0):
        listing = ", ".join(f"{layout.name(column)!r}" for column in best[:12])
        raise InputError(f"several columns or tickers could be the price: {listing}; choose one with --column")
    if ranks[best[0]] < 0 and not headers.says(layout.name(best[0]), headers.IMPLIED):
        raise InputError(f"its only numbers are {layout.name(best[0])!r}, not closes; use --column to read them anyway")
    return best[0]


def _is_ohlc(layout: PriceLayout, columns: list[int]) -> bool:
    """Whether four unnamed columns are open, high, low and close, by the order of their values."""
    try:
        bars = [
            [float(row.cell(c).replace(",", ".")) for c in columns]
            for row in _spread(layout.body)
            if not is_missing(row.cell(columns[3]))
        ]
    except ValueError:
        return False
    fits = sum(low <= min(first, last) and max(first, last) <= high for first, high, low, last in bars)
    return fits >= 0.98 * len(bars) > 0


def price_column(layout: PriceLayout, wanted: str | int | None, adjusted: bool = True) -> int:
    """The column asked for, or the one that is plainly the close: the `adjusted` one or not, if it has both."""
    if wanted is not None:
        return _named_column(layout, str(wanted))
    numeric = layout.numeric()
    if not numeric:
        raise InputError("no column of prices was found beside the dates")
    if not adjusted and any(0 < _rank(layout, column) < headers.ADJUSTED_RANK for column in numeric):
        numeric = [column for column in numeric if _rank(layout, column) < headers.ADJUSTED_RANK]
    if len(numeric) > 1:  # leave out row numbers and second stamps
        numeric = [c for c in numeric if _rank(layout, c) > 0 or not _is_counter(layout, c)] or numeric
    if not any(layout.labels) and len(numeric) in (4, 5, 6, 7) and _is_ohlc(layout, numeric[:4]):
        return numeric[3]
    return _best_of(layout, numeric)


def _is_counter(layout: PriceLayout, column: int) -> bool:
    cells = [row.cell(column) for row in layout.body[:20]]
    counts = cells in ([str(start + i) for i in range(len(cells))] for start in (0, 1))
    return counts or headers.says(layout.name(column), headers.DATE)


def clock_column(layout: PriceLayout) -> int | None:
    """A separate column with the time of day."""
    others = (column for column in range(len(layout.labels)) if column != layout.date)
    return next((c for c in others if (cells := layout.sample(c)) and not any(split_clock(x)[0] for x in cells)), None)


def check_one_ticker(layout: PriceLayout) -> None:
    """Refuse a file that stacks several instruments."""
    for column in range(len(layout.labels)):
        if (
            column != layout.date
            and layout.labels[column]
            and headers.fold(layout.labels[column][-1]) in headers.TICKER
        ):
            dated = (row for row in layout.body if row.cell(column) and layout.is_date(row.cell(layout.date)))
            tickers = list(dict.fromkeys(row.cell(column) for row in dated))
            if len(tickers) > 1:
                raise InputError(
                    f"{layout.name(column)!r} holds several tickers ({', '.join(tickers[:5])}); keep the rows of one"
                )
