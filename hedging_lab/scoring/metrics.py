"""Figures from samples of hedging errors, each with its uncertainty."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from agents.rules import baselines
from hedging_env.basics.arrays import Floats
from hedging_env.basics.uncertainty import Estimate, Uncertainty
from hedging_env.parts.objectives import RiskMeasure, tail_mean

TAIL = 0.95
BASELINES = ("delta-gamma", "delta-vega", "bartlett", "delta", "unhedged")


Scores: TypeAlias = dict[str, float]
"""One hedger's figures, by the keys of the JSON. NaN stands for one that the sample cannot give."""


class Outcome(NamedTuple):
    """One hedger on a sample: each path's error, and the mean cost and turnover."""

    errors: Floats
    cost: float
    turnover: float


def baseline_of(names: Iterable[str]) -> str:
    """The hedger that ratios are taken to: the textbook answer for the market and instruments."""
    present = set(names)
    return next(name for name in BASELINES if name in present)


def best_classical(outcomes: Mapping[str, Outcome], objective: RiskMeasure, models: Iterable[str] = ()) -> str:
    """The classical hedger with the lowest objective on this sample."""
    rules = (name for name in outcomes if name.removesuffix(baselines.SUFFIX) in baselines.NAMES and name not in models)
    return min(rules, key=lambda name: objective(outcomes[name].errors))


def _named(key: str, estimate: Estimate) -> Scores:
    return dict(zip((key, f"{key}_low", f"{key}_high"), estimate, strict=True))


def score(
    outcomes: Mapping[str, Outcome],
    objective: RiskMeasure,
    premium: float,
    uncertainty: Uncertainty,
    models: Iterable[str] = (),
) -> dict[str, Scores]:
    """Every hedger's figures, with ratios to the baseline, the best classical hedger and the optimum."""
    best = outcomes[best_classical(outcomes, objective, models)].errors
    references = {"ratio": outcomes[baseline_of(outcomes)].errors, "to_best_classical": best}
    if "optimum" in outcomes:
        references["to_optimum"] = outcomes["optimum"].errors

    scores, best_losses = {}, np.maximum(best, 0)
    for name, (errors, cost, turnover) in outcomes.items():
        losses = np.maximum(errors, 0)
        mshe, mshe_error = uncertainty.mean_square(errors**2)
        downside, downside_error = uncertainty.mean_square(losses**2)
        figures: Scores = {
            **_named("mshe", mshe),
            "mshe_se": mshe_error,
            "downside": downside.value,
            "downside_se": downside_error,
            "mean": float(errors.mean()),
            "mean_se": uncertainty.standard_error(errors),
            "std": float(errors.std(ddof=min(1, len(errors) - 1))),
            "var95": float(np.quantile(errors, TAIL)),
            "cvar95": float(tail_mean(errors, TAIL)),
            "cost": cost,
            "turnover": turnover,
            "objective": float(objective(errors)),
            "objective_se": uncertainty.error_of(objective, errors),
            "objective_gain_se": uncertainty.error_of_gain(objective, errors, best),
        }
        for key, reference in references.items():
            figures |= _named(key, uncertainty.ratio(errors, reference))
        figures |= _named("downside_to_best_classical", uncertainty.ratio(losses, best_losses))
        if objective.monetary:
            figures["indifference_price"] = premium + figures["objective"]
        scores[name] = figures
    return scores
