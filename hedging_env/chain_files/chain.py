"""Reading end-of-day option chains, and saying what was read and what was dropped."""

import datetime as dt
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from hedging_env.arrays import Floats
from hedging_env.chain_files import values
from hedging_env.chain_files.columns import MAX_BYTES, MAX_ROWS, Columns, read_columns
from hedging_env.chain_files.roles import NUMBERS, QUOTES
from hedging_env.errors import DoubtWarning, InputError, unknown_name
from hedging_env.files import PathLike
from hedging_env.price_files.containers import Member, members

_ROLES: tuple[str, ...] = (
    "expiry",
    "date",
    "strike",
    "type",
    *QUOTES,
    "underlying",
    "underlying_bid",
    "underlying_ask",
)
_ROLES += ("symbol", "name", "root", "style", "morning")
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01])(?!\d)")
_CASH_INDICES = ("SPX", "XSP", "NDX", "RUT", "VIX", "DJX", "XEO", "MXEA", "NIFTY", "BANKNIFTY")
"""US options on anything else are American, as a rule."""


def _members(paths: Sequence[PathLike]) -> Iterator[tuple[str, Member]]:
    for path in map(Path, paths):
        inside = sorted(each for each in path.iterdir() if not each.name.startswith(".")) if path.is_dir() else [path]
        for file in inside:
            try:
                yield from ((str(file), member) for member in members(file))
            except InputError as error:
                raise InputError(f"{file}: {error}") from None


def _one_contract_a_row(frame: pd.DataFrame) -> pd.DataFrame:
    """A file with a call and a put on each row becomes twice as long."""
    if not any(name.startswith(("call ", "put ")) for name in frame):
        return frame
    shared = frame[[name for name in frame if " " not in name]]
    sides = []
    for side in ("call", "put"):
        own = {role: frame[f"{side} {role}"] for role in QUOTES if f"{side} {role}" in frame}
        sides += [shared.assign(type=_constant(side, len(frame)), **own)] if own else []
    return _joined(sides)


def _constant(text: str, n_rows: int) -> Any:
    return pd.Categorical.from_codes(np.zeros(n_rows, np.int8), [text])


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    joined = pd.DataFrame(index=np.concatenate([frame.index for frame in frames]))
    for role in dict.fromkeys(role for frame in frames for role in frame):
        parts = [frame[role].array if role in frame else _constant("", len(frame)) for frame in frames]
        joined[role] = union_categoricals([part.rename_categories(part.categories.astype(object)) for part in parts])
    return joined


def _gather(paths: Sequence[PathLike], sheet: str | int | None, said: dict[str, Any]) -> Columns:
    """All the files as one table of text."""
    found, frames = list(_members(paths)), []
    if sum(member.size for _, member in found) > MAX_BYTES:
        raise InputError(f"it is larger, unpacked, than the limit of {MAX_BYTES // 2**30} GB; take fewer years")
    for file, member in found:
        try:
            columns = read_columns(member, _ROLES, sheet)
        except InputError as error:
            raise InputError(f"{file}: {member.name}: {error}" if len(found) > 1 else str(error)) from None
        frame = _one_contract_a_row(columns.frame)
        if "date" not in frame and len(named := _DATE_IN_NAME.findall(Path(member.name).name)) == 1:
            frame = frame.assign(date=_constant("-".join(named[0]), len(frame)))
            said["columns"]["date"] = "the file's name"
        said["columns"] |= columns.headers
        said["dropped"]["ragged"] += columns.ragged
        frames.append(frame)
        if sum(map(len, frames)) > MAX_ROWS:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; take fewer years")
    if not frames:
        raise InputError("it is empty")
    frame = _joined(frames)
    repeats = [frame[role] == said["columns"].get(role) for role in ("strike", "symbol") if role in frame]
    if repeats and repeats[0].any():  # the headers of files that were pasted together
        frame = frame[~repeats[0].to_numpy()]
    return columns._replace(frame=frame)


def family(root: str) -> str:
    """SPX, SPXW and ^SPX are one underlying. So are NDX and NDXP."""
    root = root.upper().lstrip("^$._")
    return next((index for index in _CASH_INDICES if re.fullmatch(f"{index}(W|P|PM|Q)?", root)), root)


