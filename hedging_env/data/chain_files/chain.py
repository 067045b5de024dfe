"""Reading end-of-day option chains, and saying what was read and what was dropped."""

import datetime as dt
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Dates, Flags, Floats, Indices
from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files import values
from hedging_env.data.chain_files.accounts.words import is_total
from hedging_env.data.chain_files.columns import Columns
from hedging_env.data.chain_files.gathering import Reading, gather
from hedging_env.data.chain_files.roles import NUMBERS, QUOTES
from hedging_env.data.chain_files.symbols import exercise_of
from hedging_env.data.chain_files.underlyings import CASH_INDICES, family, is_adjusted, same

UNDATED = "it has no quote date; say which day it is of with --quote-date, or date="
AMERICAN = "these options are American, or look it; backtests treat them as European, with no early exercise"
MORNING = "some contracts settle at the open; backtests hedge them to that day's close, and prefer a twin that does not"


class Options(NamedTuple):
    """As the keywords of `read_chain`."""

    symbol: str | None = None
    date: dt.date | str | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None


def _one_underlying(names: pd.Categorical | None, symbol: str | None, said: Reading) -> Flags | bool:
    """Which rows to keep."""
    if names is None:
        return True
    listed = {family(name) for name in names.categories}

    def underlying(name: str) -> str | None:
        return family(name[:-1] if name[:-1] in listed and is_adjusted(name, name[:-1]) else name) or None

    families = values.mapped(pd.Series(names), underlying)
    present = [str(name) for name in pd.Series(families).dropna().unique()]
    if symbol is None and len(present) > 1:
        raise InputError(f"it holds several underlyings ({', '.join(present[:8])}); choose one with --symbol")
    said.symbol = next((name for name in present if symbol is None or same(name, symbol)), None)
    if symbol is not None and said.symbol is None:
        raise unknown_name("symbol", symbol, present)
    return True if symbol is None else np.asarray(families == said.symbol)


def _holds_a_contract(frame: pd.DataFrame) -> Flags:
    """Not so footers, totals, a row of units, and rows of the underlying or of futures."""
    has_digits, is_a_total = np.zeros((2, len(frame)), bool)
    for role in frame:
        cells = frame[role].cat.categories.astype(str)
        digits = np.asarray(cells.str.contains(r"\d"), bool)
        totals = np.zeros(len(cells), bool)
        totals[~digits] = list(map(is_total, cells[~digits]))
        if role in ("strike", "symbol"):
            has_digits |= values.spread_out(frame[role], digits.tolist(), False, bool)
        if totals.any() and role not in ("name", "root"):
            is_a_total |= values.spread_out(frame[role], totals.tolist(), False, bool)
    typed = [(frame[role] != "").to_numpy() for role in ("strike", "symbol") if role in frame]
    is_units = ~has_digits
    for role in (role for role in ("expiry", "date", *QUOTES) if role in frame and is_units.any()):
        is_units[is_units] = ~frame[role][is_units].astype(str).str.contains(r"\d").to_numpy(bool)
    return np.any(typed, axis=0) & ~is_units & ~is_a_total


def _own_settlement(number: dict[str, Floats], underlying: Floats, expires: Flags) -> Floats:
    """On the day of expiry, some exchanges give the underlying's final price as every contract's settlement."""
    settlement = number["settlement"]
    is_level = np.where(
        np.isnan(underlying), settlement > number["strike"] / 2, abs(settlement / underlying - 1) < 0.02
    )
    return np.where((expires & is_level) | (settlement == underlying), np.nan, settlement)


def _traded_earlier(frame: pd.DataFrame, date: Dates, date_format: str | None) -> Flags | bool:
    """Which rows' last trade was before their date. A column of such dates that cannot be read says nothing."""
    try:
        return values.dates([frame["traded"]], date_format)[0][0] < date if "traded" in frame else False
    except InputError:
        return False


def _prices(
    number: dict[str, Floats], is_old: Flags | bool, dropped: Counter[str]
) -> tuple[Floats, Floats, Floats, Flags]:
    """The price, bid and ask, and which rows are crossed. `is_old` marks the closes of earlier days."""
    blank = np.full(len(number["strike"]), np.nan)
    bid, ask = number.get("bid", blank), number.get("ask", blank)
    quoted = (ask > 0) & (bid >= 0)
    crossed = quoted & (bid > ask)
    price = np.where(quoted, (bid + ask) / 2, np.nan)
    for role in ("mid", "settlement", "close"):
        if role in number:
            sole = not number.keys() & set(QUOTES) - {role}  # beside other quotes, a 0 stands for none
            usable = np.isnan(price) & (number[role] >= 0 if sole else number[role] > 0)
            if role == "close":
                stale = usable & (is_old | ~(number.get("volume", np.ones(1)) > 0))
                dropped["stale"] += int(stale.sum())
                usable &= ~stale
            price = np.where(usable, number[role], price)
    return price, np.where(quoted, bid, np.nan), np.where(quoted, ask, np.nan), crossed


