"""Results as text: the metrics table, JSON and CSV."""

import json
import math
from typing import TYPE_CHECKING, Any

from hedging_env.basics.files import PathLike, write_text
from hedging_env.parts.markets.surface import SurfaceMarket
from hedging_lab.breakdown import breakdown
from hedging_lab.desk_price import about_the_price

if TYPE_CHECKING:
    import pandas as pd

    from hedging_env.settings import Settings
    from hedging_lab.evaluation import Evaluation


def figure(value: float, form: str = "#.4g") -> str:
    """A number for a table."""
    if form.endswith("g") and 1000 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return format(value, form).rstrip(".") if math.isfinite(value) else "n/a"


def position(settings: "Settings") -> str:
    """What is owed, in a few words."""
    return f"{'sold' if settings.quantity > 0 else 'bought'} {settings.to_json(brief=True)['payoff']}"


def headline(evaluation: "Evaluation") -> str:
    """What was scored, on what."""
    settings, windows, problem = evaluation.settings, evaluation.windows, evaluation.problem
    market, vol = settings.to_json(brief=True)["market"], f"vol {settings.vol:.3g}"
    premium = f"premium {evaluation.premium:.4f}"
    is_listed = isinstance(problem.market, SurfaceMarket)
    if is_listed:
        market, vol, premium = "the simulator of a chain", "implied volatility", f"mean {premium}"
    sample = f"{evaluation.n_paths:,} fresh paths (seed {evaluation.seed})"
    if windows is not None:
        is_listed = bool(windows.listed)
        market, unit = ("real prices", "windows") if windows.contracts is None else ("real quotes", "contracts")
        unit = "sales" if windows.contracts is not None and windows.own_contracts is None else unit
        sample = (
            f"{len(windows):,} {unit}, {windows.first} to {windows.last}{', walking forward' * bool(evaluation.folds)}"
        )
        if windows.quotes is not None:
            vol, premium = f"{windows.vol_source} volatility", f"mean premium {evaluation.premium:.4f}"
    traded = f"cost {problem.terms.cost:g}"
    if problem.derivatives:
        costs = {each.prefix: f"cost {each.frictions.cost:g}" for each in problem.instruments}
        costs |= {
            each.prefix: "at the bid and ask" for each in problem.held_options if is_listed and each.pays_the_spread
        }
        traded = "hedged with " + ", ".join(f"{each.label} ({costs[each.prefix]})" for each in problem.instruments)
    orders = " with orders" * (problem.book.orders is not None)
    return f"{position(settings)}{orders}, {market}, {settings.days} days, {vol}, {traded}; {premium}; {sample}"


def _amount(value: float, scale: float) -> str:
    return figure(value, "z,.0f" if abs(scale) >= 100 else "z.3f" if abs(scale) >= 0.1 else "#.3g")


def with_interval(scores: dict[str, Any], key: str, form: str) -> str:
    """A figure, and its interval if it has one."""
    value, low, high = (figure(scores[key + end], form) for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})" if math.isfinite(scores[f"{key}_low"]) else value


def with_error(scores: dict[str, Any], key: str) -> str:
    """A figure, and its standard error if it has one."""
    error = scores[f"{key}_se"]
    return f"{figure(scores[key])} ± {figure(error, '#.2g')}" if math.isfinite(error) else figure(scores[key])


def _ranking_row(evaluation: "Evaluation", scores: dict[str, Any]) -> dict[str, str]:
    objective, form = evaluation.problem.objective, ".3f" if scores["ratio"] < 10 else ".1f"
    row = {"MSHE ± s.e.": with_error(scores, "mshe")}
    if evaluation.windows is not None:  # real data give a lopsided interval
        row = {"MSHE (95%)": with_interval(scores, "mshe", "#.3g")}
    row |= {"downside": figure(scores["downside"]), "mean": _amount(scores["mean"], scores["std"])}
    row[f"ratio to {evaluation.baseline} (95%)"] = with_interval(scores, "ratio", form)
    if "to_optimum" in scores:
        row["above optimum"] = figure(scores["to_optimum"] - 1, "+,.2%" if scores["to_optimum"] < 2 else "+,.0%")
    if not objective.is_mshe:
        row[f"objective: {objective.label}"] = with_error(scores, "objective")
    return row


def metrics_tables(evaluation: "Evaluation") -> list[list[list[str]]]:
    """Two tables, each a header and a row per hedger: the ranking, and the errors' distribution."""
    labels = {"std": "std", "var95": "VaR 95", "cvar95": "CVaR 95", "cost": "cost", "turnover": "turnover"}
    labels["indifference_price"] = "indiff. price"
    ranking, spread = [], []
    for name, scores in evaluation.scores.items():
        ranking.append({"hedger": name} | _ranking_row(evaluation, scores))
        shown = {label: _amount(scores[key], scores["std"]) for key, label in labels.items() if key in scores}
        spread.append({"hedger": name} | shown)
    return [[list(rows[0]), *(list(row.values()) for row in rows)] for rows in (ranking, spread)]


def price_tables(evaluation: "Evaluation") -> list[list[list[str]]]:
    """The price to quote in its parts, and the hedge to put on. None where there is no one price."""
    prices, problem = evaluation.desk_prices, evaluation.problem
    if not prices:
        return []
    parts = [["price, hedged by", "model value", "cost of hedging", "charge for risk", "price to quote"]]
    scale = max(abs(each) for price in prices.values() for each in price.parts)
    parts += [[name, *(_amount(each, scale) for each in price.parts)] for name, price in prices.items()]
    hedge = [["first hedge (+ bought, - sold)", *prices]]
    largest = max(abs(each) for price in prices.values() for each in price.first_hedge.values())
    for label in dict.fromkeys(each.label for each in problem.instruments):  # one contract may be listed twice
        hedge.append([label, *(_amount(price.first_hedge[label], largest or 1.0) for price in prices.values())])
    return [parts, hedge]


def price_notes(evaluation: "Evaluation") -> list[str]:
    return list(about_the_price(evaluation.problem, evaluation.risk_charge)) if evaluation.desk_prices else []


def breakdown_tables(evaluation: "Evaluation") -> list[list[list[str]]]:
    """A backtest's MSHE, downside and mean by year, moneyness and type, and at the bid."""
    if evaluation.windows is None:
        return []
    outcomes, tables = evaluation.leading_outcomes, []
    for split, parts in breakdown(evaluation.windows, outcomes).items():
        if split == "at_the_bid":
            parts = {"all": parts | {"count": len(evaluation.windows)}}
        rows = [[split.replace("_", " "), "count", *outcomes]]
        for label, part in parts.items():
            cells = (" / ".join(figure(value, "z#.3g") for value in each.values()) for each in part["hedgers"].values())
            rows.append([label, f"{part['count']:,}", *cells])
        tables.append(rows)
    return tables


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
    write_text(path, table.assign(**text).to_csv(index=False, float_format="%.10g", lineterminator="\n"))
