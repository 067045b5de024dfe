"""Results as text: the metrics table, JSON and CSV."""

import json
import math
from typing import TYPE_CHECKING, Any

from hedging_env.files import PathLike, write_text
from hedging_env.objectives import OBJECTIVES

if TYPE_CHECKING:
    import pandas as pd

    from hedging_lab.evaluation import Evaluation


def figure(value: float, form: str = "#.4g") -> str:
    """A number for a table."""
    return format(value, form).rstrip(".") if math.isfinite(value) else "n/a"


def headline(evaluation: "Evaluation") -> str:
    """What was scored, on what."""
    settings, windows = evaluation.settings, evaluation.windows
    named = settings.to_json(brief=True)
    market, vol, premium = named["market"], f"vol {settings.vol:.3g}", f"premium {evaluation.premium:.4f}"
    sample = f"{evaluation.n_paths:,} fresh paths (seed {evaluation.seed})"
    if windows is not None:
        market, sample = "real prices", f"{len(windows):,} windows, {windows.dates[0, 0]} to {windows.dates[-1, -1]}"
        if windows.quotes is not None:
            vol, premium = f"{windows.vol_source} volatility", f"mean {premium}"
    option = f"{'sold' if settings.quantity > 0 else 'bought'} {named['payoff']}"
    return f"{option}, {market}, {settings.days} days, {vol}, cost {settings.cost:g}; {premium}; {sample}"


def metrics_tables(evaluation: "Evaluation") -> list[list[list[str]]]:
    """Two tables, each a header and a row per hedger: the ranking, and the errors' distribution."""
    settings = evaluation.settings
    ranking, spread = [], []
    for name, s in evaluation.scores.items():
        row = {
            "hedger": name,
            "MSHE ± s.e.": f"{figure(s['mshe'])} ± {figure(s['mshe_se'], '#.2g')}",
            f"ratio to {evaluation.baseline} (95%)": "{} ({} to {})".format(
                *(figure(s[key], ".3f" if s["ratio"] < 10 else ".1f") for key in ("ratio", "ratio_low", "ratio_high"))
            ),
        }
        if "to_optimum" in s:
            row["above optimum"] = figure(s["to_optimum"] - 1, "+,.2%" if s["to_optimum"] < 2 else "+,.0%")
        if settings.objective != "quadratic":
            row[OBJECTIVES.saved_name(settings.objective)] = (
                f"{figure(s['objective'])} ± {figure(s['objective_se'], '#.2g')}"
            )
        ranking.append(row)
        columns = {
            "mean": "mean",
            "std": "std",
            "VaR 95": "var95",
            "CVaR 95": "cvar95",
            "cost": "cost",
            "turnover": "turnover",
        }
        columns |= {"indiff. price": "indifference_price"} if "indifference_price" in s else {}
        spread.append(
            {"hedger": name}
            | {label: figure(s[key], ".3f" if abs(s["std"]) >= 0.1 else "#.3g") for label, key in columns.items()}
        )
    return [[list(rows[0]), *(list(row.values()) for row in rows)] for rows in (ranking, spread)]


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows no NumPy types."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(result: dict[str, Any]) -> str:
    """Strict JSON, with null for an unknown figure."""
    return json.dumps(_plain(result), indent=1, allow_nan=False) + "\n"


def write_csv(path: PathLike, table: "pd.DataFrame") -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell

    text = {name: column.map(inert) for name, column in table.items() if column.dtype.kind == "O"}
    write_text(path, table.assign(**text).to_csv(index=False, float_format="%.10g", lineterminator="\n"))