def _one_underlying(names: Any, symbol: str | None, said: dict[str, Any]) -> Any:
    """Which rows to keep."""
    if names is None:
        return True
    families = values.mapped(pd.Series(names), lambda name: family(name) or None)
    present = [str(name) for name in pd.Series(families).dropna().unique()]
    if symbol is None and len(present) > 1:
        raise InputError(f"it holds several underlyings ({', '.join(present[:8])}); choose one with --symbol")
    if symbol is not None and family(symbol) not in present:
        raise unknown_name("symbol", symbol, present)
    said["symbol"] = family(symbol) if symbol else next(iter(present), None)
    return True if symbol is None else np.asarray(families == said["symbol"])


def _prices(number: dict[str, Floats], dropped: Counter[str]) -> tuple[Floats, Floats, Floats, Any]:
    """The price, bid and ask, and which rows are crossed."""
    blank = np.full(len(number["strike"]), np.nan)
    bid, ask = number.get("bid", blank), number.get("ask", blank)
    quoted = (ask > 0) & (bid >= 0)
    crossed = quoted & (bid > ask)
    price = np.where(quoted, (bid + ask) / 2, np.nan)
    for role in ("mid", "settlement", "close"):
        if role in number:
            sole = not number.keys() & set(QUOTES) - {role}  # beside other quotes, a 0 stands for none
            usable = np.isnan(price) & (number[role] >= 0 if sole else number[role] > 0)
            if role == "close" and "volume" in number:
                stale = usable & ~(number["volume"] > 0)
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


def _remarks(frame: pd.DataFrame, clocks: set[str], said: dict[str, Any]) -> Iterator[str]:
    if "style" in frame:
        american = any(cell.strip().upper().startswith("A") for cell in frame["style"].cat.categories)
    else:
        american = "symbol" in frame and said["symbol"] not in _CASH_INDICES
    if american:
        yield "these options are American, or look it, and are treated as European; early exercise is not modelled"
    if "morning" in frame and (frame["morning"] == "1").any():
        yield "some contracts settle at the open, and are hedged to that day's close; a twin that does not is preferred"
    if len(clocks - {""}) > 4:
        yield "the quotes were taken at several times of day; each contract's last row of a day is used"