def _underlying(number: dict[str, Floats]) -> Floats:
    """Some vendors write 0 for an index."""
    price = number.get("underlying", np.full(len(number["strike"]), np.nan))
    if "underlying_bid" in number and "underlying_ask" in number:
        bid, ask = number["underlying_bid"], number["underlying_ask"]
        price = np.where(price > 0, price, np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan))
    return np.where(price > 0, price, np.nan)


def _in_thousandths(strike: Floats, underlying: Floats, headers: dict[str, str]) -> bool:
    """OptionMetrics, and files made from OCC symbols, give strikes times 1,000."""
    if np.isfinite(underlying).any():
        return bool(300 < np.nanmedian(strike) / np.nanmedian(underlying) < 3000)
    own = headers.get("strike", "").casefold() == "strike_price" and headers.get("type", "").casefold() == "cp_flag"
    return own and bool(np.nanmedian(strike) >= 2500) and not np.nansum(strike % 10)


def _remarks(frame: pd.DataFrame, exercise: pd.Categorical | None, clocks: set[str], said: Reading) -> Iterator[str]:
    looks_american = "symbol" in frame and said.symbol not in CASH_INDICES
    if looks_american if exercise is None else (exercise == "american").any():
        yield AMERICAN
    if "morning" in frame and (frame["morning"] == "1").any():
        yield MORNING
    if len(clocks - {""}) > 4:
        yield "the quotes were taken at several times of day; each contract's last row of a day is used"


def _chosen_rows_and_roots(
    frame: pd.DataFrame, by_symbol: pd.Categorical | None, symbol: str | None, said: Reading
) -> tuple[Flags, pd.Categorical | None]:
    """Which rows are of the underlying, and each row's root if the file gives one. An OCC symbol's is the surest."""
    by_column = values.mapped(frame["root"], lambda name: name.upper() or None) if "root" in frame else None
    root = by_symbol if by_column is None or (by_symbol is not None and by_symbol.notna().all()) else by_column
    names = frame["name"].array if "name" in frame else root if by_column is None else by_column
    keep = _one_underlying(names, symbol, said) & np.ones(len(frame), bool)
    if root is None and names is not None and len(set(names[keep].unique()) - {""}) > 1:  # such as SPX and SPXW
        root = values.mapped(pd.Series(names), lambda name: name.upper().lstrip("^$._") or None)
    return keep, root


def _in_order_once_each(
    rows: Indices, keys: list[np.ndarray], root: pd.Categorical | None, price: Floats, said: Reading
) -> Indices:
    """The rows sorted by `keys`, the last key first, and with only the later of two that are one contract."""
    if root is not None:  # a longer root, such as SPXW beside SPX, settles at the close, and sorts first
        keys = [root.reorder_categories(sorted(root.categories, key=lambda name: (-len(name), name))).codes, *keys]
    order = rows[np.lexsort([key[rows] for key in keys])]
    repeated = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
    said.dropped["repeated"] += int(repeated.sum())
    if differing := int((repeated & (np.abs(np.diff(price[order])) > 0)).sum()):
        said.warnings.append(f"{differing:,} contract(s) have two prices on one date; the later row is used")
    return order[np.append(~repeated, True)[: len(order)]]


def _tidy(columns: Columns, options: Options, said: Reading) -> pd.DataFrame:
    frame, dropped = columns.frame, said.dropped
    for role in ("expiry", "strike", "type"):
        if role not in frame and "symbol" not in frame:
            raise InputError(f"no column holds the {role}, or an OCC symbol that gives it")
    if not any(role in frame for role in ("mid", "settlement", "close")) and not ("bid" in frame and "ask" in frame):
        raise InputError("no column holds a price: bid and ask, settlement, or close")
    if not (whole := _holds_a_contract(frame)).all():
        dropped["no contract"] += int((~whole).sum())
        frame = frame[whole]
    numeric = [role for role in NUMBERS if role in frame]
    mark = values.mark_of([frame[role] for role in numeric], columns.separator, options.decimal)
    number = {role: values.numbers(frame[role], mark, role) for role in numeric}
    dated = [role for role in ("date", "expiry") if role in frame]
    days = dict(zip(dated, values.dates([frame[role] for role in dated], options.date_format), strict=True))
    expiry, sign, number["strike"], root = values.contracts(frame, days.get("expiry", (None,))[0], number.get("strike"))
    date, clocks = days.get("date", (np.full(len(frame), options.date or "NaT", "datetime64[D]"), set()))
    misread = expiry < date - np.timedelta64(50 * 365, "D")  # a two-digit year that lies ahead
    expiry[misread] = (pd.DatetimeIndex(expiry[misread]) + pd.DateOffset(years=100)).to_numpy()
    keep, root = _chosen_rows_and_roots(frame, root, options.symbol, said)
    underlying = _underlying(number)
    if len(frame) and _in_thousandths(number["strike"], underlying, said.columns):
        number["strike"], said.columns["strike"] = number["strike"] / 1000, f"{said.columns.get('strike')} / 1,000"
    if "settlement" in number:
        number["settlement"] = _own_settlement(number, underlying, date == expiry)
    price, bid, ask, crossed = _prices(number, _traded_earlier(frame, date, options.date_format), dropped)
    strike, exercise = number["strike"], values.mapped(frame["style"], exercise_of) if "style" in frame else None
    unreadable = (sign == 0) | np.isnat(expiry) | ~(strike > 0) | (np.isnat(date) & ("date" in frame))
    if len(lines := frame.index[keep & unreadable & (strike > 0)]):
        said.warnings.append(
            f"{len(lines):,} row(s) with a strike but no readable type, expiry or date were dropped, "
            f"the first on line {lines[0]}"
        )
    for reason, rows in (("no contract", unreadable), ("crossed", crossed)):
        dropped[reason] += int((keep & rows).sum())
        keep = keep & ~rows
    said.warnings += _remarks(frame, None if exercise is None else exercise[keep], clocks, said)
    del number, frame, columns
    keys = [strike, -sign, expiry.view(np.int64), date.view(np.int64)]
    order = _in_order_once_each(np.flatnonzero(keep), keys, root, price, said)
    chain = pd.DataFrame(
        {
            "date": date[order].astype("datetime64[ns]"),
            "expiry": expiry[order].astype("datetime64[ns]"),
            "type": pd.Categorical.from_codes((sign[order] < 0).astype(np.int8), ["call", "put"]),
            **{name: each[order] for name, each in {"strike": strike, "price": price, "bid": bid, "ask": ask}.items()},
            "underlying": underlying[order],
        },
        copy=False,
    )
    for name, each in (("root", root), ("exercise", exercise)):
        if each is not None and len(found := each[order].unique()) > 1:
            chain[name] = each[order].remove_unused_categories()
        elif each is not None:
            setattr(said, name, next(iter(found.dropna()), None))
    return chain


