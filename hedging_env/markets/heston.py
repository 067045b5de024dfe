"""Heston: dS = drift S dt + sqrt(v) S dW, dv = kappa (theta - v) dt + xi sqrt(v) dZ, v0 = vol^2."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr

from hedging_env.arrays import Array, Floats, at_least
from hedging_env.markets.base import Market, Paths, compound, fine_grid
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings

SWITCH = 1.5
"""Andersen's ratio of variance to squared mean at which the exponential branch takes over."""


def _theta(settings: "Settings") -> Array:
    return settings.vol**2 if settings.theta is None else settings.theta


def _next_variance(mean: Floats, ratio: Floats, shock: Floats, tilt: float) -> tuple[Floats, Floats]:
    """A draw with the given mean and variance / mean^2, and log E[exp(tilt * draw)]."""
    inverse = 2 / np.minimum(ratio, SWITCH)
    shift = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    scale = mean / (1 + shift)
    quadratic = scale * (np.sqrt(shift) + shock) ** 2
    log_quadratic = tilt * shift * scale / (1 - 2 * tilt * scale) - np.log1p(-2 * tilt * scale) / 2

    positive = 2 / (np.maximum(ratio, SWITCH) + 1)  # the chance that the variance is not 0
    decay = positive / mean
    exponential = np.maximum(np.log(positive) - log_ndtr(-shock), 0.0) / decay
    log_exponential = np.log1p(positive * tilt / (decay - tilt))
    low = ratio <= SWITCH
    return np.where(low, quadratic, exponential), np.where(low, log_quadratic, log_exponential)


def simulate_heston(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Paths:
    """Andersen's quadratic-exponential scheme with its martingale correction.

    It matches the variance's first two moments and its mass at 0, so it stays sound when the
    Feller condition 2 kappa theta >= xi^2 fails.
    """
    substeps, total, dt = fine_grid(settings)
    kappa, theta, xi, rho = settings.kappa, _theta(settings), settings.xi, settings.rho
    keep = np.exp(-kappa * dt)
    on_next = dt / 2 * (kappa * rho / xi - 0.5) + rho / xi
    own = dt / 2 * (1 - rho**2)
    variance_shocks, log_returns = rng.standard_normal((2, total, n_paths))
    variances = np.empty((total + 1, n_paths))
    variances[0] = settings.vol**2
    for step in range(total):
        now = variances[step]
        mean = theta + (now - theta) * keep
        spread = xi**2 * (1 - keep) / kappa * (now * keep + theta * (1 - keep) / 2)
        after, correction = _next_variance(mean, spread / mean**2, variance_shocks[step], on_next + own / 2)
        log_returns[step] *= np.sqrt(own * (now + after))
        log_returns[step] += settings.drift * dt - correction - own / 2 * now + on_next * after
        variances[step + 1] = after
    vols = np.sqrt(np.maximum(variances[::substeps], 1e-8))  # a hedger divides by the volatility
    return Paths(compound(settings.spot, log_returns, substeps), vols.T)


def heston_call(settings: "Settings", strike: Array) -> Array:
    """Lewis's integral, with the characteristic function in its branch-safe form."""
    from scipy.integrate import quad_vec  # slow to import, and only this market needs it

    kappa, xi, time = settings.kappa, settings.xi, settings.maturity
    forward = settings.spot * settings.growth

    def integrand(u: float) -> Array:
        pull = kappa - settings.rho * xi * (0.5 + 1j * u)
        root = np.sqrt(pull**2 + xi**2 * (u**2 + 0.25))
        ratio, fade = (pull - root) / (pull + root), np.exp(-root * time)
        on_theta = kappa * ((pull - root) * time - 2 * np.log((1 - ratio * fade) / (1 - ratio)))
        on_start = (pull - root) * (1 - fade) / (1 - ratio * fade)
        exponent = (on_theta * _theta(settings) + on_start * settings.vol**2) / xi**2
        return np.exp(exponent + 1j * u * np.log(forward / strike)).real / (u**2 + 0.25)

    integral = quad_vec(integrand, 0, np.inf, epsabs=1e-11, epsrel=1e-11, norm="max")[0]
    return forward - np.sqrt(forward * strike) / np.pi * integral


def expected_vol(state: State, settings: "Settings") -> Array:
    """Root of the mean variance expected until expiry."""
    pull = at_least(settings.kappa * state.time_left, 1e-12)
    theta = _theta(settings)
    return np.sqrt(theta - (state.vol**2 - theta) * np.expm1(-pull) / pull)


HESTON = Market(simulate_heston, heston_call, expected_vol, latent_vol=True)
