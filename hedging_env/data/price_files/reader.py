"""Reading one daily price series, and saying what was read."""

import datetime as dt
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.price_files import headers
from hedging_env.data.price_files.dates import Stamp, parse_dates, split_clock
from hedging_env.data.price_files.layout import PriceLayout, check_one_ticker, clock_column, find_layout, price_column
from hedging_env.data.price_files.numbers import is_missing, looks_like_number, parse_prices, read_number
from hedging_env.data.price_files.table import Row, Sheet, read_table

JUMP = 0.4
"""A log return past this (a rise of 49% or a fall of 33%) is more often a split or a typo than real."""

SMALL_SPLITS = np.log([5 / 4, 4 / 3, 3 / 2])
"""A smaller jump is suspect if it is close to one of these."""

GAP_DAYS = 12
"""Longer than any exchange's usual holiday."""


class PriceFileWarning(DoubtWarning):
    """The file was read, but has a jump, a gap or a spacing that deserves a look."""


def _priced_rows(layout: PriceLayout, column: int) -> list[Row]:
    """The rows with a price. Holidays, repeated headers and footers are passed over; a bad date is not."""
    last = max(i for i, row in enumerate(layout.body) if layout.is_date(row.cell(layout.date)))
    rows = []
    for i, row in enumerate(layout.body):
        date, price = row.cell(layout.date), row.cell(column)
        if not layout.is_date(date):
            footer = i > last and not any(each.isdigit() for each in date[:2])
            if footer or not looks_like_number(price) or date.startswith("#"):
                continue
        elif any(row.cells[len(layout.labels) :]):
            raise InputError(
                f"line {row.line} has {len(row.cells)} fields where {len(layout.labels)} are expected; "
                "put quotes round numbers that contain the separator"
            )
        if not is_missing(price) and not _is_event(row):
            rows.append(row)
    return rows


def _is_event(row: Row) -> bool:
    """Tables copied from a web page list dividends and splits among the prices."""
    return sum(map(bool, row.cells)) == 2 and any(word in " ".join(row.cells) for word in ("Dividend", "Split"))


def _check_header_width(layout: PriceLayout) -> None:
    """Unquoted decimal commas or thousands separators split every price in two."""
    named = max((column for column, label in enumerate(layout.labels) if label), default=None)
    if named is not None and (extra := next((row for row in layout.body if any(row.cells[named + 1 :])), None)):
        raise InputError(
            f"line {extra.line} has more fields than the header names; "
            "put quotes round numbers that contain the separator, or name every column"
        )


def _merge(rows: list[Row], stamps: list[Stamp], prices: list[float]) -> dict[dt.date, float]:
    seen: dict[dt.date, tuple[int, str, float]] = {}
    for row, (date, clock), price in zip(rows, stamps, prices, strict=True):
        line, first_clock, first_price = seen.setdefault(date, (row.line, clock, price))
        if price != first_price and clock != first_clock:
            raise InputError(f"lines {line} and {row.line} are intraday rows of {date}; keep one close a day")
        if price != first_price:
            raise InputError(
                f"lines {line} and {row.line} give two prices for {date}, {first_price:g} and {price:g}; "
                "keep one, or one ticker if there are several"
            )
    return {date: seen[date][2] for date in sorted(seen)}


def concerns(series: pd.Series) -> list[str]:
    """A sentence for each thing about a price series that deserves a look."""
    dates, found = series.index, list(series.attrs.get("concerns", ()))
    moves, gaps = np.abs(np.diff(np.log(series.to_numpy()))), np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    like_a_split = np.abs(moves[:, None] - SMALL_SPLITS).min(axis=1) < 0.02
    usual = np.quantile(moves, 0.5, method="lower")
    if len(jumps := np.flatnonzero(((moves > JUMP) | like_a_split) & (moves > 12 * usual * (len(moves) > 1)))):
        at = jumps[moves[jumps].argmax()]
        found.append(
            f"{len(jumps)} suspicious jump(s), the largest from {series.iloc[at]:g} to {series.iloc[at + 1]:g} "
            f"on {dates[at + 1]:%Y-%m-%d}; check for a split or a typo"
        )
    if np.median(gaps) > 4:
        found.append(f"the dates are typically {np.median(gaps):g} days apart, but each row counts as one trading day")
    elif (gaps > GAP_DAYS).any():
        at = gaps.argmax()
        found.append(
            f"{(gaps > GAP_DAYS).sum()} long gap(s), the longest of {gaps[at]:g} days after {dates[at]:%Y-%m-%d}; "
            "each counts as one trading day"
        )
    return found


def _told_by_the_file(layout: PriceLayout, rows: list[Row], prices: list[float], chosen: int) -> Iterator[str]:
    """Concerns that the prices alone do not show: lost dates, and listed splits that they were not adjusted for."""
    lost = [row for row in layout.body if row.cell(layout.date).startswith("#") and looks_like_number(row.cell(chosen))]
    if lost:
        yield f"{len(lost)} price(s) were skipped for want of a date, the first on line {lost[0].line}"
    for column in (c for c in range(len(layout.labels)) if headers.says(layout.name(c), headers.SPLIT)):
        for at, row in enumerate(rows):
            ratio = read_number(row.cell(column), ".") or read_number(row.cell(column), ",") or 1.0
            moves = np.abs(np.diff(np.log(prices[max(at - 1, 0) : at + 2])))
            if ratio > 0 and ratio != 1 and (abs(moves - abs(np.log(ratio))) < abs(np.log(ratio)) / 3).any():
                yield f"line {row.line} lists a split of {ratio:g}, and the prices jump with it; use adjusted ones"


