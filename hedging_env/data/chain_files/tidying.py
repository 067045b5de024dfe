"""From a chain's text to its table of quotes. What is not used is counted."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Dates, Flags, Floats, Indices
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files import values
from hedging_env.data.chain_files.accounts.words import is_total
from hedging_env.data.chain_files.gathering import Options, Reading, gather
from hedging_env.data.chain_files.roles import NUMBERS, QUOTES
from hedging_env.data.chain_files.symbols import exercise_of
from hedging_env.data.chain_files.underlyings import family, is_adjusted, is_cash_index, same

AMERICAN = "these options are American, or look it; backtests treat them as European, with no early exercise"
MORNING = "some contracts settle at the open; backtests hedge them to that day's close, and prefer a twin that does not"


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


def _without_digits(frame: pd.DataFrame, rows: Flags, roles: Sequence[str]) -> Flags:
    """Those of `rows` that have no digit in any of these columns."""
    rows = rows.copy()
    for role in roles:
        if role in frame and rows.any():
            rows[rows] = ~frame[role][rows].astype(str).str.contains(r"\d").to_numpy(bool)
    return rows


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
        if totals.any():
            says_total = values.spread_out(frame[role], totals.tolist(), False, bool)
            if role in ("name", "root"):  # a ticker may be SUM
                says_total = _without_digits(frame, says_total, ("expiry", "symbol"))
            is_a_total |= says_total
    typed = [(frame[role] != "").to_numpy() for role in ("strike", "symbol") if role in frame]
    is_units = _without_digits(frame, ~has_digits, ("expiry", "date", *QUOTES))
    return np.any(typed, axis=0) & ~is_units & ~is_a_total


def _own_settlement(number: dict[str, Floats], underlying: Floats, expires: Flags, said: Reading) -> Floats:
    """On the day of expiry, some exchanges give the underlying's final price as every contract's settlement."""
    settlement = number["settlement"]
    is_level = np.where(
        np.isnan(underlying), settlement > number["strike"] / 2, abs(settlement / underlying - 1) < 0.02
    )
    is_level = (expires & is_level) | (settlement == underlying)
    said.dropped["settlement that is the underlying's"] += int(is_level.sum())
    return np.where(is_level, np.nan, settlement)


def _traded_earlier(frame: pd.DataFrame, date: Dates, date_format: str | None, said: Reading) -> Flags | bool:
    """Which rows' last trade was before their date. A column of such dates that cannot be read says nothing."""
    try:
        return values.dates([frame["traded"]], date_format)[0][0] < date if "traded" in frame else False
    except InputError:
        said.unused += [said.columns.pop(role) for role in list(said.columns) if role.endswith("traded")]
        return False


def _prices(
    number: dict[str, Floats], is_old: Flags | bool, dropped: Counter[str]
) -> tuple[Floats, Floats, Floats, Flags]:
    """The price, bid and ask, and which rows are crossed. `is_old` marks the closes of earlier days."""
    blank = np.full(len(number["strike"]), np.nan)
    bid, ask = number.get("bid", blank), number.get("ask", blank)
    quoted = (ask > 0) & (bid >= 0)
    crossed = quoted & (bid > ask)
    dropped["one-sided bid or ask"] += int((~quoted & ((bid > 0) | (ask > 0))).sum())
    price = np.where(quoted, (bid + ask) / 2, np.nan)
    for role in ("mid", "settlement", "close"):
        if role in number:
            sole = not number.keys() & set(QUOTES) - {role}  # beside other quotes, a 0 stands for none
            usable = np.isnan(price) & (number[role] >= 0 if sole else number[role] > 0)
            dropped["negative price"] += int((np.isnan(price) & (number[role] < 0)).sum())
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
    looks_american = "symbol" in frame and not is_cash_index(said.symbol or "")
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
    repeated = np.all([each[1:] == each[:-1] for each in (key[order] for key in keys)], axis=0)
    said.dropped["repeated"] += int(repeated.sum())
    if differing := int((repeated & (np.abs(np.diff(price[order])) > 0)).sum()):
        said.warnings.append(f"{differing:,} contract(s) have two prices on one date; the later row is used")
    return order[np.append(~repeated, True)[: len(order)]]


def _check_roles(roles: set[str]) -> None:
    for role in ("expiry", "strike", "type"):
        if not roles & {role, "symbol"} and not (role == "type" and "side" in roles):
            mend = "; give it with --expiry DATE" * (role == "expiry" and "strike" in roles)
            raise InputError(f"no column holds the {role}, or an OCC symbol that gives it{mend}")
    if not roles & {"mid", "settlement", "close"} and not {"bid", "ask"} <= roles:
        raise InputError("no column holds a price: bid and ask, settlement, or close")


def _warn_of(lines: pd.Index, fault: str, said: Reading) -> None:
    if len(lines):
        said.warnings.append(f"{len(lines):,} row(s) {fault}, the first on line {lines[0]}")


def tidy(paths: Sequence[PathLike], options: Options, said: Reading) -> pd.DataFrame:
    """The table that `read_chain` gives."""
    (frame, separator), dropped = gather(paths, options, said), said.dropped
    _check_roles(set(frame))
    if not (whole := _holds_a_contract(frame)).all():
        dropped["no contract"] += int((~whole).sum())
        frame = frame[whole]
    numeric = [role for role in NUMBERS if role in frame]
    mark = values.mark_of([frame[role] for role in numeric], separator, options.decimal)
    number = {role: values.numbers(frame[role], mark, role) for role in numeric}
    dated = [role for role in ("date", "expiry") if role in frame]
    days = dict(zip(dated, values.dates([frame[role] for role in dated], options.date_format), strict=True))
    contracts = values.contracts(frame, days.get("expiry", (None,))[0], number.get("strike"))
    expiry, sign, number["strike"], root, contradicts = contracts
    date, clocks = days.get("date", (np.full(len(frame), "NaT", "datetime64[D]"), set()))
    misread = expiry < date - np.timedelta64(50 * 365, "D")  # a two-digit year that lies ahead
    expiry[misread] = (pd.DatetimeIndex(expiry[misread]) + pd.DateOffset(years=100)).to_numpy()
    keep, root = _chosen_rows_and_roots(frame, root, options.symbol, said)
    dropped["of other underlyings"] += int((~keep).sum())
    underlying = _underlying(number)
    if len(frame) and _in_thousandths(number["strike"], underlying, said.columns):
        number["strike"], said.columns["strike"] = number["strike"] / 1000, f"{said.columns.get('strike')} / 1,000"
    if "settlement" in number:
        number["settlement"] = _own_settlement(number, underlying, date == expiry, said)
    price, bid, ask, crossed = _prices(number, _traded_earlier(frame, date, options.date_format, said), dropped)
    strike, exercise = number["strike"], values.mapped(frame["style"], exercise_of) if "style" in frame else None
    unreadable = (sign == 0) | np.isnat(expiry) | ~(strike > 0) | (np.isnat(date) & ("date" in frame))
    lost = frame.index[keep & unreadable & (strike > 0)]
    _warn_of(lost, "with a strike but no readable type, expiry or date were dropped", said)
    _warn_of(frame.index[keep & contradicts], "go by their columns, and not by their symbol's type or strike", said)
    for reason, rows in (("no contract", unreadable), ("crossed", crossed)):
        dropped[reason] += int((keep & rows).sum())
        keep = keep & ~rows
    said.warnings += _remarks(frame, None if exercise is None else exercise[keep], clocks, said)
    del number, frame, contracts  # the text is larger than the table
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
