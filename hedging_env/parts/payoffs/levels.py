"""What payoffs that watch the price against a level have in common."""

from collections.abc import Iterator

import numpy as np

from hedging_env.basics.arrays import Array, Floats, at_least, namespace, normal_cdf
from hedging_env.basics.black_scholes import d1
from hedging_env.basics.calendar import Calendar

CONTINUITY_SHIFT = 0.5826
"""Broadie, Glasserman and Kou: a level watched at steps acts like one this many step sds further."""

MARGIN = 1e-7
"""Of a level. A price that equals it must still count after rescaling, or in float32."""


def when_watched(calendar: Calendar) -> str:
    every = calendar.rebalance_days
    return "at each day's close" if every == 1 else f"every {every:g} days"


def about_watching(what: str, calendar: Calendar) -> Iterator[str]:
    """With no `watch_days`, a path is seen on the days that we trade, so how often we hedge changes the contract."""
    if calendar.watch_days is None and calendar.rebalance_days != 1:
        yield f"{what} when we trade, {when_watched(calendar)}; a daily contract needs rebalance_days=1 or watch_days=1"


def extreme(prices: Floats, direction: int) -> Floats:
    """The highest price so far if `direction` is 1, and the lowest if it is -1."""
    beyond = np.maximum if direction > 0 else np.minimum
    extremes = np.array(prices.T, order="C")
    for date in range(1, len(extremes)):  # several times faster than accumulate on this axis
        beyond(extremes[date - 1], extremes[date], out=extremes[date])
    return extremes.T


def further(level: Array, other: Array, direction: int) -> Array:
    """Whichever lies further in the direction."""
    return level + direction * at_least(direction * (other - level), 0.0)


def falls_short(price: Array, level: Array, direction: int) -> Array:
    """1 where the price has not come as far as `level` in the direction, and else 0."""
    return (direction * (level - price) > MARGIN * level) * namespace(price).ones_like(price)


def paid_beyond(forward: Array, strike: Array, level: Array, total_vol: Array, side: int) -> Array:
    """E[(S - strike) if S ends on that side of `level`, else 0]."""
    upper = side * d1(forward, level, total_vol)
    return forward * normal_cdf(upper) - strike * normal_cdf(upper - side * total_vol)
