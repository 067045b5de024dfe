"""`least-squares` on several underlyings. Its ladder is a cloud of their joint moves, so it sees cross gammas too."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import Self

import numpy as np
from scipy.special import ndtri

from agents.hedger import Rule
from agents.rules.deltas import Value
from agents.rules.joint.shares import Across, SharesParameters, SharesPlan
from agents.rules.ladder import DEGREES, Regression, Revaluation, Rungs, steps_to_next_date, where_owed, with_vol_moved
from agents.rules.least_squares import PENALTIES, USUAL_PENALTY, horizons_of, response
from agents.rules.tuning import Trial
from hedging_env.basics.arrays import Floats, stack
from hedging_env.basics.state import State
from hedging_env.parts.instruments.listing import MAX_INSTRUMENTS
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.market import FEW
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

POINTS_EACH, WIDENING = 5, 1.5
"""The cloud's pairs of opposite points for each underlying, and one more; and their spread before they are weighted."""

PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


@lru_cache(maxsize=FEW)
def cloud(size: int) -> tuple[Floats, Floats, Floats]:
    """The prices' moves and the volatilities' own, (size, n_points), and between them the points' chances.

    The chances are those of Student's t. Under them all the moves are uncorrelated, with a variance of 1.
    """
    evenly = np.outer(np.sqrt(PRIMES[: 2 * size]), np.arange(1, POINTS_EACH * size + 2)) % 1  # Richtmyer's sequence
    half = ndtri(evenly.clip(0.01, 0.99))
    points = np.hstack([half, -half])
    squares = WIDENING**2 * (points[:size] ** 2).sum(0)
    chances = (1 + squares / DEGREES) ** (-(DEGREES + size) / 2) * np.exp(squares / (2 * WIDENING**2))
    chances /= chances.sum()
    points = np.linalg.solve(np.linalg.cholesky(points * chances @ points.T), points)
    return points[:size], chances, points[size:]


def _in_the_cloud(problem: JointProblem, state: State, time_left: Floats, root_years: Floats) -> State:
    """The states at a later time, with a row for each point."""
    (moves, chances, sides), vols, later = cloud(len(problem.underlyings)), problem.stacked(state).vols, {}
    for place, (name, part) in enumerate(problem.by_underlying.items()):
        columns, own = (problem.underlyings.root[place] @ moves, chances, sides[place]), state.underlyings[name]
        rungs, total_vol = Rungs(*(each[:, None].astype(np.float32) for each in columns)), vols[place] * root_years
        own = replace(own, price=own.price * np.exp(total_vol * (rungs.moves - total_vol / 2)), time_left=time_left)
        later[name] = with_vol_moved(part, own, root_years, rungs)
    moved = problem.with_underlyings(replace(state, time_left=time_left), later)
    return problem.book.counting_today(moved, problem.calendar)


def _on_clouds(problem: JointProblem, valuation: Revaluation, steps: int, state: State) -> Regression:
    """The covariance alone, of what all the stocks leave."""
    calendar, chances = problem.calendar, cloud(len(problem.underlyings))[1].astype(np.float32)
    ahead = np.minimum(steps, steps_to_next_date(problem, state) - valuation.margin).clip(0)
    length, time_left = np.maximum(ahead, 0.5), state.time_left - calendar.years_ahead(state.time_left, ahead)
    later = _in_the_cloud(problem, state, time_left, calendar.years_ahead(state.time_left, length) ** 0.5)
    rows = [*(problem.of_instrument(k, later)[1].forward for k in problem.stocks), valuation.value(later)]
    for option in problem.held_options:
        part, own = problem.of_instrument(problem.instruments.index(option), later)
        rows.append(option.value(own, part.market))
    values = stack(rows, 0)
    values = (values - (chances @ values)[:, None]) * chances[:, None] ** 0.5
    for _ in problem.stocks:  # Gram and Schmidt's projection
        share, values = values[0], values[1:]
        slopes = np.einsum("rp,krp->kp", share, values) / (np.einsum("rp,rp->p", share, share) + 1e-9)
        values -= slopes[:, None] * share
    return Regression(0 * values[:, 0], np.einsum("arp,brp->abp", values, values) / length)


class JointLeastSquares(Across):
    """The options by `response`, and the minimum-variance shares against the deltas that they leave."""

    def __init__(self, settings: Settings, value: Value | None = None) -> None:
        super().__init__(settings, value)
        self.horizon, self.penalty = 1, USUAL_PENALTY
        self._places = [self.problem.instruments.index(each) for each in self.problem.held_options]

    @staticmethod
    def applies(problem: Problem) -> bool:
        """The cloud grows with the underlyings, and each point prices the book."""
        return 0 < len(problem.held_options) <= MAX_INSTRUMENTS and len(problem.by_underlying) <= FEW

    @property
    def tuned(self) -> dict[str, float]:
        days = self.horizon * self.problem.calendar.rebalance_days
        return {"horizon_days": days, "penalty": self.penalty} | super().tuned

    def _plan(self, horizon: int, state: State) -> tuple[SharesPlan, Floats]:
        """The shares' own, and the covariance."""
        on_block = partial(_on_clouds, self.problem, Revaluation.of(self.problem, self.value), horizon)
        n_points = len(cloud(len(self.problem.underlyings))[1])
        # A state that held its own plan would wait for the garbage collector, with all its arrays.
        shares = SharesPlan(state, *state.once(("shares", self), lambda: self.plan(state)[1:]))
        return shares, where_owed(self.problem, state, on_block, n_points).covariance

    def _rule(self, plan: tuple[SharesPlan, Floats], parameters: SharesParameters, penalty: float) -> Rule:
        shares, covariance = plan
        aim, inertia = response(self.problem, shares.state, covariance, penalty)

        def units(row: int, held: Floats) -> dict[int, Floats]:
            wanted = aim[:, row] + np.einsum("ijp,jp->ip", inertia[:, :, row], held[self._places])
            return dict(zip(self._places, wanted, strict=True))

        return self.shares_rule(shares, parameters, units)

    def rule_with(self, plan: tuple[SharesPlan, Floats], parameters: SharesParameters, more: Floats) -> Rule:
        return self._rule(plan, parameters, self.penalty)

    def rule(self, state: State) -> Rule:
        return self._rule(self._plan(self.horizon, state), self.parameters, self.penalty)

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Take the best horizon and penalty for the objective, and then the band and the adjustments."""
        scenarios = list(scenarios)
        trials = {each: Trial(self, partial(self._plan, each), scenarios).rough for each in horizons_of(self.problem)}

        def risk(horizon: int, penalty: float) -> float:
            return trials[horizon].risk(partial(self._rule, parameters=self.parameters, penalty=penalty))

        self.horizon, self.penalty = min(product(trials, PENALTIES), key=lambda each: risk(*each))
        self.search(trials[self.horizon])
        return self
