"""Merton: Black-Scholes with log-normal jumps at Poisson times. Jump risk earns no premium."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import gammaln, xlogy

from hedging_env.basics.arrays import Floats, Numbers, at_least, normal_pdf
from hedging_env.basics.black_scholes import vanilla
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.calibrated import VOL_SEARCH, Calibrated, Search
from hedging_env.parts.markets.lognormal import diffusion
from hedging_env.parts.markets.model import compound
from hedging_env.parts.markets.sources import Driven, IndependentReturns


class Merton(Calibrated, IndependentReturns, Driven):
    """Jumps, compensated so that the mean return stays the drift."""

    name = "merton"
    marks_by_formula = False
    searches: ClassVar = {
        "vol": VOL_SEARCH,
        "jump_rate": Search(0.0, 50.0, (0.5, 3.0)),
        "jump_mean": Search(-1.0, 1.0, (-0.15, 0.02)),
        "jump_vol": Search(0.0, 1.0, (0.1, 0.05)),
    }

    jump_rate: float = Field(default=2.0, ge=0, le=252)
    """Jumps a year."""
    jump_mean: float = Field(default=-0.03, ge=-2, le=2)
    """Mean log jump."""
    jump_vol: float = Field(default=0.04, ge=0, le=2)
    """Standard deviation of the log jump."""

    @property
    def _mean_jump(self) -> float:
        return math.expm1(self.jump_mean + self.jump_vol**2 / 2)

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return self.driven(calendar, terms, rng.standard_normal((calendar.n_steps, n_paths)), rng)

    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        log_returns = diffusion(self.price_drift(calendar), terms.vol, calendar, shocks)
        log_returns -= self.jump_rate * self._mean_jump * calendar.dt
        counts = rng.poisson(self.jump_rate * calendar.dt, log_returns.shape)
        jumps = counts[counts > 0]
        log_returns[counts > 0] += rng.normal(jumps * self.jump_mean, np.sqrt(jumps) * self.jump_vol)
        return Paths(compound(self.spot, log_returns))

    def return_density(self, calendar: Calendar) -> Callable[[Floats], Floats]:
        """Given the number of jumps, a step's log return is normal."""
        expected = self.jump_rate * calendar.dt
        counts = np.arange(int(expected + 10 * expected**0.5) + 12)
        chances = np.exp(xlogy(counts, expected) - expected - gammaln(counts + 1))
        drift = (self.price_drift(calendar) - self.vol**2 / 2) * calendar.dt - expected * self._mean_jump
        means, sds = drift + counts * self.jump_mean, np.sqrt(self.vol**2 * calendar.dt + counts * self.jump_vol**2)
        return lambda log_returns: normal_pdf((log_returns[:, None] - means) / sds) @ (chances / sds)

    def quoted_vol(self, vol: Numbers) -> Numbers:
        """The volatility of returns, jumps included."""
        return (vol**2 + self.jump_rate * (self.jump_mean**2 + self.jump_vol**2)) ** 0.5

    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        """Merton's series: Black-Scholes prices given the number of jumps."""
        expected, jump = self.jump_rate * years, self._mean_jump
        most = float(np.max(expected)) * max(1, 1 + jump)
        precision = np.result_type(forward)
        price: Numbers = 0.0
        for count in range(int(most + 10 * most**0.5) + 12):
            chance = np.exp(xlogy(count, expected) - expected - gammaln(count + 1)).astype(precision)
            growth = np.exp(count * math.log1p(jump) - expected * jump)
            if count > most and np.max(chance * np.maximum(growth, 1)) < np.finfo(precision).eps:
                break
            total_vol = at_least((vol**2 * years + count * self.jump_vol**2) ** 0.5, 1e-7)
            price = price + chance * vanilla(forward * growth, strike, total_vol).value
        return price

    def expected_squares(self, calendar: Calendar, years: Floats, vol: Numbers) -> Floats:
        mean = calendar.carry - vol**2 / 2 + self.jump_rate * (self.jump_mean - self._mean_jump)
        return (self.quoted_vol(vol) ** 2 + mean**2 * calendar.dt) * years
