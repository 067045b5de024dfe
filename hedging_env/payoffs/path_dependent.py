"""Asian, lookback and knock-out options, observed at the rebalancing dates.

The values are Black-Scholes approximations, good enough to guide a learner and to define a delta
hedge. Premiums come from Monte Carlo. `sign` is 1 for a call and -1 for a put.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from hedging_env.arrays import Array, Floats, at_least, namespace, normal_cdf, normal_pdf
from hedging_env.black_scholes import d1, digital, spread_of, vanilla
from hedging_env.payoffs.base import Payoff, by_differences
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings

CONTINUITY_SHIFT = 0.5826
"""Broadie, Glasserman and Kou: a level watched at steps acts like one this many step sds further."""


def _distance(state: State, level: Array) -> Array:
    """Standard deviations from `level` up to the price, clipped and halved for a network."""
    xp = namespace(state.price)
    return xp.clip(xp.log(state.price / level) / state.spread, -4.0, 4.0) / 2


def _extreme(prices: Floats, direction: int) -> Floats:
    return (np.maximum if direction > 0 else np.minimum).accumulate(prices, axis=1)


def asian(sign: int) -> Payoff:
    """An option on the mean of the prices at steps 1 to n_steps."""

    def running(prices: Floats, settings: "Settings") -> Floats:
        means = np.cumsum(prices[:, 1:], axis=1) / np.arange(1, prices.shape[1])
        return np.column_stack([prices[:, 0], means])

    def amount(prices: Floats, settings: "Settings") -> Floats:
        return np.maximum(sign * (prices[:, 1:].mean(axis=1) - settings.strike), 0.0)

    def remainder(state: State, settings: "Settings") -> tuple[Array, Array, Array]:
        """The fixings to come as one log-normal: their share of the mean, its strike and spread."""
        left = at_least(state.time_left / settings.dt, 1e-6)
        share = left / settings.n_steps
        growth = namespace(left).exp(state.rate * settings.dt * (left + 1) / 2)
        strike = state.strike - (1 - share) * state.running
        spread = spread_of(state.vol, settings.dt * (left + 1) * (2 * left + 1) / (6 * left))
        return share * state.price * growth, strike, spread

    def value(state: State, settings: "Settings") -> Array:
        forward, strike, spread = remainder(state, settings)
        floored = at_least(strike, 1e-9)  # past this the call is sure to pay, and the put never
        return vanilla(forward, floored, spread, sign).value + (sign > 0) * (floored - strike)

    def hints(state: State, settings: "Settings") -> list[Array]:
        forward, strike, spread = remainder(state, settings)
        return [namespace(forward).clip(d1(forward, at_least(strike, 1e-9), spread), -4.0, 4.0) / 2]

    return Payoff(amount, running=running, greeks=by_differences(value), hints=hints)


def lookback(sign: int) -> Payoff:
    """A fixed-strike call on the highest price, or put on the lowest, the first price included."""

    def running(prices: Floats, settings: "Settings") -> Floats:
        return _extreme(prices, sign)

    def amount(prices: Floats, settings: "Settings") -> Floats:
        return np.maximum(sign * (running(prices, settings)[:, -1] - settings.strike), 0.0)

    def record(state: State) -> Array:
        """The level that the price must pass to add to the payoff."""
        return state.strike + sign * at_least(sign * (state.running - state.strike), 0.0)

    def value(state: State, settings: "Settings") -> Array:
        shift = namespace(state.vol).exp(sign * CONTINUITY_SHIFT * state.vol * math.sqrt(settings.dt))
        level, spread = record(state) * shift, state.spread
        price = (state.price * state.forward) ** 0.5  # the zero-rate formula, at half the carry
        upper = sign * d1(price, level, spread)
        overshoot = price * spread * (upper * normal_cdf(upper) + normal_pdf(upper))
        to_come = vanilla(price, level, spread, sign).value + overshoot
        return sign * (record(state) - state.strike) + to_come / shift

    def hints(state: State, settings: "Settings") -> list[Array]:
        return [_distance(state, record(state))]

    return Payoff(amount, running=running, greeks=by_differences(value), hints=hints)


def knock_out(sign: int) -> Payoff:
    """An option that dies when a price reaches `barrier`: up-and-out above spot, down-and-out below."""

    def terms(settings: "Settings") -> tuple[float, int]:
        level = settings.barrier or settings.spot + sign * settings.spot / 10
        return level, 1 if level > settings.spot else -1

    def running(prices: Floats, settings: "Settings") -> Floats:
        return _extreme(prices, terms(settings)[1])

    def alive(extreme: Array, settings: "Settings") -> Array:
        level, side = terms(settings)
        # The margin lets a price that equals the barrier still count after rescaling or float32.
        return (side * (level - extreme) > 1e-7 * level) * namespace(extreme).ones_like(extreme)

    def amount(prices: Floats, settings: "Settings") -> Floats:
        survived = alive(running(prices, settings)[:, -1], settings)
        return survived * np.maximum(sign * (prices[:, -1] - settings.strike), 0.0)

    def value(state: State, settings: "Settings") -> Array:
        level, side = terms(settings)
        xp = namespace(state.price)
        level = level * namespace(state.vol).exp(side * CONTINUITY_SHIFT * state.vol * math.sqrt(settings.dt))
        spread, strike = state.spread, state.strike
        cut = strike + sign * at_least(sign * (level - strike), 0.0)

        def inside(forward: Array) -> Array:
            """The European value of the payoff, paid only on the living side of the barrier."""
            past_cut = (1 - sign) / 2 + sign * digital(forward, cut, spread).value
            beyond = vanilla(forward, cut, spread, sign).value + sign * (cut - strike) * past_cut
            return vanilla(forward, strike, spread, sign).value - beyond if side == sign else beyond

        # Reflection in the barrier; the clip keeps the weight finite far from it at tiny vols.
        log_ratio = xp.log(state.price / level)
        weight = xp.exp(xp.clip((1 - 2 * state.rate / state.vol**2) * log_ratio, -20.0, 20.0))
        mirrored = weight * inside(state.forward * xp.exp(-2 * log_ratio))
        return alive(state.running, settings) * (inside(state.forward) - mirrored)

    def hints(state: State, settings: "Settings") -> list[Array]:
        living = alive(state.running, settings)
        return [living, living * _distance(state, terms(settings)[0])]

    return Payoff(amount, running=running, greeks=by_differences(value), hints=hints)
