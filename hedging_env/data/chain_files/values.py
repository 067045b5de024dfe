"""Categorical text to numbers, dates and contracts, by the price reader's rules."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from hedging_env.basics.arrays import Dates, Flags, Floats
from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.symbols import parse_symbol, type_of
from hedging_env.data.price_files.dates import Stamp, as_written
from hedging_env.data.price_files.numbers import check_mark, decimal_mark, is_missing, looks_like_number, read_number
from hedging_env.data.price_files.table import clean

SAMPLE = 2000
"""Distinct cells of a column that settle its decimal mark."""

_SIGNS = {"call": 1, "put": -1, None: 0}


def _cells(column: pd.Series) -> list[str]:
    return [clean(cell) for cell in column.cat.categories.tolist()]


def spread_out(
    column: pd.Series, values: Sequence[object], missing: object, dtype: DTypeLike | None = None
) -> np.ndarray:
    """One value for each category, as one for each row."""
    return np.array([*values, missing], dtype).take(column.cat.codes.to_numpy())


def _lines(column: pd.Series) -> list[int]:
    """The first line of each category."""
    first = np.zeros(len(column.cat.categories) + 1, np.int64)
    first[column.cat.codes.to_numpy()[::-1]] = column.index.to_numpy()[::-1]
    return list(first[:-1].tolist())


def recoded(column: pd.Series, values: Iterable[str | None], missing: str | None = None) -> pd.Categorical:
    """As `spread_out`, for text that stays categorical. None is missing."""
    codes, categories = pd.factorize(np.array([*values, missing], object))
    return pd.Categorical.from_codes(codes[column.cat.codes.to_numpy()], categories)


def mapped(column: pd.Series, function: Callable[[str], str | None]) -> pd.Categorical:
    """A categorical of `function` of each cell, with None as missing."""
    return recoded(column, map(function, _cells(column)))


def mark_of(columns: Sequence[pd.Series], separator: str | None, decimal: str | None) -> str:
    """The decimal mark under which the numbers of all these columns make sense."""
    check_mark(decimal)
    if decimal is not None:
        return decimal
    found = [
        clean(cell)
        for column in columns
        for cell in column.cat.categories[:: len(column.cat.categories) // SAMPLE + 1].tolist()
    ]
    cells = dict(enumerate((cell for cell in found if looks_like_number(cell)), 1))
    try:
        return decimal_mark(cells, [], separator or ",")
    except InputError as error:
        raise InputError(re.sub(r"line \d+(:| has) ", "", str(error))) from None


def numbers(column: pd.Series, mark: str, what: str) -> Floats:
    """NaN where a cell is blank. Anything else that is no number is refused."""
    categories = column.cat.categories
    values = np.full(len(categories), np.nan)
    if mark == ".":
        values = np.array(pd.to_numeric(categories, errors="coerce"), float)
    for at in np.flatnonzero(~np.isfinite(values)):
        cell = clean(categories[at])
        value = np.nan if is_missing(cell) else read_number(cell, mark)
        if value is None and len(lines := column.index[column.cat.codes == at]):
            raise InputError(f"line {lines[0]}: the {what} {cell!r:.40} is not a number")
        values[at] = np.nan if value is None else value
    return np.append(values, np.nan).take(column.cat.codes.to_numpy())


class _LineNumber(int):
    """A line's number as a key, distinct from any other cell's on that line."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


def dates(columns: Sequence[pd.Series], date_format: str | None) -> list[tuple[Dates, set[str]]]:
    """Each column's dates, and its times of day. Where one column leaves day and month open, the others settle it."""
    cells: list[dict[int, str]] = []
    for column in columns:
        pairs = zip(_lines(column), _cells(column), strict=True)
        cells.append({_LineNumber(line): cell for line, cell in pairs if line and not is_missing(cell)})
    read = []
    for column, own in zip(columns, cells, strict=True):
        stamps = dict(zip(own.values(), _stamps(own, cells, date_format), strict=False))
        found = [stamps.get(cell) for cell in _cells(column)]
        days = spread_out(column, [stamp and stamp.date for stamp in found], None, "datetime64[D]")
        read.append((days, {stamp.clock for stamp in stamps.values()}))
    return read


def _stamps(own: dict[int, str], everyones: list[dict[int, str]], date_format: str | None) -> list[Stamp]:
    if not own:
        return []
    try:
        return as_written(own, None)
    except InputError:
        if date_format is not None:
            return as_written(own, date_format)
        try:
            return as_written(own | {line: cell for each in everyones for line, cell in each.items()}, None)
        except InputError:
            return as_written(own, None)


class Contracts(NamedTuple):
    """By row. `sign` is 1 for a call, -1 for a put and 0 for neither."""

    expiry: Dates
    sign: np.ndarray
    strike: Floats
    root: pd.Categorical | None
    contradicts: Flags
    """Whether the symbol has another type or strike than the columns."""


def _signs(column: pd.Series) -> np.ndarray:
    return spread_out(column, [_SIGNS[type_of(cell)] for cell in _cells(column)], 0, np.int8)


def contracts(frame: pd.DataFrame, expiry: Dates | None, strike: Floats | None) -> Contracts:
    """A symbol fills in what columns lack."""
    nothing = np.full(len(frame), np.nan)
    expiry = np.full(len(frame), "NaT", "datetime64[D]") if expiry is None else expiry
    strike, root, contradicts = nothing if strike is None else strike, None, np.zeros(len(frame), bool)
    sign = _signs(frame["type"]) if "type" in frame else np.zeros(len(frame), np.int8)
    if "symbol" in frame:
        symbols = frame["symbol"]
        named = [parse_symbol(cell) for cell in _cells(symbols)]
        expiries = spread_out(symbols, [each and each.expiry for each in named], None, "datetime64[D]")
        strikes = spread_out(symbols, [each.strike if each else np.nan for each in named], np.nan, float)
        signs = spread_out(symbols, [_SIGNS[each and each.type] for each in named], 0, np.int8)
        contradicts = (sign * signs < 0) | ((abs(strike - strikes) > 0.01) & (abs(strike / 1000 - strikes) > 0.01))
        expiry, strike = np.where(np.isnat(expiry), expiries, expiry), np.where(np.isnan(strike), strikes, strike)
        sign = np.where(sign, sign, signs)
        root = recoded(symbols, (each.root if each else None for each in named))
    if "side" in frame and "type" not in frame:
        sign = np.where(sign, sign, _signs(frame["side"]))
    return Contracts(expiry, sign, strike, root, contradicts)
