"""Black-Scholes formulas on the forward price, in expiry money.

`total_vol` is the volatility times the square root of the time left. `sign` is 1 for a call and -1
for a put. Delta and gamma are derivatives with respect to the forward.
"""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, at_least, is_long, is_single, namespace, normal_cdf, normal_pdf


class Greeks(NamedTuple):
    """A claim's model value and its first two derivatives in the forward price."""

    value: Array
    delta: Array
    gamma: Array


def total_vol_of(vol: Array, time_left: Array) -> Array:
    """vol * sqrt(time left), floored because d1 is 0/0 at the money at expiry."""
    return at_least(vol * time_left**0.5, 1e-7)


def d1(forward: Array, strike: Array, total_vol: Array) -> Array:
    """The paper's d+."""
    return namespace(forward, strike).log(forward / strike) / total_vol + total_vol / 2


def _long_vanilla(forward: Floats, strike: float, total_vol: Floats, sign: float) -> Greeks:
    from hedging_env.basics import normal_kernels

    shape = np.broadcast_shapes(forward.shape, total_vol.shape)
    given = (
        each.ravel() if each.shape == shape else np.broadcast_to(each, shape).flatten() for each in (forward, total_vol)
    )
    greeks = Greeks(*(np.empty(shape, np.float32) for _ in Greeks._fields))
    normal_kernels.vanilla(*given, np.float32(strike), np.float32(sign), *(each.ravel() for each in greeks))
    return greeks


def vanilla(forward: Array, strike: Array, total_vol: Array, sign: Array = 1) -> Greeks:
    """A call or a put.

    >>> round(float(vanilla(100.0, 100.0, total_vol_of(0.2, 30 / 252)).value), 6)
    2.752417
    """
    if is_long(forward) and is_single(total_vol) and np.ndim(strike) == np.ndim(sign) == 0:
        return _long_vanilla(forward, strike, total_vol, sign)
    upper = d1(forward, strike, total_vol)
    delta = sign * normal_cdf(sign * upper)
    value = forward * delta - sign * strike * normal_cdf(sign * (upper - total_vol))
    return Greeks(value, delta, normal_pdf(upper) / (forward * total_vol))


def black_call(forward: Array, strike: Array, years: Array, vol: Array) -> Array:
    """A call's value at a volatility."""
    return vanilla(forward, strike, total_vol_of(vol, years)).value


def digital(forward: Array, strike: Array, total_vol: Array) -> Greeks:
    """A claim that pays 1 if the price ends above the strike."""
    upper = d1(forward, strike, total_vol)
    delta = normal_pdf(upper - total_vol) / (forward * total_vol)
    return Greeks(normal_cdf(upper - total_vol), delta, -delta * upper / (forward * total_vol))


def vega(forward: Array, strike: Array, vol: Array, time_left: Array) -> Array:
    """Derivative of a call's or a put's value in the volatility."""
    return forward * normal_pdf(d1(forward, strike, total_vol_of(vol, time_left))) * time_left**0.5


def implied_total_vol(value: Floats, forward: Floats, strike: Floats, sign: Array) -> Floats:
    """That at which `vanilla` has this value, for arrays of one shape (n,). NaN where none gives it.

    The time value is that of the option out of the money. Its log is concave in `total_vol`, so Newton's method
    climbs to the root from any start below it, and never passes it.
    """
    time_value = value - np.maximum(sign * (forward - strike), 0.0)
    total_vol = np.full(np.shape(value), np.nan)
    rows = np.flatnonzero((time_value > 1e-9 * forward) & (time_value < 0.999 * np.minimum(forward, strike)))
    target, distance = time_value[rows] / np.sqrt(forward * strike)[rows], np.abs(np.log(forward / strike))[rows]
    total_vol[rows] = np.maximum(target * (2 * np.pi) ** 0.5, distance / np.sqrt(-2 * np.log(target)))
    low = np.exp(-distance / 2)  # the forward of a call struck at 1 / low
    for _ in range(50):
        call = vanilla(low, 1 / low, total_vol[rows])
        step = np.log(target / call.value) * call.value / (call.gamma * low**2 * total_vol[rows])
        total_vol[rows] += step
        is_moving = step > 1e-7 * total_vol[rows]
        rows, target, low = rows[is_moving], target[is_moving], low[is_moving]
        if not len(rows):
            break
    return total_vol
