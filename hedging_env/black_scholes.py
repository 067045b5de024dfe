"""Black-Scholes formulas on the forward price, in expiry money.

`spread` is the volatility times the square root of the time left. `sign` is 1 for a call and -1
for a put. Delta and gamma are derivatives with respect to the forward.
"""

from typing import NamedTuple

import numpy as np

from hedging_env.arrays import Array, Floats, at_least, namespace, normal_cdf, normal_pdf


class Greeks(NamedTuple):
    """A claim's model value and its first two derivatives in the forward price."""

    value: Array
    delta: Array
    gamma: Array


def spread_of(vol: Array, time_left: Array) -> Array:
    """vol * sqrt(time left), floored because d1 is 0/0 at the money at expiry."""
    return at_least(vol * time_left**0.5, 1e-7)


def d1(forward: Array, strike: Array, spread: Array) -> Array:
    """The paper's d+."""
    return namespace(forward, strike).log(forward / strike) / spread + spread / 2


def vanilla(forward: Array, strike: Array, spread: Array, sign: Array = 1) -> Greeks:
    """A call or a put.

    >>> round(float(vanilla(100.0, 100.0, spread_of(0.2, 30 / 252)).value), 6)
    2.752417
    """
    upper = d1(forward, strike, spread)
    delta = sign * normal_cdf(sign * upper)
    value = forward * delta - sign * strike * normal_cdf(sign * (upper - spread))
    return Greeks(value, delta, normal_pdf(upper) / (forward * spread))


def digital(forward: Array, strike: Array, spread: Array) -> Greeks:
    """A claim that pays 1 if the price ends above the strike."""
    upper = d1(forward, strike, spread)
    delta = normal_pdf(upper - spread) / (forward * spread)
    return Greeks(normal_cdf(upper - spread), delta, -delta * upper / (forward * spread))


def vega(forward: Array, strike: Array, vol: Array, time_left: Array) -> Array:
    """Derivative of a call's or a put's value in the volatility."""
    return forward * normal_pdf(d1(forward, strike, spread_of(vol, time_left))) * time_left**0.5


def implied_spread(value: Floats, forward: Floats, strike: Floats, sign: Array) -> Floats:
    """The spread at which `vanilla` has this value, by bisection. NaN where no spread gives it."""
    low, high = np.full(np.shape(value), -12.0), np.full(np.shape(value), 2.0)
    for _ in range(44):
        middle = (low + high) / 2
        dear = vanilla(forward, strike, np.exp(middle), sign).value > value
        low, high = np.where(dear, low, middle), np.where(dear, middle, high)
    time_value = value - np.maximum(sign * (forward - strike), 0.0)
    return np.where((time_value > 1e-9 * forward) & (low > -12) & (high < 2), np.exp((low + high) / 2), np.nan)
