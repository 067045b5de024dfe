"""What `hedging_env.data.chain_files.read_positions` gives. `hedging_env.read_positions` gives a table."""

from typing import NamedTuple

import pandas as pd

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files import positions


class Positions(NamedTuple):
    """An account.

    `options` has `line`, `type`, `strike`, `expiry`, `quantity` and `multiplier`. `shares` is None if the file lists
    none. `names` are the underlyings that it names, and `passed_over` the lines that were left out.
    """

    options: pd.DataFrame
    shares: float | None
    names: set[str]
    passed_over: list[int]


def read_positions(path: PathLike, date_format: str | None = None, decimal: str | None = None) -> Positions:
    """An account as `Positions`. A future counts as its multiplier's worth of shares."""
    table = positions.read_positions(path, date_format=date_format, decimal=decimal)
    is_option = table["type"].isin(positions.OPTIONS)
    sizes = (table["quantity"] * table["multiplier"])[~is_option]
    if not is_option.any() or sizes.isna().any():
        fault = "a future has no multiplier" if is_option.any() else "it lists no options"
        raise InputError(f"cannot read positions from {path}: {fault}")
    return Positions(
        options=table[is_option].drop(columns="underlying").reset_index(drop=True),
        shares=float(sizes.sum()) if len(sizes) else None,
        names=set(table["underlying"].dropna()),
        passed_over=[each["line"] for each in table.attrs["left_out"]],
    )
