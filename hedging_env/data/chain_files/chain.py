"""Reading end-of-day option chains, and saying what was read and what was dropped."""

import datetime as dt
import os
import warnings
from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files.gathering import Options, Reading
from hedging_env.data.chain_files.tidying import AMERICAN, MORNING, tidy

UNDATED = "it has no quote date; say which day it is of with --quote-date, or date="
IN_COIN = "the chain's prices are in coin, and its strikes in dollars; multiply each price by the underlying's"

COIN_PRICES = 0.01
"""Prices are in coin if none is this share of the usual strike."""


def _about_crossed(count: int) -> str:
    return f" but {count:,} crossed ones, whose bid is above the ask; are those columns swapped?" if count else ""


def _is_in_coin(chain: pd.DataFrame) -> bool:
    return bool(chain["price"].max() < COIN_PRICES * chain["strike"].median())


def _warnings(chain: pd.DataFrame, options: Options, said: Reading) -> Iterator[str]:
    if chain["date"].isna().all():
        yield UNDATED
    for name, flag, given in (("date", "--quote-date", options.date), ("expiry", "--expiry", options.expiry)):
        if given is not None and not (chain[name] == pd.Timestamp(given)).any():
            yield f"{flag} {given} has no effect, since the file gives its own"
    if said.dropped["ragged"]:
        yield f"{said.dropped['ragged']:,} row(s) with too many or too few fields were dropped"
    if said.may_be_in_coin and _is_in_coin(chain):
        yield IN_COIN


def load_chain(path: PathLike | Sequence[PathLike], options: Options) -> pd.DataFrame:
    """`read_chain` for a caller that passes on the warnings itself."""
    paths, said = _paths(path), Reading()
    try:
        date = None if options.date is None else as_date(options.date, "date")
        expiry = None if options.expiry is None else as_date(options.expiry, "expiry")
        options = options._replace(date=date, expiry=expiry)
        chain = tidy(paths, options, said)
        if chain.empty:
            raise InputError(f"it holds no option quotes{_about_crossed(said.dropped['crossed'])}")
    except InputError as error:
        raise InputError(f"cannot read a chain from {_label(path)}: {error}") from None
    said.warnings += _warnings(chain, options, said)
    chain.attrs = vars(said) | {"dropped": dict(+said.dropped)}
    return chain


def _paths(path: PathLike | Sequence[PathLike]) -> list[PathLike]:
    return [path] if isinstance(path, str | os.PathLike) else list(path)


def _label(path: PathLike | Sequence[PathLike]) -> str:
    first, *more = _paths(path) or ["no file"]
    return f"{first} and {len(more)} more" if more else str(first)


def read_chain(
    path: PathLike | Sequence[PathLike],
    *,
    symbol: str | None = None,
    date: dt.date | str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    expiry: dt.date | str | None = None,
) -> pd.DataFrame:
    """End-of-day option quotes from a file, a folder or a list of files, one contract and date a row.

    The columns are `date`, `expiry`, `type` ("call" or "put"), `strike`, `price`, `bid`, `ask` and `underlying`.
    `price` is the mid, else the settlement, else the close of a day with trades. What a file lacks is NaN.
    `attrs` has the "format" if it is a known one, the "columns" that were read and those "unused", the counts
    "dropped", and "warnings". The `root`, such as SPX or SPXW, and the `exercise` are further columns if they differ
    between rows, and else are in `attrs`.

    `symbol` chooses among several underlyings. `date` is the quote date and `expiry` the expiry, for a file that has
    no column for it. The rest are as for `read_prices`.
    """
    chain = load_chain(path, Options(symbol, date, date_format, decimal, sheet, expiry))
    for message in chain.attrs["warnings"]:
        warnings.warn(f"{_label(path)}: {message}", DoubtWarning, stacklevel=2)
    return chain


def as_date(date: dt.date | str, what: str) -> dt.date:
    try:
        return dt.date.fromisoformat(str(date)[:10] if isinstance(date, dt.date) else str(date))
    except ValueError:
        raise InputError(f"{what}={date!r} is not a date like 2013-12-31") from None


def dated(chain: pd.DataFrame, date: dt.date | str) -> pd.DataFrame:
    """A chain that was read with no quote date, with one."""
    filled = chain.assign(date=chain["date"].fillna(pd.Timestamp(as_date(date, "quote_date"))))
    filled.attrs = chain.attrs | {"warnings": [each for each in chain.attrs.get("warnings", ()) if each != UNDATED]}
    return filled


def opened(
    chain: pd.DataFrame | PathLike | Sequence[PathLike], options: Options, say: Callable[[str], None]
) -> pd.DataFrame:
    """A chain to price from, given either as files or as a table. `say` is told what was read from files."""
    if not isinstance(chain, pd.DataFrame):
        table = load_chain(chain, options)
        say(describe(chain, table))
    elif options.expiry is not None:
        raise InputError("expiry= is for reading a file, and this chain is a table; give it to read_chain")
    else:
        table = chain if options.date is None else dated(chain, options.date)
    if IN_COIN in table.attrs.get("warnings", ()) and _is_in_coin(table):
        raise InputError(IN_COIN)
    return table


def warnings_about_today(chain: pd.DataFrame) -> list[str]:
    """The reader's warnings, less those that concern only backtests, or that `opened` has found mended."""
    return [each for each in chain.attrs.get("warnings", ()) if each not in (AMERICAN, MORNING, IN_COIN)]


def needs_dates(chain: pd.DataFrame) -> None:
    if chain["date"].isna().any():
        raise InputError("the chain has no quote date; say which day it is of with --quote-date")


def describe(path: PathLike | Sequence[PathLike], chain: pd.DataFrame) -> str:
    """A few lines on what `read_chain` read."""
    dates, said = chain["date"].dropna(), chain.attrs
    span = f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else "no date"
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in said["dropped"].items()) or "nothing"
    sources = (f"{role.split()[-1]} from {header!r}" for role, header in said["columns"].items())
    columns = ", ".join(dict.fromkeys(sources))  # a call's and a put's are often alike
    counts = f"{(chain['type'] == 'call').sum():,} calls, {chain['price'].isna().sum():,} with no price"
    quotes = f"{len(chain):,} quotes ({counts}), {span}, {chain['expiry'].nunique()} expiries"
    known = f"read as {said['format']}; " * bool(said["format"])
    unused = f"\n  not used: {', '.join(map(repr, said['unused']))}" * bool(said["unused"])
    return f"{_label(path)}: {known}{quotes}; dropped {dropped}\n  {columns}{unused}"
