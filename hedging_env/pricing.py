"""The default premium: the risk-neutral price in the chosen market."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import spread_of, vanilla
from hedging_env.errors import checked_result
from hedging_env.markets import MARKETS
from hedging_env.markets.path_set import PathSet, checked_prices
from hedging_env.payoffs import PAYOFFS
from hedging_env.settings import Settings
from hedging_env.state import State

PRICING_PATH_STEPS = 6_000_000
"""200,000 paths of 30 steps: a standard error near 0.001 on a premium near 3."""

_CHUNKS = 25


def quoted_vol(settings: Settings) -> Array:
    """The constant Black-Scholes volatility that stands for the market."""
    formula = None if MARKETS.is_missing(settings.market) else MARKETS.get(settings.market).quoted_vol
    return settings.vol if formula is None else formula(settings)


def formula_premium(settings: Settings) -> Array:
    """The premium in closed form, or None where market or payoff has no formula."""
    call_price, replicate = MARKETS.get(settings.market).call_price, PAYOFFS.get(settings.payoff).replicate
    if call_price is None or replicate is None:
        return None
    return settings.quantity * replicate(lambda strike: call_price(settings, strike), settings) / settings.growth


def _pricing_paths(settings: Settings) -> Iterator[Floats]:
    market = MARKETS.get(settings.market)
    if isinstance(market, PathSet):
        yield from np.array_split(settings.spot * market.rows("train"), _CHUNKS)
        return
    neutral = settings.model_copy(update={"drift": settings.rate})
    rng = np.random.default_rng([0, 4])  # fixed, so that equal settings have equal premiums
    n_paths = max(PRICING_PATH_STEPS // max(settings.n_steps, settings.days, 30), 20_000) // _CHUNKS
    for _ in range(_CHUNKS):
        yield checked_prices(market.draw(neutral, n_paths, rng, "train", 0).prices, settings.n_steps)


def monte_carlo_premium(settings: Settings) -> float:
    """The mean payoff, with the gains of holding the stock and of a delta hedge as controls.

    Both gains have mean 0 in a risk-neutral market. So the controls cut the noise, and also take out
    the drift of a user's paths that were not made risk-neutral.
    """
    payoff = PAYOFFS.get(settings.payoff)
    time_left = np.arange(settings.n_steps, -1, -1) * settings.dt
    amounts, controls = [], []
    for prices in _pricing_paths(settings):
        running = None if payoff.running is None else payoff.running(prices, settings)
        state = State(time_left, prices, settings.strike, quoted_vol(settings), 0.0, settings.rate, running)
        if payoff.greeks is None:
            delta = vanilla(state.forward, settings.strike, spread_of(state.vol, time_left)).delta
        else:
            delta = payoff.greeks(state, settings).delta
        moves = np.diff(state.forward, axis=1)
        amounts.append(checked_result("payoff", payoff.amount(prices, settings), (len(prices),)))
        controls.append(np.column_stack([np.ones(len(prices)), moves.sum(1), (delta[:, :-1] * moves).sum(1)]))
    intercept = np.linalg.lstsq(np.concatenate(controls), np.concatenate(amounts), rcond=None)[0][0]
    return float(settings.quantity * intercept / settings.growth)


@lru_cache(maxsize=64)
def fair_premium(settings: Settings) -> float:
    """The risk-neutral price of the whole quantity: by formula if there is one, else Monte Carlo.

    >>> round(fair_premium(Settings()), 6)
    2.752417
    """
    premium = formula_premium(settings)
    return monte_carlo_premium(settings) if premium is None else float(premium)
