"""Paths resampled from one price history."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hedging_env.arrays import Floats
from hedging_env.markets.base import Market, Paths, compound
from hedging_env.markets.lognormal import black_scholes_call
from hedging_env.terms import History

if TYPE_CHECKING:
    from hedging_env.settings import Settings

MEAN_BLOCK_DAYS = 5
"""Longer blocks keep more of the history's order; shorter ones leave less to memorise."""

NEIGHBOURS = 0.025
"""A new block starts within this share of the dates, by volatility rank, of where the last ended."""

TRAILING_MEMORY = 30
"""Days of memory in the trailing volatility; RiskMetrics' 0.94 is 16, its monthly 0.97 is 33."""


def trailing_vol(log_returns: Floats, days_per_year: float, start: float) -> Floats:
    """Exponentially weighted volatility known at each of the len(log_returns) + 1 closes."""
    keep = np.exp(-1 / TRAILING_MEMORY)
    variances = [start**2]
    for squared in (log_returns**2 * days_per_year).tolist():
        variances.append(keep * variances[-1] + (1 - keep) * squared)
    return np.sqrt(np.maximum(variances, 1e-6))


@lru_cache(maxsize=4)
def _tables(history: History, days_per_year: float) -> tuple[Floats, Floats, NDArray[np.intp], NDArray[np.intp]]:
    """Drift-free log returns, the volatility known before each, and the dates' order and rank by it."""
    returns = np.array(history.log_returns)
    if history.quotes is None:
        vols = trailing_vol(returns, days_per_year, history.vol(days_per_year))[:-1]
    else:
        vols = np.array(history.quotes)
    order = np.argsort(vols, kind="stable")
    return returns - np.log(np.exp(returns).mean()), vols, order, np.argsort(order)


def simulate_history(settings: "Settings", n_paths: int, rng: np.random.Generator) -> Paths:
    """A stationary bootstrap whose blocks join at dates of like volatility, which keeps clustering.

    Every date is equally likely at every step, so the mean return is `drift`, not the sample's.
    """
    assert settings.history is not None
    returns, vols, order, rank = _tables(settings.history, settings.days_per_year)
    size, reach = len(returns), max(1, round(NEIGHBOURS * len(returns)))
    dates = np.empty((settings.days + 1, n_paths), dtype=np.intp)
    dates[0] = rng.integers(size, size=n_paths)
    for day in range(settings.days):
        following = (dates[day] + 1) % size
        near = (rank[following] + rng.integers(-reach, reach + 1, n_paths)) % (2 * size)
        near = np.minimum(near, 2 * size - 1 - near)  # reflecting at the ends keeps ranks uniform
        dates[day + 1] = np.where(rng.random(n_paths) < 1 / MEAN_BLOCK_DAYS, order[near], following)
    every = round(settings.rebalance_days)
    prices = compound(settings.spot, returns[dates[:-1]] + settings.drift / settings.days_per_year, every)
    return Paths(prices, quotes=None if settings.history.quotes is None else vols[dates[::every]].T)


# A history has no risk-neutral measure of its own, so options are priced as the desk would quote them.
HISTORY = Market(simulate_history, black_scholes_call)