def _without_crsp_signs(cells: dict[int, str], header: str) -> tuple[dict[int, str], list[str]]:
    """CRSP marks a day without a trade by a minus sign on the mean of the bid and the ask."""
    marked = [line for line, cell in cells.items() if cell.startswith("-")]
    if not marked or header.casefold() not in ("prc", "dlyprc"):
        return cells, []
    concern = f"{len(marked)} negative price(s), the first on line {marked[0]}, were read as CRSP's bid-ask midpoints"
    return {line: cell.removeprefix("-") for line, cell in cells.items()}, [concern]


def _read(
    table: Sheet, column: str | int | None, date_format: str | None, decimal: str | None, adjusted: bool
) -> pd.Series:
    layout = find_layout(table, date_format)
    check_one_ticker(layout)
    if table.separator == ",":
        _check_header_width(layout)
    chosen = price_column(layout, column, adjusted)
    rows = _priced_rows(layout, chosen)
    if not rows:
        raise InputError(f"{layout.name(chosen)!r} holds no prices")
    stamps = parse_dates({row.line: row.cell(layout.date) for row in rows}, date_format)
    if (clock := clock_column(layout)) is not None:
        stamps = [Stamp(stamp.date, split_clock(row.cell(clock))[1]) for stamp, row in zip(stamps, rows, strict=True)]
    neighbours = [cell for other in layout.numeric() if other != chosen for cell in layout.sample(other)]
    cells, midpoints = _without_crsp_signs({row.line: row.cell(chosen) for row in rows}, layout.name(chosen))
    prices = parse_prices(cells, neighbours, table.separator, decimal)
    merged = _merge(rows, stamps, prices)
    if len(merged) < 2:
        raise InputError("it has only one price; a series needs at least two")
    index = pd.DatetimeIndex(list(merged), name="date").as_unit("ns")
    series = pd.Series(list(merged.values()), index, name=layout.name(chosen))
    series.attrs = {"skipped": len(layout.body) - len(rows), "merged": len(rows) - len(merged)}
    if told := [*midpoints, *_told_by_the_file(layout, rows, prices, chosen)]:
        series.attrs["concerns"] = told
    return series


def read_prices(
    path: PathLike,
    column: str | int | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    *,
    adjusted: bool = True,
) -> pd.Series:
    """Read daily prices from a text file, a workbook or a Parquet file.

    The other arguments are needed only where the file is ambiguous, and the error then asks for one.

    Args:
        path: The file.
        column: The price column's header, or its position from 1.
        date_format: A `strptime` format, such as "%d/%m/%Y".
        decimal: The decimal mark, "." or ",".
        sheet: A workbook's sheet: its name, or its position from 1.
        adjusted: Of a file's two closes, False takes the one that traded, which is what strikes refer to.

    Returns:
        The prices by date, oldest first. The Series is named for the column that was read, and its `attrs` count
            the rows "skipped" and "merged".
    """
    try:
        series = _read(read_table(Path(path), sheet), column, date_format, decimal, adjusted)
    except InputError as error:
        raise InputError(f"cannot read prices from {path}: {error}") from None
    for concern in concerns(series):
        warnings.warn(f"{path}: {concern}", PriceFileWarning, stacklevel=2)
    return series


def _tickers(layout: PriceLayout) -> list[str]:
    """The names of the columns. Under a stacked header, as yfinance writes, they are in its last row."""
    names = list(dict.fromkeys(layout.labels[column][-1] for column in layout.numeric() if layout.labels[column]))
    if len(names) < 2 or any(headers.price_rank(name) > 1 for name in names):
        raise InputError("it needs a column of closes under each underlying's name; or give NAME=FILE for each")
    return names


def read_price_columns(
    path: PathLike, names: Iterable[str] | None, date_format: str | None, decimal: str | None, sheet: str | int | None
) -> dict[str, pd.Series]:
    """One file with a column for each of these underlyings, or for each that its header names."""
    try:
        table = read_table(Path(path), sheet)
        names = _tickers(find_layout(table, date_format)) if names is None else names
        return {name: _read(table, name, date_format, decimal, True) for name in names}
    except InputError as error:
        reason = str(error).replace(
            "give --column a number from 1 or one of", "give NAME=FILE for each; its columns are"
        )
        raise InputError(f"cannot read prices from {path}: {reason}") from None


def read_volatility(
    path: PathLike, column: str | int | None = None, date_format: str | None = None, decimal: str | None = None
) -> pd.Series:
    """Read a daily implied volatility, such as the VIX, for `history_of` or a `Backtest`.

    It is `read_prices` without the warning of large jumps. `date_format` and `decimal` are tried only if the file's own
    are in doubt, so those of a price file can be passed on.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*suspicious jump")  # volatility does double in a day
        try:
            return read_prices(path, column)
        except InputError:
            return read_prices(path, column, date_format, decimal)


def describe(series: pd.Series) -> str:
    """One line on what `read_prices` read."""
    merged = f", {series.attrs['merged']} repeated date(s) merged" if series.attrs["merged"] else ""
    return (
        f"{len(series):,} prices from {series.name!r}, {series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}; "
        f"{series.attrs['skipped']} row(s) skipped{merged}"
    )
