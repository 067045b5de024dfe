"""An evaluation's headline and tables, as text to the digits that each figure has."""

import math
from collections.abc import Sequence

import numpy as np

from hedging_env.basics.by_name import listed
from hedging_env.basics.digits import (
    aligned,
    decimals,
    decimals_known,
    fixed,
    rounded,
    with_error,
    with_interval,
)
from hedging_env.basics.display import Table
from hedging_env.basics.uncertainty import Z95
from hedging_env.chains.surface_market import SurfaceMarket
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.pricing import fair_price
from hedging_env.settings.reprs import position
from hedging_lab.report.notes import percent_tables
from hedging_lab.scoring.breakdown import breakdown
from hedging_lab.scoring.desk_price import about_the_price
from hedging_lab.scoring.metrics import Scores
from hedging_lab.scoring.results import Scoring

Column = list[str]

TAILS = {"std": "std", "var95": "VaR 95", "cvar95": "CVaR 95"}


def _premium(scoring: Scoring) -> str:
    places = max(decimals(scoring.premium, 4), 0)
    if scoring.desk_prices and scoring.settings.premium is None:
        places = min(places, decimals_known(scoring.premium, fair_price(scoring.problem).error))
    return fixed(scoring.premium, places)


def sample(scoring: Scoring) -> str:
    """What the hedgers were scored on."""
    windows = scoring.windows
    if windows is None:
        return f"{scoring.n_paths:,} fresh paths (seed {scoring.seed})"
    unit = "windows"
    if windows.contracts is not None:
        unit = "sales" if windows.own_contracts is None else "contracts"
    walking = ", walking forward" if scoring.folds else ""
    return f"{len(windows):,} {unit}, {windows.first} to {windows.last}{walking}"


def about_the_correlation(problem: JointProblem) -> str:
    matrix = np.array(problem.underlyings.correlation)
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    if not len(pairs):
        return f"vol {problem.market.vol:.3g}"
    return f"correlation {pairs[0]:.3g}" if np.ptp(pairs) < 1e-9 else f"mean correlation {pairs.mean():.3g}"


def headline(scoring: Scoring) -> str:
    """What was scored, on what."""
    settings, windows, problem = scoring.settings, scoring.windows, scoring.problem
    values = settings.to_json(brief=True)
    market, vol, premium = values["market"], f"vol {settings.vol:.3g}", "premium"
    if isinstance(problem, JointProblem):
        market, vol = f"{listed(problem.by_underlying)} in {problem.market.label}", about_the_correlation(problem)
    is_listed = isinstance(problem.market, SurfaceMarket)
    if is_listed:
        market, vol, premium = "the simulator of a chain", "implied volatility", "mean premium"
    if windows is not None:
        is_listed = bool(windows.listed)
        market = "real prices" if windows.contracts is None else "real quotes"
        market += f" of {listed(problem.by_underlying)}" if problem.by_underlying else ""
        if windows.quotes is not None:
            vol, premium = f"{windows.vol_source} volatility", "mean premium"
    traded = f"cost {problem.cost:g}"
    if (
        problem.derivatives
        or len({each.frictions.cost for each in problem.instruments}) > 1
        or len(problem.stocks) < len(problem.by_underlying)
    ):
        costs = {each.prefix: f"cost {each.frictions.cost:g}" for each in problem.instruments}
        if is_listed:
            costs |= {each.prefix: "at the bid and ask" for each in problem.held_options if each.pays_the_spread}
        hedges = [f"{each.label} ({costs[each.prefix]})" for each in problem.instruments]
        traded = "hedged with " + (listed(hedges) if problem.by_underlying else ", ".join(hedges))
    owed = position(values) + ("" if problem.book.orders is None else " with orders")
    return f"{owed}, {market}, {settings.days} days, {vol}, {traded}; {premium} {_premium(scoring)}; {sample(scoring)}"


def estimates(rows: Sequence[Scores], key: str, error_key: str | None = None) -> Column:
    """Amounts, each down to the first digit of its standard error or of a like figure's.

    Hedgers share their paths, so their differences are better known than their levels. So the place of the
    second digit of the errors' spread is always kept.
    """
    known = aligned([decimals_known(row[key], row[error_key or f"{key}_se"]) for row in rows])
    fewest = [decimals(row["std"] or row[key], 2) for row in rows]
    return [fixed(row[key], max(places)) for row, *places in zip(rows, known, fewest, strict=True)]


def downsides(rows: Sequence[Scores]) -> Column:
    return [rounded(row["downside"], 3) for row in rows]


def with_errors(rows: Sequence[Scores], key: str) -> Column:
    return [with_error(row[key], row[f"{key}_se"]) for row in rows]


def _lopsided(row: Scores) -> str:
    """An MSHE on real data, whose interval is wide."""
    low, high = (rounded(row[f"mshe_{end}"], 2) for end in ("low", "high"))
    return rounded(row["mshe"], 3) + (f" ({low} to {high})" if math.isfinite(row["mshe_low"]) else "")


