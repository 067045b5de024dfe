"""What a wrong correlation does to the price, and to the error of hedgers that believe in it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hedging_env.basics.digits import decimals, fixed, with_error
from hedging_env.basics.display import Table
from hedging_env.basics.errors import InputError
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.pricing import fair_price
from hedging_env.settings import Settings
from hedging_lab.report.stress import outcomes_in
from hedging_lab.scoring.results import Scoring

SHIFTS = (-0.2, -0.1, 0.0, 0.1, 0.2)
"""Of every pair. From one year to the next, two indices' correlation often moves by this much."""

HIGHEST = 0.99


def _worlds(settings: Settings, believed: Any) -> Iterator[tuple[float, JointProblem]]:
    """Each with the mean of its pairs. A shift that leaves no valid matrix, or changes nothing more, is left out."""
    pairs, seen = np.triu_indices(len(believed), 1), {round(believed[np.triu_indices(len(believed), 1)].mean(), 3)}
    for shift in sorted(SHIFTS, key=abs):
        matrix = np.where(abs(believed) > HIGHEST, believed, (believed + shift).clip(-HIGHEST, HIGHEST))
        matrix = np.where(shift * believed < 0, believed + shift, matrix)
        np.fill_diagonal(matrix, 1.0)
        if (mean := round(matrix[pairs].mean(), 3)) in seen and shift:
            continue
        seen.add(mean)
        try:
            world = settings.replace(correlation=matrix).problem
        except InputError:
            continue
        assert isinstance(world, JointProblem)
        yield float(mean), world


def wrong_correlations(evaluation: Scoring, names: list[str], n_paths: int) -> list[dict[str, Any]]:
    """For each true correlation, the model value and these hedgers' errors. Empty unless there are several underlyings."""
    problem, rows = evaluation.problem, []
    if not isinstance(problem, JointProblem) or len(problem.underlyings) < 2:
        return []
    hedgers, believed = {name: evaluation.hedgers[name] for name in names}, np.array(problem.underlyings.correlation)
    for mean, world in _worlds(evaluation.settings, believed):
        row = {
            "correlation": mean,
            "is_believed": not rows,
            **dict(zip(("model_value", "model_value_se"), fair_price(world), strict=True)),
        }
        errors = {
            name: each.errors for name, each in outcomes_in(world, hedgers, problem, n_paths, evaluation.seed).items()
        }
        row["hedgers"] = {
            name: {"mean": own.mean(), "mshe": np.mean(own**2), "mshe_se": np.std(own**2) / len(own) ** 0.5}
            for name, own in errors.items()
        }
        rows.append(row)
    return sorted(rows, key=lambda row: row["correlation"])


def table(rows: list[dict[str, Any]]) -> Table:
    believed = next(row for row in rows if row["is_believed"])
    places = max(decimals(min(own["mshe"] for own in believed["hedgers"].values()) ** 0.5 or 1.0, 3), 0)
    header = ["true correlation", "model value", "change"]
    header += [f"{name}: {what}" for name in believed["hedgers"] for what in ("MSHE ± s.e.", "mean error")]
    cells = [header]
    for row in rows:
        line = [f"{row['correlation']:.3g}" + " (believed)" * row["is_believed"], fixed(row["model_value"], places)]
        line.append(fixed(row["model_value"] - believed["model_value"], places, "+"))
        for own in row["hedgers"].values():
            line += [with_error(own["mshe"], own["mshe_se"]), fixed(own["mean"], places)]
        cells.append(line)
    return Table(cells)
