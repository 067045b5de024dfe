"""Asian, lookback and knock-out options, observed at the rebalancing dates.

The values are Black-Scholes approximations, good enough to guide a learner and to define a delta
hedge. Premiums come from Monte Carlo.
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from hedging_env.arrays import Array, Floats, at_least, clip, exp, namespace, normal_cdf, normal_pdf
from hedging_env.black_scholes import d1, spread_of
from hedging_env.calendar import Calendar
from hedging_env.checked import Price
from hedging_env.payoffs.claim import Claim
from hedging_env.ranges import Terms
from hedging_env.state import State

CONTINUITY_SHIFT = 0.5826
"""Broadie, Glasserman and Kou: a level watched at steps acts like one this many step sds further."""


def _distance(state: State, level: Array) -> Array:
    """Standard deviations from `level` up to the price, clipped and halved for a network."""
    return clip(namespace(state.price).log(state.price / level) / state.spread, -4.0, 4.0) / 2


def _extreme(prices: Floats, direction: int) -> Floats:
    further = np.maximum if direction > 0 else np.minimum
    extremes = np.array(prices.T, order="C")
    for date in range(1, len(extremes)):  # several times faster than accumulate on this axis
        further(extremes[date - 1], extremes[date], out=extremes[date])
    return extremes.T


def _further(level: Array, other: Array, direction: int) -> Array:
    """Whichever lies further in the direction."""
    return level + direction * at_least(direction * (other - level), 0.0)


def _paid_beyond(forward: Array, strike: Array, level: Array, spread: Array, side: int) -> Array:
    """E[(S - strike) if S ends on that side of `level`, else 0]."""
    upper = side * d1(forward, level, spread)
    return forward * normal_cdf(upper) - strike * normal_cdf(upper - side * spread)


class Asian(Claim):
    """A call on the mean of the prices after the start."""

    name = "asian"
    side: ClassVar[int] = 1

    def running(self, prices: Floats) -> Floats:
        means = np.cumsum(prices[:, 1:], axis=1) / np.arange(1, prices.shape[1], dtype=prices.dtype)
        return np.column_stack([prices[:, 0], means])

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return np.maximum(self.side * (prices[:, 1:].mean(axis=1) - terms.strike), 0.0)

    def _remainder(self, state: State, calendar: Calendar) -> tuple[Array, Array, Array]:
        """The fixings to come as one log-normal: their share of the mean, its strike and spread."""
        left = at_least(state.time_left / calendar.dt, 1e-6)
        share = left / calendar.n_steps
        growth = exp((state.rate - state.dividend_yield) * calendar.dt * (left + 1) / 2)
        strike = state.strike - (1 - share) * state.running
        spread = spread_of(state.vol, calendar.dt * (left + 1) * (2 * left + 1) / (6 * left))
        return share * growth * state.price, strike, spread

    def value(self, state: State, calendar: Calendar) -> Array:
        forward, strike, spread = self._remainder(state, calendar)
        level = at_least(strike, 1e-9)  # past this the call is sure to pay, and the put never
        return self.side * _paid_beyond(forward, strike, level, spread, self.side)

    def hints(self, state: State, calendar: Calendar) -> list[Array]:
        forward, strike, spread = self._remainder(state, calendar)
        return [clip(d1(forward, at_least(strike, 1e-9), spread), -4.0, 4.0) / 2]


class AsianPut(Asian):
    """A put on the mean of the prices after the start."""

    name, side = "asian-put", -1


class Lookback(Claim):
    """A fixed-strike call on the highest price, the first included."""

    name = "lookback"
    side: ClassVar[int] = 1

    def gross(self, step_move: float) -> float:
        return 1.25  # near a new record its delta is a little above 1

    def running(self, prices: Floats) -> Floats:
        return _extreme(prices, self.side)

    def with_price(self, running: Array, price: Array) -> Array:
        return _further(running, price, self.side)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return np.maximum(self.side * (self.running(prices)[:, -1] - terms.strike), 0.0)

    def _record(self, state: State) -> Array:
        """The level that the price must pass to add to the payoff."""
        return _further(state.strike, state.running, self.side)

    def value(self, state: State, calendar: Calendar) -> Array:
        side, spread, record = self.side, state.spread, self._record(state)
        shift = exp(side * CONTINUITY_SHIFT * state.vol * math.sqrt(calendar.dt))
        level = record * shift
        price = (state.price * state.forward) ** 0.5  # the zero-rate formula, at half the carry
        upper = side * d1(price, level, spread)
        passes = normal_cdf(upper)
        european = side * (price * passes - level * normal_cdf(upper - side * spread))
        overshoot = price * spread * (upper * passes + normal_pdf(upper))
        return side * (record - state.strike) + (european + overshoot) / shift

    def hints(self, state: State, calendar: Calendar) -> list[Array]:
        return [_distance(state, self._record(state))]


class LookbackPut(Lookback):
    """A fixed-strike put on the lowest price, the first included."""

    name, side = "lookback-put", -1


class KnockOut(Claim):
    """A call that dies when a price reaches the barrier: up-and-out above spot, down-and-out below."""

    name, has_cliff = "barrier", True
    side: ClassVar[int] = 1

    spot: Price = 100.0
    barrier: Price | None = None
    """Knock-out level; by default 10% above spot for a call and 10% below for a put."""

    @property
    def _level(self) -> float:
        return self.barrier or self.spot + self.side * self.spot / 10

    @property
    def levels(self) -> set[float]:
        return {self.strike, self._level}

    @property
    def _direction(self) -> int:
        return 1 if self._level > self.spot else -1

    def gross(self, step_move: float) -> float:
        lost = self.side * (self._level - self.strike)
        return max(1.0, 0.4 * lost / step_move)

    def objections(self) -> Iterator[str]:
        if self.barrier == self.spot:
            yield f"barrier={self.barrier:g} equals spot, so the option starts knocked out; move the barrier"

    def running(self, prices: Floats) -> Floats:
        return _extreme(prices, self._direction)

    def with_price(self, running: Array, price: Array) -> Array:
        return _further(running, price, self._direction)

    def _alive(self, extreme: Array) -> Array:
        """The margin lets a price that equals the barrier still count after rescaling or float32."""
        return (self._direction * (self._level - extreme) > 1e-7 * self._level) * namespace(extreme).ones_like(extreme)

    def alive(self, state: State) -> Array:
        return self._alive(state.running)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        survived = self._alive(self.running(prices)[:, -1])
        return survived * np.maximum(self.side * (prices[:, -1] - terms.strike), 0.0)

    def value(self, state: State, calendar: Calendar) -> Array:
        side, spread, strike = self.side, state.spread, state.strike
        level = self._level * exp(self._direction * CONTINUITY_SHIFT * state.vol * math.sqrt(calendar.dt))
        cut = _further(strike, level, side)

        def inside(forward: Array) -> Array:
            """The European value of the payoff, paid only on the living side of the barrier."""
            beyond = side * _paid_beyond(forward, strike, cut, spread, side)
            if self._direction != side:
                return beyond
            return side * _paid_beyond(forward, strike, strike, spread, side) - beyond

        # Reflection in the barrier; the clip keeps the weight finite far from it at tiny vols.
        ratio = state.price / level
        power = 1 - 2 * (state.rate - state.dividend_yield) / state.vol**2
        weight = exp(clip(power * namespace(ratio).log(ratio), -20.0, 20.0))
        mirrored = weight * inside(state.forward / (ratio * ratio))
        return self._alive(state.running) * (inside(state.forward) - mirrored)

    def hints(self, state: State, calendar: Calendar) -> list[Array]:
        living = self._alive(state.running)
        return [living, living * _distance(state, self._level)]


class KnockOutPut(KnockOut):
    """A put that dies when a price reaches the barrier."""

    name, side = "barrier-put", -1
