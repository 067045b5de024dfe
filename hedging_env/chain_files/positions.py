"""A list of positions, as a person types it or a broker exports it. Positive quantities are bought."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.chain_files import values
from hedging_env.chain_files.columns import of_table
from hedging_env.chain_files.roles import DIRECTIONS
from hedging_env.errors import InputError
from hedging_env.files import PathLike
from hedging_env.price_files.headers import fold
from hedging_env.price_files.table import Table, read_table

_ROLES = ("expiry", "strike", "direction", "type", "quantity", "multiplier", "symbol", "name")
_SHARES = {"stock", "stocks", "share", "shares", "stk", "equity", "equities", "etf", "etfs", "underlying", "spot"}
_NO_POSITION = {"total", "totals", "subtotal", "cash"}


class Positions(NamedTuple):
    """`options` has `line`, `type`, `strike`, `expiry`, `quantity` and `multiplier`, which may be NaN.

    `shares` is None if the file lists none. `names` are the underlyings that it names, and `passed_over` its
    lines of totals or cash.
    """

    options: pd.DataFrame
    shares: float | None
    names: set[str]
    passed_over: list[int]


def _quantities(frame: pd.DataFrame, number: dict[str, np.ndarray]) -> np.ndarray:
    if "direction" not in frame:
        return number["quantity"]
    signs = values.spread_out(
        frame["direction"], [DIRECTIONS.get(c.casefold(), 0) for c in frame["direction"].cat.categories], 0
    )
    if len(lines := frame.index[(signs > 0) & (number["quantity"] < 0)]):
        raise InputError(f"line {lines[0]} is long but has a negative quantity")
    return np.where(signs < 0, -np.abs(number["quantity"]), number["quantity"])


def _holds_nothing(cells: list[str], words: set[str]) -> bool:
    """A total, cash, or a sentence of small print."""
    small_print = sum(map(bool, cells)) == 1 and len(words) > 8
    return small_print or (bool(words & _NO_POSITION) and not words & {"call", "put", *_SHARES})


def _read(table: Table, date_format: str | None, decimal: str | None) -> Positions:
    frame = of_table(table, _ROLES).frame
    if "quantity" not in frame:
        raise InputError("no column holds the quantity; head it quantity, and give sold contracts a minus sign")
    cells = {row.line: row.cells for row in table.rows}
    words = {line: {word for cell in cells[line] for word in fold(cell).split()} for line in frame.index}
    passed_over = [line for line in frame.index if _holds_nothing(cells[line], words[line])]
    frame = frame.drop(index=passed_over)
    numeric = [role for role in ("strike", "quantity", "multiplier") if role in frame]
    mark = values.mark_of([frame[role] for role in numeric], table.separator, decimal)
    number = {role: values.numbers(frame[role], mark, role) for role in numeric}
    expiry = values.dates([frame["expiry"]], date_format)[0][0] if "expiry" in frame else None
    expiry, sign, strike, root = values.contracts(frame, expiry, number.get("strike"))
    early = expiry < np.datetime64("1980-01-01")  # a two-digit year that lies ahead
    expiry[early] = (pd.DatetimeIndex(expiry[early]) + pd.DateOffset(years=100)).to_numpy()
    quantity, multiplier = _quantities(frame, number), number.get("multiplier", np.full(len(frame), np.nan))
    names = pd.Series([None] * len(frame) if root is None else root, frame.index, object)
    for role in ("name", "symbol"):
        if role in frame:
            names = names.fillna(
                frame[role].astype(object).where(frame[role].astype(str).str.fullmatch(r"[\^$]?[\w.]+"))
            )
    is_option = (sign != 0) & (strike > 0) & ~np.isnat(expiry)
    bare = (sign == 0) & ~(strike > 0) & np.isnat(expiry)
    is_stock = bare & (np.array([bool(words[line] & _SHARES) for line in frame.index], bool) | names.notna().to_numpy())
    if len(lines := frame.index[~(is_option | is_stock) | np.isnan(quantity) | (multiplier <= 0)]):
        listing = "; ".join(f"line {line}: {', '.join(filter(None, cells[line]))!r:.80}" for line in lines[:10])
        raise InputError(f"each row needs a quantity, and a type, strike and expiry or the word stock: {listing}")
    options = {"line": frame.index, "type": np.where(sign > 0, "call", "put"), "strike": strike}
    options |= {"expiry": expiry.astype("datetime64[ns]"), "quantity": quantity, "multiplier": multiplier}
    shares = float(quantity[is_stock].sum()) if is_stock.any() else None
    named = {name for name in names.dropna() if name.casefold() not in _SHARES}
    return Positions(pd.DataFrame(options)[is_option].reset_index(drop=True), shares, named, passed_over)


def read_positions(path: PathLike, date_format: str | None = None, decimal: str | None = None) -> Positions:
    """Options and shares from any file that `read_prices` can open. A row that is neither is refused by name."""
    try:
        positions = _read(read_table(Path(path)), date_format, decimal)
        if positions.options.empty:
            raise InputError("it lists no options")
    except InputError as error:
        raise InputError(f"cannot read positions from {path}: {error}") from None
    return positions
