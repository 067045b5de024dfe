"""Log-normal SABR: dS = drift S dt + sigma S dW, d sigma = (eta / 2) sigma dZ, corr(W, Z) = rho."""

from typing import TYPE_CHECKING

import numpy as np

from hedging_env.arrays import Array, namespace
from hedging_env.black_scholes import spread_of, vanilla
from hedging_env.markets.base import Market, Paths, compound, fine_grid
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings


def simulate_sabr(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Paths:
    """The paper's log-Euler scheme, in steps of at most a day."""
    substeps, total, dt = fine_grid(settings)
    shock, other = rng.standard_normal((2, total, n_paths)) * dt**0.5
    vol_of_vol = settings.eta / 2
    vol_shock = settings.rho * shock + (1 - settings.rho**2) ** 0.5 * other
    vols = compound(settings.vol, vol_of_vol * vol_shock - vol_of_vol**2 * dt / 2)
    current = vols.T[:-1]
    log_returns = (settings.drift - current**2 / 2) * dt + current * shock
    return Paths(compound(settings.spot, log_returns, substeps), vols[:, ::substeps])


def smile(y: Array, rho: float) -> tuple[Array, Array]:
    """The paper's f(y) and f'(y). Both are 0/0 at the money, where a series takes over."""
    xp = namespace(y)
    near = abs(y) < 1e-3
    safe = xp.where(near, xp.ones_like(y), y)
    root = (1 + rho * safe + safe**2 / 4) ** 0.5
    log_term = -xp.log((root - rho - safe / 2) / (1 - rho))
    f = safe / 2 / log_term
    slope = (1 - f / root) / (2 * log_term)
    curve = (2 - 3 * rho**2) / 48
    return xp.where(near, 1 + rho * y / 4 + curve * y**2, f), xp.where(near, rho / 4 + 2 * curve * y, slope)


def moneyness(forward: Array, strike: Array, vol: Array, eta: float) -> Array:
    """The paper's M = (eta / sigma) log(K / S)."""
    return eta / vol * namespace(forward, strike).log(strike / forward)


def implied_vol(state: State, settings: "Settings") -> Array:
    """The paper's sigma f(M): the short-expiry limit."""
    return state.vol * smile(moneyness(state.forward, state.strike, state.vol, settings.eta), settings.rho)[0]


def hagan_vol(forward: Array, strike: Array, vol: Array, time_left: Array, settings: "Settings") -> Array:
    """Hagan's implied volatility. Prices need its term in the time left to be near martingales."""
    vol_of_vol, rho = settings.eta / 2, settings.rho
    ageing = rho * vol_of_vol * vol / 4 + (2 - 3 * rho**2) * vol_of_vol**2 / 24
    return vol * smile(moneyness(forward, strike, vol, settings.eta), rho)[0] * (1 + ageing * time_left)


def sabr_call(settings: "Settings", strike: Array) -> Array:
    forward = settings.spot * settings.growth
    vol = hagan_vol(forward, strike, settings.vol, settings.maturity, settings)
    return vanilla(forward, strike, spread_of(vol, settings.maturity)).value


SABR = Market(simulate_sabr, sabr_call, implied_vol, latent_vol=True)
