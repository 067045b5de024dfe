"""What a wrong correlation does to the price, and to the error of hedgers that believe in it."""

from contextlib import suppress
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.digits import decimals, fixed, with_error
from hedging_env.basics.display import Table
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import in_order
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.pricing import Price, fair_price, price_beside
from hedging_env.settings import Settings
from hedging_lab.report.stress import outcomes_in
from hedging_lab.scoring.metrics import Outcome
from hedging_lab.scoring.results import Scoring

SHIFTS = (0.0, -0.1, 0.1, -0.2, 0.2)
"""Of every pair. From one year to the next, two indices' correlation often moves by this much."""

HIGHEST = 0.99


def _shifted(believed: Floats, shift: float) -> Floats:
    """No pair is pushed past `HIGHEST`."""
    bound = np.maximum(np.abs(believed), HIGHEST)
    return np.where(np.eye(len(believed)), 1.0, (believed + shift).clip(-bound, bound))


def _worlds(settings: Settings, believed: Floats) -> dict[float, Problem]:
    """By the mean of the pairs, the believed one first. A shift that leaves no valid matrix is left out."""
    worlds: dict[float, Problem] = {}
    for matrix in (_shifted(believed, shift) for shift in SHIFTS):
        with suppress(InputError):
            mean = round(float(matrix[np.triu_indices(len(matrix), 1)].mean()), 3)
            worlds.setdefault(mean, settings.replace(correlation=matrix).problem)
    return worlds


def _figures(errors: Floats) -> dict[str, Any]:
    return {"mean": errors.mean(), "mshe": np.mean(errors**2), "mshe_se": np.std(errors**2) / len(errors) ** 0.5}


def wrong_correlations(evaluation: Scoring, names: list[str], n_paths: int) -> list[dict[str, Any]]:
    """For each true correlation, the model value and these hedgers' errors. Empty unless there are pairs."""
    problem = evaluation.problem
    if not isinstance(problem, JointProblem) or len(problem.underlyings) < 2:
        return []
    hedgers, believed = {name: evaluation.hedgers[name] for name in names}, np.array(problem.underlyings.correlation)
    rows: list[dict[str, Any]] = []
    worlds = _worlds(evaluation.settings, believed)

    def tried(world: Problem) -> tuple[Price, dict[str, Outcome]]:
        price = fair_price(world) if world.market == problem.market else price_beside(world, problem)
        return price, outcomes_in(world, hedgers, problem, n_paths, evaluation.seed)

    for mean, ((value, error), outcomes) in zip(worlds, in_order(tried, worlds.values()), strict=True):
        row = {"correlation": mean, "is_believed": not rows, "model_value": value, "model_value_se": error}
        rows.append(row | {"hedgers": {name: _figures(each.errors) for name, each in outcomes.items()}})
    return sorted(rows, key=lambda row: row["correlation"])


def table(rows: list[dict[str, Any]]) -> Table:
    believed = next(row for row in rows if row["is_believed"])
    places = max(decimals(min(own["mshe"] for own in believed["hedgers"].values()) ** 0.5 or 1.0, 3), 0)
    cells = [["true correlation", "hedger", "model value", "change", "MSHE ± s.e.", "mean error"]]
    for row in rows:
        label = f"{row['correlation']:.3g}" + " (believed)" * row["is_believed"]
        prices = [fixed(row["model_value"], places), fixed(row["model_value"] - believed["model_value"], places, "+")]
        for name, own in row["hedgers"].items():
            cells.append([label, name, *prices, with_error(own["mshe"], own["mshe_se"]), fixed(own["mean"], places)])
            label, prices = "", ["", ""]
    return Table(cells, n_words=2)
