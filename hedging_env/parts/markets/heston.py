"""Heston: dS = drift S dt + sqrt(v) S dW, dv = kappa (theta - v) dt + xi sqrt(v) dZ, v0 = vol^2."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from hedging_env.basics.arrays import Array, Floats, Numbers, at_least, exp, is_long, namespace
from hedging_env.basics.black_scholes import total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.calibrated import RHO_SEARCH, VOL_SEARCH, Calibrated, Search
from hedging_env.parts.markets.fourier import CallTable, calls_by_quadrature, calls_by_table
from hedging_env.parts.markets.model import Correlated, compound
from hedging_env.parts.markets.pricers import squares_of
from hedging_env.parts.markets.sources import Driven
from hedging_env.parts.markets.volatility import Smile


class Heston(Correlated, Smile, Calibrated, Driven):
    """A variance that reverts to its mean."""

    name = "heston"
    marks_by_formula = False
    searches: ClassVar = {
        "vol": VOL_SEARCH,
        "kappa": Search(0.05, 30.0, (2.0, 6.0)),
        "theta": Search(1e-4, 9.0, (1.2, 1.0), vol_power=2),
        "xi": Search(0.01, 8.0, (0.6, 1.2)),
        "rho": RHO_SEARCH,
    }

    kappa: float = Field(default=2.0, ge=1e-4, le=100)
    """Speed of mean reversion."""
    theta: float | None = Field(default=None, ge=1e-6, le=25)
    """Long-run variance; by default vol^2."""
    xi: float = Field(default=0.5, ge=1e-3, le=10)
    """Volatility of variance."""

    def _theta(self, starting_vol: Array) -> Array:
        return starting_vol**2 if self.theta is None else self.theta

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return self._paths(calendar, terms, *rng.standard_normal((2, calendar.n_steps * calendar.substeps, n_paths)))

    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        return self._paths(calendar, terms, *self._vol_shocks_with(shocks, rng))

    def _paths(self, calendar: Calendar, terms: Terms, variance_shocks: Floats, log_returns: Floats) -> Paths:
        """By Andersen's scheme. `log_returns` starts as the price's own shocks.

        It matches the variance's first two moments and its mass at 0, so it stays sound when the
        Feller condition 2 kappa theta >= xi^2 fails.
        """
        from hedging_env.parts.markets.kernels import heston_steps

        substeps, (total, n_paths) = calendar.substeps, log_returns.shape
        variances, theta = np.empty((total + 1, n_paths)), np.full(n_paths, self._theta(terms.vol), float)
        variances[0] = terms.vol**2
        parameters = np.array([self.kappa, self.xi, self.rho, self.price_drift(calendar), calendar.dt / substeps])
        heston_steps(variances, variance_shocks, log_returns, theta, parameters)
        vols = np.sqrt(np.maximum(variances[::substeps], 1e-8))  # a hedger divides by the volatility
        return Paths(compound(self.spot, log_returns, substeps), vols.T)

    def transform(self, u: Array, years: Array, vol: Array, theta: Array) -> Array:
        """E[(S_T / F)^(1/2 + iu)], in its branch-safe form."""
        kappa, xi = self.kappa, self.xi
        pull = kappa - self.rho * xi * (0.5 + 1j * u)
        root = np.sqrt(pull**2 + xi**2 * (u**2 + 0.25))
        ratio, fade = (pull - root) / (pull + root), np.exp(-root * years)
        on_theta = kappa * ((pull - root) * years - 2 * np.log((1 - ratio * fade) / (1 - ratio)))
        on_start = (pull - root) * (1 - fade) / (1 - ratio * fade)
        return np.exp((on_theta * theta + on_start * vol**2) / xi**2)

    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        """Lewis's integral, at the start of a path."""
        from scipy.integrate import quad_vec  # slow to import, and only this market needs it

        def integrand(u: float) -> Array:
            wave = np.exp(1j * u * np.log(forward / strike))
            return (wave * self.transform(u, years, vol, self._theta(vol))).real / (u**2 + 0.25)

        integral = quad_vec(integrand, 0, np.inf, epsabs=1e-11, epsrel=1e-11, norm="max")[0]
        return forward - np.sqrt(forward * strike) / np.pi * integral

    def quick_calls(self, forward: Floats, strike: Floats, years: Floats) -> Floats:
        lives, life = np.unique(years, return_inverse=True)
        lives, vol, theta = lives[:, None], self.vol, self._theta(self.vol)
        total_vols = total_vol_of(self.option_vol(None, None, lives, vol), lives)
        return calls_by_quadrature(lambda u: self.transform(u, lives, vol, theta), total_vols, life, forward, strike)

    def call_marks(self, forward: Floats, strike: Numbers, years: Floats, vol: Numbers) -> Floats:
        lives = np.array([float(f"{life:.6g}") for life in np.ravel(years).clip(0).tolist()])
        table_of = _tables(self.model_copy(update={"spot": 1.0, "drift": 0.0}))  # neither matters to a table
        tables = [table_of(life) if life else None for life in lives.tolist()]
        lives = lives.astype(np.float32 if is_long(forward) else float)[:, None]  # long rows stay in float32
        vol = np.broadcast_to(vol, forward.shape)
        total_vol = total_vol_of(self.option_vol(None, None, lives, vol), lives)
        return calls_by_table(tables, forward, strike, total_vol, vol / (vol + self._typical_vol))

    @property
    def _typical_vol(self) -> float:
        return max(self.vol, self._theta(self.vol) ** 0.5)

    def persistence(self, years: Array) -> Array:
        pull = at_least(self.kappa * years, 1e-12)
        if namespace(pull) is np:
            return -np.expm1(-pull) / pull
        return (1 - exp(-at_least(pull, 1e-7))) / at_least(pull, 1e-7)  # ONNX has no expm1

    def option_vol(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """Root of the mean variance expected over the option's life."""
        theta = self._theta(self.vol)
        return at_least(theta + (vol**2 - theta) * self.persistence(years), 1e-12) ** 0.5

    def vol_shocks(self, vol: Array) -> tuple[Array, float]:
        return self.xi / 2, self.rho

    def expected_variance(self, years: Array, vol: Array) -> Array:
        return self.option_vol(None, None, years, vol) ** 2 * years

    def expected_squares(self, calendar: Calendar, years: Floats, vol: Numbers) -> Floats:
        """Within a step, a rising variance comes with returns of rho's sign, which the last term allows for."""
        variance = self.expected_variance(years, vol)
        return squares_of(variance, calendar, years) - self.rho * self.xi * calendar.dt / 2 * variance


@lru_cache(maxsize=3)
def _tables(market: Heston) -> Callable[[float], CallTable]:
    """A market's are all kept: every batch goes through all its lives, so with fewer each would be built again."""
    return cache(partial(_table, market))


def _table(market: Heston, years: float) -> CallTable:
    theta = market._theta(market.vol)
    return CallTable.of(
        lambda u, vol: market.transform(u, years, vol, theta),
        lambda vol: total_vol_of(market.option_vol(None, None, years, vol), years),
        market._typical_vol,
    )
