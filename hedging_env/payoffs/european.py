"""Calls, puts, digitals, and books of them with one expiry."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hedging_env import black_scholes
from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import Greeks
from hedging_env.payoffs.base import Payoff
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings

SIGNS = {"call": 1, "put": -1}

Legs = list[tuple[str, Array, float]]
"""(kind, strike, quantity) of each leg."""


def _leg_amount(kind: str, strike: Array, final: Floats) -> Floats:
    if kind == "digital":
        return (final > strike).astype(float)
    return np.maximum(SIGNS[kind] * (final - strike), 0.0)


def _leg_greeks(kind: str, strike: Array, state: State) -> Greeks:
    if kind == "digital":
        return black_scholes.digital(state.forward, strike, state.spread)
    return black_scholes.vanilla(state.forward, strike, state.spread, SIGNS[kind])


def _leg_price(kind: str, strike: Array, call: Callable[[Array], Array], forward: float) -> Array:
    if kind == "digital":  # a tight call spread, so that the market's skew is priced in
        gap = 1e-5 * strike
        return (call(strike - gap) - call(strike + gap)) / (2 * gap)
    return call(strike) if kind == "call" else call(strike) - forward + strike


def european(legs: Callable[[Array, "Settings"], Legs], degree: int = 1) -> Payoff:
    """The payoff made of `legs(strike, settings)`."""

    def amount(prices: Floats, settings: "Settings") -> Any:
        final = prices[:, -1]
        return sum(size * _leg_amount(kind, at, final) for kind, at, size in legs(settings.strike, settings))

    def greeks(state: State, settings: "Settings") -> Greeks:
        parts = [(size, _leg_greeks(kind, at, state)) for kind, at, size in legs(state.strike, settings)]
        if len(parts) == 1 and parts[0][0] == 1:
            return parts[0][1]
        return Greeks(*(sum(size * leg[order] for size, leg in parts) for order in range(3)))

    def replicate(call: Callable[[Array], Array], settings: "Settings") -> Array:
        forward = settings.spot * settings.growth
        return sum(size * _leg_price(kind, at, call, forward) for kind, at, size in legs(settings.strike, settings))

    return Payoff(amount, european=True, greeks=greeks, replicate=replicate, degree=degree)


CALL = european(lambda strike, _: [("call", strike, 1)])
PUT = european(lambda strike, _: [("put", strike, 1)])
DIGITAL = european(lambda strike, _: [("digital", strike, 1)], degree=0)
BOOK = european(lambda _, settings: [(leg.payoff, leg.strike, leg.quantity) for leg in settings.legs])
