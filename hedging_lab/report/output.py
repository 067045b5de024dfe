"""Results as JSON and CSV."""

import json
import math
from typing import TYPE_CHECKING, Any

from hedging_env.basics.files import PathLike, write_text

if TYPE_CHECKING:
    import pandas as pd


def plain(value: Any) -> Any:
    """JSON has no NaN, and knows no NumPy types."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(result: dict[str, Any]) -> str:
    """Strict JSON, with null for an unknown figure."""
    return json.dumps(plain(result), indent=1, allow_nan=False) + "\n"


def write_csv(path: PathLike, table: "pd.DataFrame") -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell

    text = {name: column.map(inert) for name, column in table.items() if column.dtype.kind == "O"}
    write_text(
        path, table.assign(**text).rename(columns=inert).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    )
