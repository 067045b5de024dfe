"""Rough Bergomi with a flat forward variance (Bayer, Friz and Gatheral).

v_t = vol^2 exp(eta Y_t - eta^2 t^2H / 2), where Y_t = sqrt(2H) int_0^t (t - s)^(H - 1/2) dZ_s and
corr(Z, W) = rho. At H = 1/2, eta has the same meaning as under SABR.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import hyp2f1

from hedging_env.arrays import Floats
from hedging_env.markets.base import Market, Paths, compound, fine_grid

if TYPE_CHECKING:
    from hedging_env.settings import Settings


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


def simulate_rough_bergomi(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Paths:
    """Exact variances at steps of at most a day; the price holds each for one such step."""
    substeps, total, dt = fine_grid(settings)
    vol_shock, rest, other = rng.standard_normal((3, total, n_paths))
    on_steps, on_rest = _volterra_loadings(total, settings.hurst)
    volterra = np.vstack([np.zeros(n_paths), on_steps @ vol_shock + on_rest @ rest]) * dt**settings.hurst
    variance = (np.arange(total + 1)[:, None] * dt) ** (2 * settings.hurst)
    vols = settings.vol * np.exp(settings.eta * volterra / 2 - settings.eta**2 * variance / 4)
    shock = settings.rho * vol_shock + (1 - settings.rho**2) ** 0.5 * other
    log_returns = (settings.drift - vols[:-1] ** 2 / 2) * dt + vols[:-1] * dt**0.5 * shock
    return Paths(compound(settings.spot, log_returns, substeps), vols[::substeps].T)


# The spot volatility is too noisy to stand for an implied one, so classical hedgers use `vol`.
ROUGH_BERGOMI = Market(simulate_rough_bergomi, latent_vol=True)
