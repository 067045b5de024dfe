"""Heston: dS = drift S dt + sqrt(v) S dW, dv = kappa (theta - v) dt + xi sqrt(v) dZ, v0 = vol^2."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import log_ndtr

from hedging_env.basics.arrays import Array, Floats, Numbers, at_least, exp, namespace
from hedging_env.basics.black_scholes import total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.calibrated import RHO_SEARCH, VOL_SEARCH, Calibrated, Search
from hedging_env.parts.markets.fourier import CallTable, calls_by_quadrature
from hedging_env.parts.markets.model import Correlated, compound
from hedging_env.parts.markets.pricers import squares_of
from hedging_env.parts.markets.sources import Driven
from hedging_env.parts.markets.volatility import Smile

SWITCH = 1.5
"""Andersen's ratio of variance to squared mean at which the exponential branch takes over."""


def _next_variance(mean: Floats, ratio: Floats, shock: Floats, exponent: float) -> tuple[Floats, Floats]:
    """A draw with the given mean and variance / mean^2, and log E[exp(exponent * draw)]."""
    inverse = 2 / np.minimum(ratio, SWITCH)
    shift = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    scale = mean / (1 + shift)
    draw = scale * (np.sqrt(shift) + shock) ** 2
    room = 1 - 2 * exponent * scale
    log_mean = exponent * shift * scale / room - np.log(room) / 2

    high = np.flatnonzero(ratio > SWITCH)
    positive = 2 / (ratio[high] + 1)  # the chance that the variance is not 0
    decay = positive / mean[high]
    draw[high] = np.maximum(np.log(positive) - log_ndtr(-shock[high]), 0.0) / decay
    log_mean[high] = np.log1p(positive * exponent / (decay - exponent))
    return draw, log_mean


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
        """Andersen's quadratic-exponential scheme with its martingale correction.

        It matches the variance's first two moments and its mass at 0, so it stays sound when the
        Feller condition 2 kappa theta >= xi^2 fails. `log_returns` starts as the price's own shocks.
        """
        substeps = calendar.substeps
        (total, n_paths), dt = log_returns.shape, calendar.dt / substeps
        kappa, theta, xi, rho = self.kappa, self._theta(terms.vol), self.xi, self.rho
        keep = math.exp(-kappa * dt)
        on_next = dt / 2 * (kappa * rho / xi - 0.5) + rho / xi
        own = dt / 2 * (1 - rho**2)
        variances = np.empty((total + 1, n_paths))
        variances[0] = terms.vol**2
        for step in range(total):
            now = variances[step]
            mean = now * keep + theta * (1 - keep)
            spread = xi**2 * (1 - keep) / kappa * (mean - theta * (1 - keep) / 2)
            after, correction = _next_variance(mean, spread / mean**2, variance_shocks[step], on_next + own / 2)
            log_returns[step] *= np.sqrt(own * (now + after))
            log_returns[step] += self.price_drift(calendar) * dt - correction - own / 2 * now + on_next * after
            variances[step + 1] = after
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
        forward, strike, vol = np.broadcast_arrays(forward, np.asarray(strike, forward.dtype), vol)
        marks = np.maximum(forward - strike, 0)
        table = _tables(self.model_copy(update={"spot": 1.0, "drift": 0.0}))  # neither matters to a table
        for row, life in enumerate(np.ravel(years).tolist()):
            if life > 0:
                marks[row] = table(float(f"{life:.6g}"))(forward[row], strike[row], vol[row])
        return marks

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
    return CallTable(
        lambda u, vol: market.transform(u, years, vol, theta),
        lambda vol: total_vol_of(market.option_vol(None, None, years, vol), years),
        max(market.vol, theta**0.5),
    )