def with_intervals(rows: Sequence[Scores], key: str) -> Column:
    """The hedger that a ratio is to has exactly 1."""
    triples = [(row[key], row[f"{key}_low"], row[f"{key}_high"]) for row in rows]
    return ["1" if value == low == high == 1 else with_interval(value, low, high) for value, low, high in triples]


def gaps(rows: Sequence[Scores], key: str) -> Column:
    """A ratio less 1, in percent."""
    cells = []
    for row in rows:
        gap, error = 100 * (row[key] - 1), 100 * (row[f"{key}_high"] - row[key]) / Z95
        places = min(max(decimals_known(gap, error), 0), 2 if abs(gap) < 1 else 1)
        cells.append(fixed(gap, places, "+") + "%" if gap else "0%")
    return cells


def _amounts(values: Sequence[float], digits: int) -> Column:
    """All to the place that shows so many digits of the largest."""
    places = max(decimals(max(map(abs, values)) or 1.0, digits), 0)
    return [fixed(value, places) for value in values]


def table_of(columns: dict[str, Column], n_words: int = 1) -> Table:
    return Table([list(columns), *map(list, zip(*columns.values(), strict=True))], n_words)


def metrics_tables(scoring: Scoring, names: Sequence[str]) -> list[Table]:
    """For these hedgers: the ranking, and the errors' distribution."""
    rows, objective = [scoring.scores[name] for name in names], scoring.problem.objective
    ranking = {"hedger": list(names)}
    if scoring.windows is None:
        ranking["MSHE ± s.e."] = with_errors(rows, "mshe")
    else:
        ranking["MSHE (95%)"] = [_lopsided(row) for row in rows]
    ranking |= {"downside": downsides(rows), "mean": estimates(rows, "mean")}
    ranking[f"ratio to {scoring.baseline} (95%)"] = with_intervals(rows, "ratio")
    if "to_optimum" in rows[0]:
        ranking["above optimum"] = gaps(rows, "to_optimum")
    if not objective.is_mshe:
        ranking[f"objective: {objective.label}"] = with_errors(rows, "objective")

    spread = {"hedger": list(names)} | {label: estimates(rows, key, "mean_se") for key, label in TAILS.items()}
    spread |= {key: _amounts([row[key] for row in rows], 3) for key in ("cost", "turnover")}
    if objective.monetary:
        spread["indiff. price"] = estimates(rows, "indifference_price", "objective_se")
    return [table_of(ranking), table_of(spread)]


def price_tables(scoring: Scoring) -> list[Table]:
    """The price to quote in its parts, and the hedge to put on. Empty where there is no one price."""
    prices = scoring.desk_prices
    if not prices:
        return []
    digits = 3 if scoring.problem.book.note is None else 5  # a note's is mostly its principal
    places = max(decimals(max(abs(part) for price in prices.values() for part in price.parts) or 1.0, digits), 0)
    parts = [["price, hedged by", "model value", "cost of hedging", "charge for risk", "price to quote"]]
    parts += [[name, *(fixed(part, places) for part in price.parts)] for name, price in prices.items()]

    hedge = [["first hedge (+ bought, - sold)", *prices]]
    owners = {each.label: each.underlying for each in scoring.problem.instruments}  # a contract may be listed twice
    for label, owner in owners.items():
        own = (
            abs(held)
            for price in prices.values()
            for other, held in price.first_hedge.items()
            if owners[other] == owner
        )
        places = max(decimals((largest := max(own)) or 1.0, 3 if largest < 1 else 4), 0)
        hedge.append([label, *(fixed(price.first_hedge[label], places) for price in prices.values())])
    return [Table(parts), *percent_tables(scoring), Table(hedge)]


def price_notes(scoring: Scoring) -> list[str]:
    return list(about_the_price(scoring.problem, scoring.risk_charge)) if scoring.desk_prices else []


def breakdown_tables(scoring: Scoring) -> list[Table]:
    """A backtest's MSHE, downside and mean by year, moneyness and type, and at the bid."""
    if scoring.windows is None:
        return []
    tables = []
    for split, parts in breakdown(scoring.windows, scoring.leading_outcomes).items():
        if split == "at_the_bid":
            parts = {"all": parts | {"count": len(scoring.windows)}}
        rows = [[split.replace("_", " "), "hedger", "count", "MSHE", "downside", "mean"]]
        for label, part in parts.items():
            count = f"{part['count']:,}"
            for name, figures in part["hedgers"].items():
                mean = fixed(figures["mean"], decimals(figures["mshe"] ** 0.5, 2))
                rows.append([label, name, count, rounded(figures["mshe"], 3), rounded(figures["downside"], 3), mean])
                label = count = ""
        tables.append(Table(rows, n_words=2))
    return tables