def _tidy(columns: Columns, options: dict[str, Any], said: dict[str, Any]) -> pd.DataFrame:
    frame, dropped = columns.frame, said["dropped"]
    for role in ("expiry", "strike", "type"):
        if role not in frame and "symbol" not in frame:
            raise InputError(f"no column holds the {role}, or an OCC symbol that gives it")
    if not any(role in frame for role in ("mid", "settlement", "close")) and not ("bid" in frame and "ask" in frame):
        raise InputError("no column holds a price: bid and ask, settlement, or close")
    typed = [
        frame[role].notna().to_numpy() & (frame[role] != "").to_numpy()
        for role in ("strike", "symbol")
        if role in frame
    ]
    if not (whole := np.any(typed, axis=0)).all():  # footers, and rows of the underlying or of futures
        dropped["no contract"] += int((~whole).sum())
        frame = frame[whole]
    numeric = [role for role in NUMBERS if role in frame]
    mark = values.mark_of([frame[role] for role in numeric], columns.separator, options["decimal"])
    number = {role: values.numbers(frame[role], mark, role) for role in numeric}
    dated = [role for role in ("date", "expiry") if role in frame]
    days = dict(zip(dated, values.dates([frame[role] for role in dated], options["date_format"]), strict=True))
    expiry, sign, number["strike"], root = values.contracts(frame, days.get("expiry", (None,))[0], number.get("strike"))
    date, clocks = days.get("date", (np.full(len(frame), options["date"] or "NaT", "datetime64[D]"), set()))
    misread = expiry < date - np.timedelta64(50 * 365, "D")  # a two-digit year that lies ahead
    expiry[misread] = (pd.DatetimeIndex(expiry[misread]) + pd.DateOffset(years=100)).to_numpy()
    root = frame["root"].array if "root" in frame else root
    keep = _one_underlying(frame["name"].array if "name" in frame else root, options["symbol"], said) & (sign == sign)
    price, bid, ask, crossed = _prices(number, dropped)
    underlying, strike = _underlying(number), number["strike"]
    if len(frame) and _in_thousandths(strike, underlying, said["columns"]):
        strike, said["columns"]["strike"] = strike / 1000, f"{said['columns'].get('strike')} / 1,000"
    unreadable = (sign == 0) | np.isnat(expiry) | ~(strike > 0) | (np.isnat(date) & ("date" in frame))
    if len(lines := frame.index[keep & unreadable & (strike > 0)]):
        said["warnings"].append(
            f"{len(lines):,} row(s) with a strike but no readable type, expiry or date were dropped, "
            f"the first on line {lines[0]}"
        )
    for reason, rows in (("no contract", unreadable), ("crossed", crossed)):
        dropped[reason] += int((keep & rows).sum())
        keep = keep & ~rows
    said["warnings"] += _remarks(frame, clocks, said)
    del number, frame, columns
    # A longer root, such as SPXW beside SPX, settles at the close, and sorts first.
    roots = [] if root is None else sorted(root.categories, key=lambda name: (-len(name), name))
    series = np.zeros(len(sign), np.int16) if root is None else root.reorder_categories(roots).codes
    order = np.flatnonzero(keep)
    keys = [series, strike, -sign, expiry.view(np.int64), date.view(np.int64)]
    order = order[np.lexsort([key[order] for key in keys])]
    repeated = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
    dropped["repeated"] += int(repeated.sum())
    if differing := int((repeated & (np.abs(np.diff(price[order])) > 0)).sum()):
        said["warnings"].append(f"{differing:,} contract(s) have two prices on one date; the later row is used")
    order = order[np.append(~repeated, True)[: len(order)]]
    return pd.DataFrame(
        {
            "date": date[order].astype("datetime64[ns]"),
            "expiry": expiry[order].astype("datetime64[ns]"),
            "type": pd.Categorical.from_codes((sign[order] < 0).astype(np.int8), ["call", "put"]),
            **{name: each[order] for name, each in {"strike": strike, "price": price, "bid": bid, "ask": ask}.items()},
            "underlying": underlying[order],
        },
        copy=False,
    )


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
    `attrs` has the "columns" that were read, the counts "dropped", and "warnings".

    `symbol` chooses among several underlyings, and `date` is the quote date of a file that has none. The rest
    are as for `read_prices`.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    label = "the files" if len(paths) != 1 else paths[0]
    said: dict[str, Any] = {"columns": {}, "dropped": Counter(), "warnings": [], "symbol": None}
    try:
        options = {"symbol": symbol, "date": _as_date(date), "date_format": date_format, "decimal": decimal}
        chain = _tidy(_gather(paths, sheet, said), options, said)
        if chain.empty:
            raise InputError("it holds no option quotes")
    except InputError as error:
        raise InputError(f"cannot read a chain from {label}: {error}") from None
    if chain["date"].isna().all():
        said["warnings"].append("it has no quote date; say which day it is of with --quote-date, or date=")
    if said["dropped"]["ragged"]:
        said["warnings"].append(f"{said['dropped']['ragged']:,} row(s) with too many or too few fields were dropped")
    chain.attrs = said | {"dropped": dict(+said["dropped"])}
    for doubt in said["warnings"]:
        warnings.warn(f"{label}: {doubt}", DoubtWarning, stacklevel=2)
    return chain


def _as_date(date: dt.date | str | None) -> dt.date | None:
    try:
        return dt.date.fromisoformat(date) if isinstance(date, str) else date
    except ValueError:
        raise InputError(f"date={date!r} is not a date like 2013-12-31") from None


def describe(chain: pd.DataFrame) -> str:
    """Two lines on what `read_chain` read."""
    dates, said = chain["date"].dropna(), chain.attrs
    span = f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else "no date"
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in said["dropped"].items()) or "nothing"
    columns = ", ".join(f"{role} from {header!r}" for role, header in said["columns"].items())
    return (
        f"{len(chain):,} quotes ({(chain['type'] == 'call').sum():,} calls, {chain['price'].isna().sum():,} with no "
        f"price), {span}, {chain['expiry'].nunique()} expiries; dropped {dropped}\n  {columns}"
    )
