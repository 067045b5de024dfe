"""Black-Scholes, and Merton's model, which adds jumps to it."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaln, xlogy

from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import spread_of, vanilla
from hedging_env.markets.base import Market, Paths, compound

if TYPE_CHECKING:
    from hedging_env.settings import Settings


def _diffusion(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Floats:
    log_returns = rng.standard_normal((settings.n_steps, n_paths))
    log_returns *= settings.vol * settings.dt**0.5
    log_returns += (settings.drift - settings.vol**2 / 2) * settings.dt
    return log_returns


def simulate_black_scholes(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Paths:
    """dS = drift S dt + vol S dW, exactly."""
    return Paths(compound(settings.spot, _diffusion(settings, n_paths, rng)))


def black_scholes_call(settings: "Settings", strike: Array) -> Array:
    return vanilla(settings.spot * settings.growth, strike, spread_of(settings.vol, settings.maturity)).value


def _mean_jump(settings: "Settings") -> float:
    return float(np.expm1(settings.jump_mean + settings.jump_vol**2 / 2))


def simulate_merton(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Paths:
    """Log-normal jumps at Poisson times, compensated so that the mean return stays `drift`."""
    log_returns = _diffusion(settings, n_paths, rng) - settings.jump_rate * _mean_jump(settings) * settings.dt
    counts = rng.poisson(settings.jump_rate * settings.dt, log_returns.shape)
    jumps = counts[counts > 0]
    log_returns[counts > 0] += rng.normal(jumps * settings.jump_mean, np.sqrt(jumps) * settings.jump_vol)
    return Paths(compound(settings.spot, log_returns))


def merton_call(settings: "Settings", strike: Array) -> Array:
    """Merton's series: Black-Scholes prices given the number of jumps. Jump risk earns no premium."""
    expected, jump = settings.jump_rate * settings.maturity, _mean_jump(settings)
    price = 0.0
    for count in range(int(expected + 10 * expected**0.5) + 12):
        chance = np.exp(xlogy(count, expected) - expected - gammaln(count + 1))
        forward = settings.spot * settings.growth * np.exp(count * np.log1p(jump) - expected * jump)
        spread = np.sqrt(settings.vol**2 * settings.maturity + count * settings.jump_vol**2)
        price = price + chance * vanilla(forward, strike, spread).value
    return price


def merton_total_vol(settings: "Settings") -> Array:
    """The volatility of returns, jumps included."""
    return np.sqrt(settings.vol**2 + settings.jump_rate * (settings.jump_mean**2 + settings.jump_vol**2))


BLACK_SCHOLES = Market(simulate_black_scholes, black_scholes_call)
MERTON = Market(simulate_merton, merton_call, quoted_vol=merton_total_vol)
