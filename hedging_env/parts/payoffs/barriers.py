"""Knock-outs, knock-ins and the one-touch, observed at the rebalancing dates.

The values are Black-Scholes approximations, good enough to guide a learner and to define a delta
hedge. Premiums come from Monte Carlo.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Array, Floats, clip, exp, namespace, normal_cdf
from hedging_env.basics.black_scholes import d1
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Price
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.claim import Claim, WithoutStrike
from hedging_env.parts.payoffs.european import Option
from hedging_env.parts.payoffs.levels import CONTINUITY_SHIFT, distance, extreme, falls_short, further, paid_beyond


class WithBarrier(Claim):
    """A payoff that turns on whether a price reaches the barrier, which may be above or below `spot`."""

    has_cliff = vol_at_the_money = True
    running_is = "the price that has come furthest towards the barrier"
    side: ClassVar[int] = 1
    """1 for a call and -1 for a put."""

    spot: Price = 100.0
    barrier: Price | None = None
    """The level that knocks out or in; by default 10% above spot, or 10% below for a put or an autocallable."""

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
        at_stake = self.side * (self._level - self.strike)
        return max(1.0, 0.4 * at_stake / step_move)

    def objections(self, calendar: Calendar) -> Iterator[str]:
        if self.barrier == self.spot:
            yield f"barrier={self.barrier:g} equals spot, so it is reached at the start; move the barrier"

    def caveats(self, calendar: Calendar) -> Iterator[str]:
        if calendar.rebalance_days > 1:
            yield f"the barrier is watched only when we trade, every {calendar.rebalance_days:g} days, and not daily"

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        return extreme(prices, self._direction)

    def counting_today(self, state: State, calendar: Calendar) -> State:
        return replace(state, running=further(state.running, state.price, self._direction))

    def _untouched(self, furthest: Array) -> Array:
        return falls_short(furthest, self._level, self._direction)

    def _never_touched(self, prices: Floats) -> Floats:
        return np.asarray(self._untouched(extreme(prices, self._direction)[:, -1]))

    def _plain(self, prices: Floats, terms: Terms) -> Floats:
        """What the call or put pays with no barrier."""
        return Option(self.side, terms.strike).amount(prices[:, -1])

    def _unless_touched(self, state: State, calendar: Calendar, inside: Callable[[Array, Array], Array]) -> Array:
        """The value of a payoff that a touch cancels, by reflection in the barrier.

        `inside(forward, level)` is its European value if it is paid on the starting side of `level` alone.
        """
        level = self._level * exp(self._direction * CONTINUITY_SHIFT * state.vol * math.sqrt(calendar.dt))
        ratio = state.price / level
        power = 1 - 2 * (state.rate - state.dividend_yield) / state.vol**2
        weight = exp(clip(power * namespace(ratio).log(ratio), -20.0, 20.0))  # finite far away at tiny vols
        mirrored = weight * inside(state.forward / (ratio * ratio), level)
        return self._untouched(state.running) * (inside(state.forward, level) - mirrored)

    def _plain_value(self, state: State, forward: Array) -> Array:
        return self.side * paid_beyond(forward, state.strike, state.strike, state.spread, self.side)

    def _knock_out_value(self, state: State, calendar: Calendar) -> Array:
        side, strike = self.side, state.strike

        def inside(forward: Array, level: Array) -> Array:
            beyond = side * paid_beyond(forward, strike, further(strike, level, side), state.spread, side)
            return beyond if self._direction != side else self._plain_value(state, forward) - beyond

        return self._unless_touched(state, calendar, inside)

    def hints(self, state: State, calendar: Calendar) -> list[Array]:
        untouched = self._untouched(state.running)
        return [untouched, untouched * distance(state, self._level)]


class KnockOut(WithBarrier):
    """A call that dies when a price reaches the barrier: up-and-out above spot, down-and-out below."""

    name, ending = "barrier", "knocked out"

    def alive(self, state: State) -> Array:
        return self._untouched(state.running)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return self._never_touched(prices) * self._plain(prices, terms)

    def value(self, state: State, calendar: Calendar) -> Array:
        return self._knock_out_value(state, calendar)


class KnockOutPut(KnockOut):
    """A put that dies when a price reaches the barrier."""

    name, side = "barrier-put", -1


class KnockIn(WithBarrier):
    """A call that pays only if a price reaches the barrier: the plain call less the knock-out."""

    name, struck_at_spot, fewest_pricing_paths = "knock-in", True, 100_000

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return (1 - self._never_touched(prices)) * self._plain(prices, terms)

    def value(self, state: State, calendar: Calendar) -> Array:
        return self._plain_value(state, state.forward) - self._knock_out_value(state, calendar)


class KnockInPut(KnockIn):
    """A put that pays only if a price reaches the barrier."""

    name, side = "knock-in-put", -1


class OneTouch(WithoutStrike, WithBarrier):
    """1 at the horizon if a price reaches the barrier."""

    name, ending, closes_its_hedge, fewest_pricing_paths = "one-touch", "touched", True, 100_000

    @property
    def degree(self) -> int:
        return 0

    @property
    def cash_degree(self) -> int:
        return 0

    @property
    def levels(self) -> set[float]:
        return {self._level}

    def gross(self, step_move: float) -> float:
        return 0.8 / step_move  # twice a digital's, as its value is

    def alive(self, state: State) -> Array:
        return self._untouched(state.running)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return 1 - self._never_touched(prices)

    def value(self, state: State, calendar: Calendar) -> Array:
        def inside(forward: Array, level: Array) -> Array:
            return normal_cdf(self._direction * (state.spread - d1(forward, level, state.spread)))

        return 1 - self._unless_touched(state, calendar, inside)
