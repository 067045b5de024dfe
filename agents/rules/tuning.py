"""Choosing a rule's few parameters on paths that are not scored."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from agents.hedger import Hedger, Rule, unroll
from hedging_env.arrays import Floats
from hedging_env.scenario import Scenario

EVALUATIONS = 22
"""Of the objective, for each parameter."""

REACH = 30
"""In first steps. Where the objective keeps falling, the search would else run on until it overflows."""


class Trial:
    """A hedger's objective as a function of its parameters. `plan` does, once, all that they do not change."""

    def __init__(self, hedger: Hedger, plan: Callable[..., Any], scenarios: Iterable[Scenario]) -> None:
        self.hedger = hedger
        self.plans = [(scenario, plan(hedger.state_of(scenario))) for scenario in scenarios]

    def errors(self, rule_of: Callable[[Any], Rule]) -> Floats:
        parts = (
            unroll(rule_of(plan), scenario.ledger, 1.0, self.hedger.sees_carried)[1] for scenario, plan in self.plans
        )
        return np.concatenate(list(parts), dtype=float)

    def risk(self, rule_of: Callable[[Any], Rule]) -> float:
        return float(self.hedger.problem.objective(self.errors(rule_of)))


def minimise(score: Callable[[Floats], float], start: Sequence[float], steps: Sequence[float]) -> list[float]:
    """Nelder and Mead's search, which needs no gradient: lots and fees leave none. A step of 0 holds a value."""
    from scipy.optimize import minimize  # slow to import, and advice does without

    point, free = np.array(start, float), np.flatnonzero(steps)
    scales = np.array(steps)[free]

    def moved(by: Floats) -> Floats:
        trial = point.copy()
        trial[free] += by * scales
        return trial

    simplex = np.vstack([np.zeros(len(free)), np.eye(len(free))])
    options = {"initial_simplex": simplex, "maxfev": EVALUATIONS * len(free), "xatol": 0.03, "fatol": np.inf}
    bounds = [(-REACH, REACH)] * len(free)
    found = minimize(lambda by: score(moved(by)), simplex[0], method="Nelder-Mead", bounds=bounds, options=options)
    return list(moved(found.x).tolist())
