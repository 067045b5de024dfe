"""Choosing a rule's few parameters on paths that are not scored."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from agents.hedger import Hedger, Rule, unroll
from hedging_env.basics.arrays import Floats, Indices
from hedging_env.basics.calendar import lives_of
from hedging_env.basics.memo import cached_property
from hedging_env.basics.parallel import in_order
from hedging_env.basics.state import State
from hedging_env.parts.objectives import RiskMeasure
from hedging_env.paths.scenario import Scenario

EVALUATIONS = 22
"""Of the objective, for each parameter."""

REACH = 30
"""In first steps. Where the objective keeps falling, the search would else run on until it overflows."""

WILD, WILD_SHARE = 2.0, 1 / 15
"""A real option life pulls on a fit as much as this many usual ones at most, or if that is more, as this share of
them all. A long history's crashes are part of its skew, and a short one's may be chance."""

ROUNDS = (1.0, 1.0, 0.5, 0.25, 0.12)
"""The size of each round's steps in `descend`."""

TRUST = 2.0
"""How many such steps a round may take."""

ROUGH_PATHS, TAIL_PATHS = 4000, 200
"""Enough paths to find the neighbourhood of a few parameters, and the fewest in the tail that an objective looks at."""

POLISH = (0.15,)
"""The one round of `Trial.polished`."""


def lives_in(scenarios: Sequence[Scenario]) -> Indices | None:
    """The option life that each real window is in. None for simulated paths, which are independent."""
    if scenarios[0].starts is None:
        return None
    return lives_of(np.concatenate([each.starts for each in scenarios]), scenarios[0].calendar.days)


def mean_by_life(values: Floats, life: Indices) -> Floats:
    totals = np.zeros((life.max() + 1, *values.shape[1:]))
    np.add.at(totals, life, values)
    return (totals.T / np.bincount(life)).T


def winsorising_weights(sizes: Floats) -> Floats:
    """A weight for each life, under which none has a wild size."""
    most = max(WILD, WILD_SHARE * len(sizes)) * np.median(sizes)
    return np.divide(most, sizes, out=np.ones_like(sizes), where=(sizes > most) & (most > 0))


Plan = TypeVar("Plan")


class Trial(Generic[Plan]):
    """A hedger's objective as a function of its parameters. `plan` does, at first use, all that they do not change.

    A long search runs on `rough`, and `polished` then takes its last step on all the paths.
    """

    def __init__(self, hedger: Hedger, plan: Callable[[State], Plan], scenarios: Iterable[Scenario]) -> None:
        self.hedger, self._plan, self._scenarios = hedger, plan, list(scenarios)

    @cached_property
    def plans(self) -> list[tuple[Scenario, Plan]]:
        return list(in_order(lambda each: (each, self._plan(self.hedger.state_of(each))), self._scenarios))

    @property
    def rough(self) -> "Trial[Plan]":
        """On the first few thousand paths. Real windows are all kept, since their first ones are of one period."""
        return self._sample or self

    @cached_property
    def _sample(self) -> "Trial[Plan] | None":
        wanted, sample = max(ROUGH_PATHS, round(TAIL_PATHS / self.hedger.problem.objective.tail_share)), []
        if self._scenarios[0].starts is not None or sum(each.n_paths for each in self._scenarios) <= wanted:
            return None
        for scenario in self._scenarios:
            if wanted > 0:
                sample.append(scenario.first(wanted))
            wanted -= scenario.n_paths
        return Trial(self.hedger, self._plan, sample)

    def polished(self, errors_at: Callable[["Trial[Plan]", Floats], Floats], near: Floats, steps: Floats) -> Floats:
        """The best parameters on all paths, from those that are best on `rough`."""
        return descend(partial(errors_at, self), self.hedger.problem.objective, near, steps, POLISH)

    def search(self, errors_at: Callable[["Trial[Plan]", Floats], Floats], start: Floats, steps: Floats) -> Floats:
        """The best of a few parameters, by `minimise` and then `polished`."""
        objective = self.hedger.problem.objective
        near = minimise(lambda values: float(objective(errors_at(self.rough, values))), start.tolist(), steps.tolist())
        return self.polished(errors_at, np.array(near), steps)

    def errors(self, rule_of: Callable[[Plan], Rule]) -> Floats:
        parts = (
            unroll(rule_of(plan), scenario.ledger, 1.0, self.hedger.sees_carried)[1] for scenario, plan in self.plans
        )
        return np.concatenate(list(parts), dtype=float)

    def errors_without_bets(self, rule_of: Callable[[Plan], Rule]) -> Floats:
        """Less their mean before costs, so that collecting a rich premium counts for nothing. No option is fresh."""
        errors, before_costs = [], []
        for scenario, plan in self.plans:
            holdings, own = unroll(rule_of(plan), scenario.ledger, 1.0, self.hedger.sees_carried)
            errors.append(own)
            before_costs.append(scenario.ledger.before_costs(holdings))
        return np.concatenate(errors, dtype=float) - np.concatenate(before_costs, dtype=float).mean()

    def risk(self, rule_of: Callable[[Plan], Rule]) -> float:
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


def descend(
    errors_at: Callable[[Floats], Floats],
    risk: RiskMeasure,
    start: Floats,
    steps: Floats,
    rounds: Sequence[float] = ROUNDS,
) -> Floats:
    """The parameters with the least risk, where there are too many for `minimise`. A step of 0 holds a value.

    Each round finds how every path's error moves with each parameter, up and down apart, since costs have a kink.
    The risk of that model is cheap to minimise, and the true errors then say how far to follow it.
    """
    from scipy.optimize import minimize

    point, errors = start, errors_at(start)
    axes = np.diag(steps)[np.flatnonzero(steps)]
    for scale in rounds:
        moves = scale * np.concatenate([axes, -axes])
        effects = np.array([errors_at(point + move) - errors for move in moves])
        unit = abs(risk(1.1 * errors) - risk(errors)) or 1.0
        model = partial(_risk_and_slopes, risk, errors, effects, unit)
        bounds = [(0, TRUST)] * len(moves)
        best = minimize(model, np.zeros(len(moves)), jac=True, bounds=bounds, options={"maxiter": 30}).x @ moves
        tried = [(point + share * best, errors_at(point + share * best)) for share in (1.0, 0.5, 0.2)]
        point, errors = min([(point, errors), *tried], key=lambda each: risk(each[1]))
    return point


def _risk_and_slopes(
    risk: RiskMeasure, errors: Floats, effects: Floats, unit: float, shares: Floats
) -> tuple[float, Floats]:
    """Of `errors + shares @ effects`, in units that suit the optimiser's tolerances."""
    moved, nudge = errors + shares @ effects, 1e-4
    level = risk(moved)
    slopes = np.array([risk(moved + nudge * effect) - level for effect in effects]) / nudge
    return level / unit, slopes / unit
