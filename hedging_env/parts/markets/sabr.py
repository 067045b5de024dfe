"""Log-normal SABR: dS = drift S dt + sigma S dW, d sigma = (eta / 2) sigma dZ, corr(W, Z) = rho."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Array, Floats, Numbers, namespace
from hedging_env.basics.black_scholes import black_call
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.calibrated import RHO_SEARCH, VOL_SEARCH, Calibrated, Search
from hedging_env.parts.markets.model import LognormalVol, compound
from hedging_env.parts.markets.pricers import squares_of
from hedging_env.parts.markets.sources import Driven
from hedging_env.parts.markets.volatility import SmileDynamics

HAGAN_PRICES, HAGAN_MARKS, MAX_WANDER = 2.0, 4.0, 16.0
"""Of eta^2 * years. Hagan's formula is an expansion in it, so past the first limit premiums are simulated,
and past the second no option is marked. Past the third a sample's mean says little about the true one."""


def smile(y: Array, rho: float) -> tuple[Array, Array]:
    """The paper's f(y) and f'(y). Both are 0/0 at the money, where a series takes over."""
    xp = namespace(y)
    near = abs(y) < (0.03 if getattr(y, "dtype", None) == xp.float32 else 1e-3)
    safe = xp.where(near, 1.0, y)
    root = (1 + rho * safe + safe**2 / 4) ** 0.5
    log_term = -xp.log((root - rho - safe / 2) / (1 - rho))
    f = safe / 2 / log_term
    slope = (1 - f / root) / (2 * log_term)
    curve = (2 - 3 * rho**2) / 48
    return xp.where(near, 1 + rho * y / 4 + curve * y**2, f), xp.where(near, rho / 4 + 2 * curve * y, slope)


class Sabr(LognormalVol, SmileDynamics, Calibrated, Driven):
    """The paper's stochastic volatility."""

    name = "sabr"
    searches: ClassVar = {"vol": VOL_SEARCH, "eta": Search(0.0, 10.0, (2.0, 1.0)), "rho": RHO_SEARCH}

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return self.driven(calendar, terms, rng.standard_normal((calendar.n_steps * calendar.substeps, n_paths)), rng)

    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        """The paper's log-Euler scheme, in steps of at most a day."""
        substeps, vol_of_vol = calendar.substeps, self.eta / 2
        dt = calendar.dt / substeps
        shock, other = shocks * dt**0.5, rng.standard_normal(shocks.shape) * dt**0.5
        vol_shock = self.rho * shock + (1 - self.rho**2) ** 0.5 * other
        vols = compound(terms.vol, vol_of_vol * vol_shock - vol_of_vol**2 * dt / 2)
        current = vols.T[:-1]
        log_returns = (self.price_drift(calendar) - current**2 / 2) * dt + current * shock
        prices = compound(self.spot, log_returns, substeps)
        return Paths(np.maximum(prices, 1e-12 * self.spot, out=prices), vols[:, ::substeps])  # a wild path underflows

    def errors(self, calendar: Calendar) -> Iterator[str]:
        wander = self.eta**2 * calendar.years
        if wander > MAX_WANDER:
            yield (
                f"eta={self.eta:g} over days={calendar.days:g} makes eta^2 * years {wander:.3g}, past the limit of "
                f"{MAX_WANDER:g}, where neither formula nor simulation prices an option; lower eta or days"
            )

    def _moneyness(self, forward: Array, strike: Array, vol: Array) -> Array:
        """The paper's M = (eta / sigma) log(K / S)."""
        return self.eta / vol * namespace(forward, strike).log(strike / forward)

    def implied_vol(self, state: State) -> Array:
        """The paper's sigma f(M): the short-expiry limit."""
        return state.vol * smile(self._moneyness(state.forward, state.strike, state.vol), self.rho)[0]

    def vol_per_price(self, state: State) -> Array:
        """The factor on vega in Bartlett's delta."""
        moneyness = self._moneyness(state.forward, state.strike, state.vol)
        f, slope = smile(moneyness, self.rho)
        return self.eta / (2 * state.forward) * (self.rho * f - (self.rho * moneyness + 2) * slope)

    def option_vol(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """Hagan's implied volatility. Prices need its term in the time left to be near martingales."""
        vol_of_vol, rho = self.eta / 2, self.rho
        ageing = rho * vol_of_vol * vol / 4 + (2 - 3 * rho**2) * vol_of_vol**2 / 24
        return vol * smile(self._moneyness(forward, strike, vol), rho)[0] * (1 + ageing * years)

    def vol_shocks(self, vol: Array) -> tuple[Array, float]:
        return self.eta / 2 * vol, self.rho

    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        return black_call(forward, strike, years, self.option_vol(forward, strike, years, vol))

    def is_accurate(self, years: float) -> bool:
        return self.eta**2 * years <= HAGAN_PRICES

    def why_no_marks(self, years: float) -> str | None:
        if self.eta**2 * years <= HAGAN_MARKS:
            return None
        return (
            f"Hagan's formula fails at eta={self.eta:g} for so long a life "
            f"(eta^2 * years is {self.eta**2 * years:.3g}; the limit is {HAGAN_MARKS:g}); lower eta or its days"
        )

    def expected_variance(self, years: Array, vol: Array) -> Array:
        growth = max((self.eta / 2) ** 2, 1e-12)
        return vol**2 * np.expm1(growth * years) / growth

    def expected_squares(self, calendar: Calendar, years: Floats, vol: Numbers) -> Floats:
        """The variance's mean grows at (eta / 2)^2, and is held for one substep at a time."""
        growth, dt = max((self.eta / 2) ** 2, 1e-12), calendar.dt / calendar.substeps
        variance = vol**2 * dt * np.expm1(growth * years) / float(np.expm1(growth * dt))
        leverage = self.rho * self.eta / 2 * vol * (calendar.dt - dt)
        return squares_of(variance, calendar, years) - leverage * variance
