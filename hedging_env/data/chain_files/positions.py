"""A list of positions as a table, and the part of it that concerns one underlying."""

import warnings
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files.accounts.account import read_account
from hedging_env.data.chain_files.accounts.holdings import Holding
from hedging_env.data.chain_files.accounts.names import first_words
from hedging_env.data.chain_files.accounts.refusals import by_line, left_out_of
from hedging_env.data.chain_files.underlyings import INDEX_FUTURES, family, is_adjusted, resembles, same

COLUMNS = ("line", "underlying", "type", "strike", "expiry", "quantity", "multiplier")
OPTIONS = ("call", "put")


class Remark(TypedDict):
    """Why a line of the file is left out."""

    line: int
    reason: str


class Details(NamedTuple):
    """What a line says beyond the table's columns."""

    root: str | None = None
    exercise: str | None = None
    account: str = ""
    warning: str | None = None
    first_words: tuple[str, ...] = ()
    """Of its symbols and descriptions."""
    is_us_standard: bool = False

    @classmethod
    def of(cls, holding: Holding) -> "Details":
        line = holding.line
        words = () if line.header.lists else first_words(line)  # a broker's ticker is sure, whatever the name is
        return cls(holding.item.root, holding.exercise, line.account, holding.warning, words, holding.is_us_standard)


class _Shared(dict[int, Details]):
    """By line. pandas copies a table's `attrs` deeply at every step, which is slow for a long account."""

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self


def _table(holdings: list[Holding]) -> pd.DataFrame:
    items = [each.item for each in holdings]
    table = pd.DataFrame(
        {
            "line": np.array([each.line.number for each in holdings], np.int64),
            "underlying": pd.Series([item.underlying for item in items], dtype=object),
            "type": [item.type for item in items],
            "strike": np.array([item.strike for item in items], float),
            "expiry": np.array([item.expiry for item in items], "datetime64[ns]"),
            "quantity": np.array([each.quantity for each in holdings], float),
            "multiplier": np.array([each.multiplier for each in holdings], float),
        }
    )
    table.attrs = {"details": _Shared({each.line.number: Details.of(each) for each in holdings})}
    return table


def details_of(table: pd.DataFrame) -> list[Details]:
    """For each row. A table that a program made has none."""
    known = table.attrs.get("details", {})
    return [known.get(line, Details()) for line in table["line"].tolist()]


def load_positions(
    path: PathLike, names: Collection[str], date_format: str | None, decimal: str | None
) -> pd.DataFrame:
    """`read_positions` for a caller that passes on the warnings itself, and then keeps what goes by `names`."""
    try:
        account = read_account(Path(path), date_format, decimal)
        left_out = left_out_of(account, names)
    except InputError as error:
        raise InputError(f"cannot read positions from {path}: {error}") from None
    table = _table(account.holdings)
    table.attrs |= {"format": account.format, "unused": account.unused}
    table.attrs["left_out"] = [Remark(line=line, reason=reason) for line, reason in left_out]
    return table


def read_positions(
    path: PathLike, *, symbol: str | None = None, date_format: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """What an account holds, from a typed list or a broker's export, with a row for each line that counts.

    The columns are `line`, `underlying`, `type` ("call", "put", "stock" or "future"), `strike`, `expiry`, `quantity`
    and `multiplier`. A bought quantity is positive. What the file does not say is missing. `attrs["left_out"]` gives
    the line and the reason of every other line but the headers. `attrs["format"]` names the export if it is a known
    one, and `attrs["unused"]` the columns that were not used.

    A line whose kind or side is in doubt raises `InputError`, which names it. `symbol` keeps the holdings of one
    underlying, and then doubts about the others do not matter. The rest are as for `read_prices`.
    """
    table = load_positions(path, [symbol] if symbol else [], date_format, decimal)
    if symbol is not None:
        table = holdings_of(table, symbol)
    messages = defaultdict(list)
    for line, details in zip(table["line"], details_of(table), strict=True):
        if details.warning:
            messages[details.warning].append(line)
    for message, (line, *others) in messages.items():
        more = f" and {len(others):,} more" * bool(others)
        warnings.warn(f"{path}: line {line}{more}: {message}", DoubtWarning, stacklevel=2)
    return table


def sole_underlying(table: pd.DataFrame) -> str | None:
    """The one that the options are on, or else the only one that is named."""
    names = table["underlying"].dropna()
    on_options = names[table["type"].isin(OPTIONS)]
    found = sorted({family(name) for name in (on_options if len(on_options) else names)})
    if len(found) > 1:
        raise InputError(
            f"the positions name several underlyings ({', '.join(found[:8])}), and the chain names none; "
            "say which it quotes with --symbol"
        )
    return found[0] if found else None


def holdings_of(table: pd.DataFrame, symbol: str, roots: Collection[str] = ()) -> pd.DataFrame:
    """The rows of one underlying. The others join `attrs["left_out"]`, and one that may be either is refused.

    `roots` are other names of its standard options.
    """
    rows = [
        (line, name if isinstance(name, str) else None, kind)
        for line, name, kind in zip(table["line"], table["underlying"], table["type"], strict=True)
    ]
    is_own = {line: not name or same(name, symbol) or (kind in OPTIONS and name in roots) for line, name, kind in rows}
    others = [name for line, name, _ in rows if not is_own[line]]
    doubts, left_out = [], []
    for (line, name, kind), details in zip(rows, details_of(table), strict=True):
        if name is None and others:
            doubts.append((line, f"it names no underlying, and another line names {others[0]}; give it a symbol"))
        elif name is None or is_own[line] or (kind == "future" and INDEX_FUTURES.get(name) == family(symbol)):
            continue
        elif kind in OPTIONS and is_adjusted(name, symbol):
            doubts.append((line, f"{name} is an adjusted contract, and what it delivers is not known; hedge it apart"))
        elif resembles(name, symbol) or any(same(word, symbol) for word in details.first_words):
            doubts.append((line, f"{name} may or may not be {symbol}; write {symbol} there, or remove the line"))
        else:
            left_out.append(Remark(line=line, reason=f"a holding in {name}, not {symbol}"))
    if doubts:
        raise InputError(f"no advice on {symbol}: {by_line(doubts)}")
    kept = table[~table["line"].isin([each["line"] for each in left_out])].reset_index(drop=True)
    left_out += table.attrs.get("left_out", ())
    kept.attrs = table.attrs | {"left_out": sorted(left_out, key=lambda each: each["line"])}
    return kept
