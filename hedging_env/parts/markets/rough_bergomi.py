"""Rough Bergomi with a flat forward variance (Bayer, Friz and Gatheral).

v_t = vol^2 exp(eta Y_t - eta^2 t^2H / 2), where Y_t = sqrt(2H) int_0^t (t - s)^(H - 1/2) dZ_s and
corr(Z, W) = rho. At H = 1/2, eta has the same meaning as under SABR.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from pydantic import Field
from scipy.special import hyp2f1

from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import MAX_STEPS, Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.model import LognormalVol, compound
from hedging_env.parts.markets.sources import Driven


@lru_cache(maxsize=8)
def _volterra_loadings(total: int, hurst: float) -> tuple[Floats, Floats]:
    """Y at times 1..total as loadings on Z's unit steps and on independent normals, exactly."""
    times = np.arange(1.0, total + 1)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    power = hurst + 0.5
    covariance = 2 * hurst / power * early**power * late ** (power - 1)
    covariance *= hyp2f1(1 - power, 1, power + 1, early / late)
    lag = np.subtract.outer(times, times)
    on_steps = (2 * hurst) ** 0.5 / power * (np.maximum(lag + 1, 0) ** power - np.maximum(lag, 0) ** power)
    rest = covariance - on_steps @ on_steps.T + 1e-9 * np.eye(total)  # singular at H = 1/2
    return on_steps, np.linalg.cholesky(rest)


class RoughBergomi(LognormalVol, Driven):
    """A rough volatility.

    It is too noisy to stand for an implied one, so classical hedgers use `vol`.
    """

    name = "rough-bergomi"

    hurst: float = Field(default=0.1, gt=0, le=0.5)
    """Hurst exponent."""

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return self._paths(calendar, terms, *rng.standard_normal((3, calendar.n_steps * calendar.substeps, n_paths)))

    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        vol_shock, other = self._vol_shocks_with(shocks, rng)
        return self._paths(calendar, terms, vol_shock, rng.standard_normal(shocks.shape), other)

    def _paths(self, calendar: Calendar, terms: Terms, vol_shock: Floats, rest: Floats, other: Floats) -> Paths:
        """Exact variances at steps of at most a day; the price holds each for one such step."""
        substeps = calendar.substeps
        (total, n_paths), dt = vol_shock.shape, calendar.dt / substeps
        on_steps, on_rest = _volterra_loadings(total, self.hurst)
        volterra = np.vstack([np.zeros(n_paths), on_steps @ vol_shock + on_rest @ rest]) * dt**self.hurst
        variance = (np.arange(total + 1)[:, None] * dt) ** (2 * self.hurst)
        vols = terms.vol * np.exp(self.eta * volterra / 2 - self.eta**2 * variance / 4)
        shock = self.rho * vol_shock + (1 - self.rho**2) ** 0.5 * other
        log_returns = (self.price_drift(calendar) - vols[:-1] ** 2 / 2) * dt + vols[:-1] * dt**0.5 * shock
        return Paths(compound(self.spot, log_returns, substeps), vols[::substeps].T)

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if calendar.days > MAX_STEPS:
            yield f"rough-bergomi simulates every day exactly, and is limited to {MAX_STEPS:,} days"
