"""Figures from samples of hedging errors, each with its uncertainty."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hedging_env.arrays import Floats
from hedging_env.objectives import OBJECTIVES, risk_of, tail_mean
from hedging_env.settings import Settings

Z95 = 1.959964
TAIL = 0.95
RESAMPLES = 2000
GROUPS = 20
"""An objective that is no plain mean gets its standard error from this many groups of paths."""

CLASSICAL = ("delta-gamma", "delta-vega", "bartlett", "delta", "leland", "whalley-wilmott", "unhedged")
BASELINES = ("delta-gamma", "bartlett", "delta", "unhedged")


class Outcome(NamedTuple):
    """One hedger on a sample: each path's error, and the mean cost and turnover."""

    errors: Floats
    cost: float
    turnover: float


class Ratio(NamedTuple):
    """A ratio of two MSHEs on the same paths, and its 95% interval. NaN stands for unknown."""

    value: float
    low: float
    high: float


class Uncertainty:
    """For independent paths."""

    def standard_error(self, values: Floats) -> float:
        return float(values.std(ddof=1) / len(values) ** 0.5)

    def interval(self, top: Floats, bottom: Floats, ratio: float) -> tuple[float, float]:
        """The delta method on paired values."""
        margin = Z95 * self.standard_error(top - ratio * bottom) / float(bottom.mean())
        return ratio - margin, ratio + margin

    def n_groups(self, n_paths: int) -> int:
        return min(GROUPS, n_paths // 10)

    def ratio(self, errors: Floats, reference: Floats) -> Ratio:
        top, bottom = errors**2, reference**2
        if not bottom.any():
            return Ratio(np.nan, np.nan, np.nan)
        value = float(top.mean() / bottom.mean())
        return Ratio(value, *self.interval(top, bottom, value))


class Overlapping(Uncertainty):
    """For windows that share days: a circular block bootstrap.

    Blocks span three windows' length, because volatility clusters for longer than the overlap lasts.
    """

    def __init__(self, n_windows: int, days: int) -> None:
        self.block = max(days, min(3 * days, n_windows // 8))
        n_blocks = n_windows // self.block
        self._starts = (
            np.random.default_rng(0).integers(n_windows, size=(RESAMPLES, n_blocks)) if n_blocks > 1 else None
        )

    def _means(self, values: Floats) -> Floats:
        if self._starts is None:  # one block says nothing about another
            return np.full(2, np.nan)
        totals = np.cumsum(np.concatenate([[0.0], values, values[: self.block]]))
        return (totals[self._starts + self.block] - totals[self._starts]).mean(axis=1) / self.block

    def standard_error(self, values: Floats) -> float:
        return float(self._means(values).std(ddof=1))

    def interval(self, top: Floats, bottom: Floats, ratio: float) -> tuple[float, float]:
        low, high = np.quantile(self._means(top) / self._means(bottom), [0.025, 0.975])
        return float(low), float(high)

    def n_groups(self, n_paths: int) -> int:
        return min(GROUPS, n_paths // self.block)


def baseline_of(names: Iterable[str]) -> str:
    """The hedger that ratios are taken to: the textbook answer for the market and instruments."""
    present = set(names)
    return next(name for name in BASELINES if name in present)


def best_classical(outcomes: Mapping[str, Outcome], settings: Settings) -> str:
    """The classical hedger with the lowest objective on this sample."""
    return min((name for name in outcomes if name in CLASSICAL), key=lambda n: risk_of(outcomes[n].errors, settings))


def _grouped_error(values: list[float]) -> float:
    return float(np.std(values, ddof=1) / len(values) ** 0.5) if len(values) > 1 else np.nan


def score(
    outcomes: Mapping[str, Outcome], settings: Settings, premium: float, uncertainty: Uncertainty
) -> dict[str, dict[str, Any]]:
    """Every hedger's figures, with ratios to the baseline, the best classical hedger and the optimum."""
    best = outcomes[best_classical(outcomes, settings)].errors
    references = {"ratio": outcomes[baseline_of(outcomes)].errors, "to_best_classical": best}
    if "optimum" in outcomes:
        references["to_optimum"] = outcomes["optimum"].errors

    def risks(errors: Floats) -> Floats:
        groups = np.array_split(errors, max(1, uncertainty.n_groups(len(errors))))
        return np.array([risk_of(group, settings) for group in groups])

    scores = {}
    for name, (errors, cost, turnover) in outcomes.items():
        figures: dict[str, Any] = {
            "mshe": float(np.mean(errors**2)),
            "mshe_se": uncertainty.standard_error(errors**2),
            "mean": float(errors.mean()),
            "mean_se": uncertainty.standard_error(errors),
            "std": float(errors.std(ddof=min(1, len(errors) - 1))),
            "var95": float(np.quantile(errors, TAIL)),
            "cvar95": float(tail_mean(errors, TAIL)),
            "cost": cost,
            "turnover": turnover,
            "objective": float(risk_of(errors, settings)),
            "objective_se": _grouped_error(list(risks(errors))),
            "objective_gain_se": _grouped_error(list(risks(best) - risks(errors))),
        }
        for key, reference in references.items():
            figures |= dict(zip((key, f"{key}_low", f"{key}_high"), uncertainty.ratio(errors, reference), strict=True))
        if OBJECTIVES.get(settings.objective).monetary:
            figures["indifference_price"] = premium + figures["objective"]
        scores[name] = figures
    return scores
