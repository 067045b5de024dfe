"""How paths count in training: equal say for every problem in a range, and none for a bet on a mispricing."""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, normal_cdf
from hedging_env.basics.black_scholes import d1, total_vol_of
from hedging_env.parts.payoffs.european import Vanilla
from hedging_env.paths.scenario import Scenario

PATHS_PER_TERM = 16
"""The fewest for each term of a regression."""


def error_scales(scenario: Scenario) -> Floats | None:
    """Roughly the root MSHE of each path's own problem, or None if errors should count as they are.

    Unweighted, a high volatility with a high cost would own the loss. The scales depend only on terms
    that the policy is shown, so dividing by them leaves each problem's optimum where it was.
    """
    problem, terms, calendar = scenario.problem, scenario.known_terms, scenario.calendar
    ranges, spot, claim = problem.ranges, problem.market.spot, problem.book.claim
    shown = problem.strike_varies or (not ranges.hidden and (ranges.vol or ranges.cost))
    if not (shown and problem.objective.squared and isinstance(claim, Vanilla) and problem.book.single_expiry):
        return None
    forward = spot * np.exp(calendar.carry * calendar.years)
    moneyness = d1(forward, terms.strike, total_vol_of(terms.vol, calendar.years))
    at_the_money = np.exp(-(moneyness**2) / 2)
    delta = normal_cdf((claim.sign or terms.sign) * moneyness)
    # Derman and Kamal's 0.35 vol sqrt(dt) at the money, and a round trip of the hedge plus rebalancing.
    noise = 0.35 * terms.vol * calendar.dt**0.5 * np.sqrt(at_the_money + 0.01)
    fees = terms.cost * (1.5 * delta + at_the_money)
    return np.broadcast_to(spot * np.hypot(noise, fees), scenario.n_paths).copy()


class Mispricing(NamedTuple):
    """What a market's rich or cheap options add to the errors on average, given what is known at the start.

    It is taken out of them. What is left has the mean of the trading costs alone, so a squared error becomes the
    variance plus the squared mean cost. No trade then pays for its mean gain, or for burning a rich premium.

    `dual.T @ values` are the coefficients of the regression of values on the columns of `basis` (n_paths, n_terms).
    """

    basis: Array
    dual: Array

    @classmethod
    def of(cls, scenario: Scenario, scales: Floats | None) -> "Mispricing | None":
        """None in a market whose prices are fair. Paths count as they do under `error_scales`."""
        if not (factors := scenario.mispricing_factors()):
            return None
        terms = [ones := np.ones(scenario.n_paths), *factors]
        design = np.column_stack(terms[: 1 + scenario.n_paths // PATHS_PER_TERM])
        scales = ones if scales is None else scales
        directions, sizes, _ = np.linalg.svd(design / (np.abs(design).max(axis=0) + 1e-30), full_matrices=False)
        directions = directions[:, sizes > 1e-6 * sizes[0]]
        return cls(*(np.asarray(directions * each[:, None], np.float32) for each in (scales, 1 / scales)))

    def without(self, errors: Array, before_costs: Array) -> Array:
        return errors - self.basis @ (self.dual.T @ before_costs)