def _about_crossed(count: int) -> str:
    return f" but {count:,} crossed ones, whose bid is above the ask; are those columns swapped?" if count else ""


def load_chain(path: PathLike | Sequence[PathLike], options: Options) -> pd.DataFrame:
    """`read_chain` for a caller that passes on the warnings itself."""
    paths, said = _paths(path), Reading()
    try:
        options = options._replace(date=None if options.date is None else as_date(options.date, "date"))
        chain = _tidy(gather(paths, options.sheet, said), options, said)
        if chain.empty:
            raise InputError(f"it holds no option quotes{_about_crossed(said.dropped['crossed'])}")
    except InputError as error:
        raise InputError(f"cannot read a chain from {_label(path)}: {error}") from None
    if chain["date"].isna().all():
        said.warnings.append(UNDATED)
    if said.dropped["ragged"]:
        said.warnings.append(f"{said.dropped['ragged']:,} row(s) with too many or too few fields were dropped")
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
) -> pd.DataFrame:
    """End-of-day option quotes from a file, a folder or a list of files, one contract and date a row.

    The columns are `date`, `expiry`, `type` ("call" or "put"), `strike`, `price`, `bid`, `ask` and `underlying`.
    `price` is the mid, else the settlement, else the close of a day with trades. What a file lacks is NaN.
    `attrs` has the "columns" that were read, the counts "dropped", and "warnings". The `root`, such as SPX or SPXW,
    and the `exercise` are further columns if they differ between rows, and else are in `attrs`.

    `symbol` chooses among several underlyings, and `date` is the quote date of a file that has none. The rest
    are as for `read_prices`.
    """
    chain = load_chain(path, Options(symbol, date, date_format, decimal, sheet))
    for doubt in chain.attrs["warnings"]:
        warnings.warn(f"{_label(path)}: {doubt}", DoubtWarning, stacklevel=2)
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
    """A chain that is given either as files or as a table. `say` is told what was read from files."""
    if isinstance(chain, pd.DataFrame):
        return chain if options.date is None else dated(chain, options.date)
    table = load_chain(chain, options)
    say(describe(chain, table))
    return table


def doubts_about_today(chain: pd.DataFrame) -> list[str]:
    """The reader's warnings, less those that concern only backtests."""
    return [each for each in chain.attrs.get("warnings", ()) if each not in (AMERICAN, MORNING)]


def needs_dates(chain: pd.DataFrame) -> None:
    if chain["date"].isna().any():
        raise InputError("the chain has no quote date; say which day it is of with --quote-date")


def describe(path: PathLike | Sequence[PathLike], chain: pd.DataFrame) -> str:
    """Two lines on what `read_chain` read."""
    dates, said = chain["date"].dropna(), chain.attrs
    span = f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else "no date"
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in said["dropped"].items()) or "nothing"
    columns = ", ".join(f"{role} from {header!r}" for role, header in said["columns"].items())
    counts = f"{(chain['type'] == 'call').sum():,} calls, {chain['price'].isna().sum():,} with no price"
    quotes = f"{len(chain):,} quotes ({counts}), {span}, {chain['expiry'].nunique()} expiries"
    return f"{_label(path)}: {quotes}; dropped {dropped}\n  {columns}"
