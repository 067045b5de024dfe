"""The exact optimum on two Black-Scholes underlyings with no drift, rate or cost, for a claim with a formula.

With V the value and C the covariance of the log prices over a step, the next value's covariance with price i is
S_i (V(S exp(C[:, i])) - V(S)). The best holdings are the regression of the next value on the prices that are traded.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, owens_t

from agents import Hedger
from agents.hedger import Rule
from hedging_env import Settings
from hedging_env.basics.arrays import Floats
from hedging_env.basics.black_scholes import vanilla
from hedging_env.basics.state import State

Formula = Callable[[Floats, Floats, Floats, float], Floats]
"""Of the prices (2, ...), the years left, the annual covariance, and the strike."""


def both_below(h: Floats, k: Floats, rho: float) -> Floats:
    """The bivariate normal distribution, by Owen's T."""
    h, k, rest = np.where(h == 0, 1e-12, h), np.where(k == 0, 1e-12, k), (1 - rho**2) ** 0.5
    corners = owens_t(h, (k - rho * h) / (h * rest)) + owens_t(k, (h - rho * k) / (k * rest))
    return (ndtr(h) + ndtr(k)) / 2 - corners - (h * k < 0) / 2


def _of_the_ratio(covariance: Floats) -> float:
    return float(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]) ** 0.5


def margrabe(prices: Floats, years: Floats, covariance: Floats, strike: float = 0.0) -> Floats:
    """A call on the spread, struck at 0."""
    return vanilla(prices[0], prices[1], _of_the_ratio(covariance) * years**0.5).value


def stulz(prices: Floats, years: Floats, covariance: Floats, strike: float) -> Floats:
    """A put on the worst."""
    vols, apart, root = np.diag(covariance) ** 0.5, _of_the_ratio(covariance), years**0.5
    rho = covariance[0, 1] / vols.prod()
    upper = [np.log(prices[i] / strike) / (vols[i] * root) + vols[i] * root / 2 for i in (0, 1)]
    value = strike * (1 - both_below(upper[0] - vols[0] * root, upper[1] - vols[1] * root, rho))
    for i, j in ((0, 1), (1, 0)):
        lead = np.log(prices[j] / prices[i]) / (apart * root) - apart * root / 2
        value -= prices[i] * both_below(-upper[i], lead, (vols[i] - rho * vols[j]) / apart)
    return value


def call_on_the_first(prices: Floats, years: Floats, covariance: Floats, strike: float) -> Floats:
    return vanilla(prices[0], strike, (covariance[0, 0] * years) ** 0.5).value


class JointOptimum(Hedger):
    def __init__(self, settings: Settings, formula: Formula) -> None:
        super().__init__(settings)
        self.formula, underlyings = formula, self.problem.underlyings
        self.covariance = underlyings.of_returns * np.outer(underlyings.vols, underlyings.vols)

    def rule(self, state: State) -> Rule:
        prices, traded = np.array([each.price for each in state.underlyings.values()]), list(self.problem.traded)
        step = self.covariance * self.settings.dt

        def value(growth: Floats) -> Floats:
            return self.formula(prices * growth[:, None, None], state.time_left, self.covariance, self.settings.strike)

        gains = np.array([value(np.exp(step[:, i])) for i in traded]) - value(np.ones(2))
        holdings = np.tensordot(np.linalg.inv(np.expm1(step[np.ix_(traded, traded)])), gains, 1) / prices[traded]
        return lambda row, held, wealth: holdings[:, row]
