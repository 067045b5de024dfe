"""`least-squares` on several underlyings. Its ladder is a cloud of their joint moves, so it sees cross gammas too."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import Any, Self

import numpy as np

from agents.hedger import Rule
from agents.rules.deltas import Value
from agents.rules.joint.shares import Across, SharesPlan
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


@lru_cache(maxsize=FEW)
def cloud(size: int) -> tuple[Floats, Floats, Floats]:
    """Uncorrelated moves of variance 1, (size, n_points); their chances under Student's t; and volatilities' sides."""
    from scipy.stats import norm, qmc  # slow to import

    half = WIDENING * norm.ppf(qmc.Halton(size, rng=0).random(POINTS_EACH * size + 1)).T
    moves, sides = np.hstack([half, -half]), np.resize([1.0, -1.0, -1.0, 1.0, 1.0], half.shape)
    squares = (moves**2).sum(0)
    chances = (1 + squares / DEGREES) ** (-(DEGREES + size) / 2) * np.exp(squares / (2 * WIDENING**2))
    chances /= chances.sum()
    sizes, directions = np.linalg.eigh(moves * chances @ moves.T)
    sides = np.hstack([sides, sides])
    return directions / sizes**0.5 @ directions.T @ moves, chances, sides - (sides @ chances)[:, None]


def _on_one_date(problem: JointProblem, valuation: Revaluation, steps: int, state: State) -> Regression:
    calendar, (moves, chances, sides) = problem.calendar, cloud(len(problem.underlyings))
    ahead = np.minimum(steps, steps_to_next_date(problem, state) - valuation.margin).clip(0)
    length, time_left = np.maximum(ahead, 0.5), state.time_left - calendar.years_ahead(state.time_left, ahead)
    root_years, vols, own = calendar.years_ahead(state.time_left, length) ** 0.5, problem.stacked(state).vols, {}
    for place, (name, part) in enumerate(problem.by_underlying.items()):
        columns = problem.underlyings.root[place] @ moves, chances, sides[place]
        rungs, total_vol = Rungs(*(each[:, None].astype(np.float32) for each in columns)), vols[place] * root_years
        price = state.underlyings[name].price * np.exp(total_vol * (rungs.moves - total_vol / 2))
        own[name] = with_vol_moved(
            part, replace(state.underlyings[name], price=price, time_left=time_left), root_years, rungs
        )
    later = problem.book.counting_today(problem.with_underlyings(replace(state, time_left=time_left), own), calendar)
    hedges = (
        each.value(own[str(each.underlying)], problem.by_underlying[str(each.underlying)].market)
        for each in problem.held_options
    )
    shares = [own[problem.underlyings.names[place]].forward for place in problem.traded]
    values = stack([*shares, valuation.value(later), *hedges], 0)
    values -= rungs.chances.T @ values
    values *= rungs.chances**0.5
    for _ in shares:  # Gram and Schmidt's projection
        share, values = values[0], values[1:]
        values -= (np.einsum("rp,krp->kp", share, values) / (np.einsum("rp,rp->p", share, share) + 1e-9))[
            :, None
        ] * share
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
        return {
            "horizon_days": self.horizon * self.problem.calendar.rebalance_days,
            "penalty": self.penalty,
        } | super().tuned

    def _plan(self, horizon: int, state: State) -> tuple[SharesPlan, Floats]:
        on_one_date = partial(_on_one_date, self.problem, Revaluation.of(self.problem, self.value), horizon)
        return state.once(("shares", self), lambda: self.plan(state)), where_owed(
            self.problem, state, on_one_date
        ).covariance

    def _rule(self, plan: tuple[SharesPlan, Floats], penalty: float, *band: Any) -> Rule:
        shares, covariance = plan
        aim, inertia = response(self.problem, shares.state, covariance, penalty)

        def units(row: int, held: Floats) -> dict[int, Floats]:
            wanted = aim[:, row] + np.einsum("ijp,jp->ip", inertia[:, :, row], held[self._places])
            return dict(zip(self._places, wanted, strict=True))

        return self.band_rule(shares, *band, units)

    def rule(self, state: State) -> Rule:
        return self._rule(
            self._plan(self.horizon, state), self.penalty, self.risk_aversion, self.patience, self.adjustments
        )

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Take the best horizon and penalty for the objective, and then the band and the adjustments."""
        scenarios, band = list(scenarios), (self.risk_aversion, self.patience, self.adjustments)
        trials = {each: Trial(self, partial(self._plan, each), scenarios).rough for each in horizons_of(self.problem)}
        self.horizon, self.penalty = min(
            product(trials, PENALTIES),
            key=lambda each: trials[each[0]].risk(lambda plan: self._rule(plan, each[1], *band)),
        )
        none = np.zeros(0)
        self.search(
            trials[self.horizon], lambda plan, _, *own: self._rule(plan, self.penalty, *own), none, none, adjusts=True
        )
        return self
