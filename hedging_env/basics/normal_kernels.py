"""The normal distribution and Black's formula on long float32 arrays, good to about 2e-7.

The C library's exp and log take one number at a time. These are plain arithmetic, which is compiled to take eight.
"""

import math
from typing import Any

import numpy as np
from numpy import float32, int32

from hedging_env.basics.compiling import compiled, inlined

_LOG_2, _ONE, _HALF = float32(math.log(2)), float32(1), float32(0.5)
_EXP_SERIES = tuple(float32(1 / math.factorial(power)) for power in range(6, -1, -1))
_ATANH_SERIES = tuple(float32(2 / power) for power in (9, 7, 5, 3, 1))
_MILLS_SCALE = float32(0.2316419)
_MILLS_SERIES = tuple(map(float32, (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530, 0)))
"""Abramowitz and Stegun, 26.2.17."""

_LAST_SQUARE = float32(172)
_BITS_OF_ROOT_HALF, _MANTISSA_BITS, _EXPONENT_BIAS = 0x3F3504F3, 23, 127


@inlined
def _polynomial(coefficients: Any, x: Any) -> Any:
    total = float32(0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def _log(x: Any) -> Any:
    """x is a power of 2 times a number near 1, whose log is 2 atanh((m - 1) / (m + 1))."""
    bits = float32(x).view(int32)
    power = int32(int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)
    near_one = int32(bits - (power << _MANTISSA_BITS)).view(float32)
    ratio = (near_one - _ONE) / (near_one + _ONE)
    return float32(power) * _LOG_2 + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def _pdf(x: Any) -> Any:
    """It is 0 where a float32 would underflow."""
    exponent = -_HALF * min(x * x, _LAST_SQUARE)
    power = np.floor(exponent / _LOG_2 + _HALF)
    scale = int32((int32(power) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(float32)
    scale *= float32((2 * math.pi) ** -0.5) * float32(x * x < _LAST_SQUARE)
    return scale * _polynomial(_EXP_SERIES, exponent - power * _LOG_2)


@inlined
def _cdf(x: Any, density: Any) -> Any:
    tail = density * _polynomial(_MILLS_SERIES, _ONE / (_ONE + _MILLS_SCALE * abs(x)))
    return tail if x < 0 else _ONE - tail


@compiled
def normal_cdf(x: Any, out: Any) -> None:
    for i in range(len(x)):
        out[i] = _cdf(x[i], _pdf(x[i]))


@compiled
def vanilla(forward: Any, total_vol: Any, strike: Any, sign: Any, value: Any, delta: Any, gamma: Any) -> None:
    """As `black_scholes.vanilla`, for one strike and sign."""
    for i in range(len(forward)):
        upper = _log(forward[i] / strike) / total_vol[i] + _HALF * total_vol[i]
        lower, density = upper - total_vol[i], _pdf(upper)
        shares = sign * _cdf(sign * upper, density)
        value[i] = forward[i] * shares - sign * strike * _cdf(sign * lower, _pdf(lower))
        delta[i], gamma[i] = shares, density / (forward[i] * total_vol[i])
