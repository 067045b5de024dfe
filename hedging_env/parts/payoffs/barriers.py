"""Knock-outs, knock-ins and the one-touch.

The values are Black-Scholes approximations, good enough to guide a learner and to define a delta
hedge. Premiums come from Monte Carlo.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Array, Floats, at_least, clip, exp, namespace, normal_cdf
from hedging_env.basics.black_scholes import d1, total_vol_of, vanilla
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Price
from hedging_env.basics.digits import figure
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.claim import Claim, PaidAtExpiry, WithoutStrike
from hedging_env.parts.payoffs.european import Option
from hedging_env.parts.payoffs.formulas import Formula
from hedging_env.parts.payoffs.levels import (
    CONTINUITY_SHIFT,
    about_watching,
    extreme,
    falls_short,
    further,
    paid_beyond,
    when_watched,
)
from hedging_env.parts.payoffs.path_state import PathState, Termination


class WithBarrier(Claim, PathState):
    """A payoff that turns on whether a price reaches the barrier, which may be above or below `spot`."""

    vol_at_the_money = True
    running_is = "the price that has come furthest towards the barrier"
    side: ClassVar[int] = 1
    """1 for a call and -1 for a put."""
    knocks: ClassVar[str] = "in"

    spot: Price = 100.0
    barrier: Price | None = None
    """The level that knocks out or in; by default 10% above spot, or 10% below for a put or an autocallable."""

    @property
    def level(self) -> float:
        return self.barrier or self.spot + self.side * self.spot / 10

    @property
    def levels(self) -> set[float]:
        return {self.strike, self.level}

    @property
    def _direction(self) -> int:
        return 1 if self.level > self.spot else -1

    def gross(self, step_move: float) -> float:
        at_stake = self.side * (self.level - self.strike)
        return max(1.0, 0.4 * at_stake / step_move)

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if self.barrier == self.spot:
            yield f"barrier={self.barrier:g} equals spot, so it is reached at the start; move the barrier"

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        kind, way = ("up", "above") if self._direction > 0 else ("down", "below")
        level = f"a price at or {way} {scale * self.level:,.6g}, watched {when_watched(calendar)}"
        yield f"{kind}-and-{self.knocks}, by {level}"

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        yield from about_watching("the barrier is watched", calendar)

    def _about_the_direction(self, if_touched: str) -> Iterator[str]:
        """A barrier between the strike and the spot has been passed, if the option was struck at the money.

        So has that of most knock-in puts that seem to be up-and-in, and of most such calls that seem down-and-in.
        """
        is_between = (self.level - self.strike) * (self.spot - self.level) > 0
        if is_between or (self.knocks == "in" and self._direction != self.side):
            kind, way = ("an up", "above") if self._direction > 0 else ("a down", "below")
            yield (
                f"barrier={self.level:g} is {way} spot={self.spot:g}, so this is {kind}-and-{self.knocks} option that "
                f"has not been touched; if the price has come through the barrier already, {if_touched}"
            )

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        return extreme(prices, self._direction)

    def counting_today(self, state: State, calendar: Calendar) -> State:
        return replace(state, running=further(state.running, state.price, self._direction))

    def untouched(self, furthest: Array) -> Array:
        return falls_short(furthest, self.level, self._direction)

    def _never_touched(self, prices: Floats) -> Floats:
        return np.asarray(self.untouched(extreme(prices, self._direction)[:, -1]))

    def _plain(self, prices: Floats, terms: Terms) -> Floats:
        """What the call or put pays with no barrier."""
        return Option(self.side, terms.strike).amount(prices[:, -1])

    def _unless_touched(self, state: State, calendar: Calendar, inside: Callable[[Array, Array], Array]) -> Array:
        """The value of a payoff that a touch cancels, by reflection in the barrier.

        `inside(forward, level)` is its European value if it is paid on the starting side of `level` alone.
        """
        level = self.level * exp(self._direction * CONTINUITY_SHIFT * state.vol * math.sqrt(calendar.dt))
        ratio = state.price / level
        power = 1 - 2 * (state.rate - state.dividend_yield) / state.vol**2
        weight = exp(clip(power * namespace(ratio).log(ratio), -20.0, 20.0))  # finite far away at tiny vols
        mirrored = weight * inside(state.forward / (ratio * ratio), level)
        value = inside(state.forward, level) - mirrored
        if calendar.watch_days is not None:  # between two looks the price can be past the level, untouched
            value = at_least(value, 0.0)
        return self.untouched(state.running) * value

    def _plain_value(self, state: State, forward: Array) -> Array:
        return self.side * paid_beyond(forward, state.strike, state.strike, state.total_vol, self.side)

    def _knock_out_value(self, state: State, calendar: Calendar) -> Array:
        side, strike = self.side, state.strike

        def inside(forward: Array, level: Array) -> Array:
            beyond = side * paid_beyond(forward, strike, further(strike, level, side), state.total_vol, side)
            return beyond if self._direction != side else self._plain_value(state, forward) - beyond

        return self._unless_touched(state, calendar, inside)


class KnockOut(WithBarrier, PaidAtExpiry, Formula, Termination):
    """A call that dies when a price reaches the barrier: up-and-out above spot, down-and-out below."""

    name, ending, knocks = "barrier", "knocked out", "out"
    struck_at_spot = closes_its_hedge = False  # as it was released: the network learns to close the hedge

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        yield from self._about_the_direction("it is knocked out, and worth nothing")
        yield from super().warnings(calendar, vol)

    def alive(self, state: State) -> Array:
        return self.untouched(state.running)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return self._never_touched(prices) * self._plain(prices, terms)

    def value(self, state: State, calendar: Calendar) -> Array:
        return self._knock_out_value(state, calendar)


class KnockOutPut(KnockOut):
    """A put that dies when a price reaches the barrier."""

    name, side = "barrier-put", -1


class KnockIn(WithBarrier, PaidAtExpiry, Formula):
    """A call that pays only if a price reaches the barrier: the plain call less the knock-out."""

    name = "knock-in"

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        forward, plain = self.spot * math.exp(calendar.carry * calendar.years), "call" if self.side > 0 else "put"
        value = vanilla(forward, self.strike, total_vol_of(vol, calendar.years), self.side).value / calendar.growth
        worth = f"worth {figure(float(value), '.3g')} by Black-Scholes"
        yield from self._about_the_direction(f"it is knocked in, and a plain {plain}, {worth}: use payoff={plain!r}")
        yield from super().warnings(calendar, vol)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return (1 - self._never_touched(prices)) * self._plain(prices, terms)

    def value(self, state: State, calendar: Calendar) -> Array:
        return self._plain_value(state, state.forward) - self._knock_out_value(state, calendar)


class KnockInPut(KnockIn):
    """A put that pays only if a price reaches the barrier."""

    name, side = "knock-in-put", -1


class OneTouch(WithoutStrike, WithBarrier, PaidAtExpiry, Formula, Termination):
    """1 at the horizon if a price reaches the barrier."""

    name, ending = "one-touch", "touched"

    @property
    def degree(self) -> int:
        return 0

    @property
    def levels(self) -> set[float]:
        return {self.level}

    def gross(self, step_move: float) -> float:
        return 0.8 / step_move  # twice a digital's, as its value is

    def alive(self, state: State) -> Array:
        return self.untouched(state.running)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return 1 - self._never_touched(prices)

    def value(self, state: State, calendar: Calendar) -> Array:
        def inside(forward: Array, level: Array) -> Array:
            return normal_cdf(self._direction * (state.total_vol - d1(forward, level, state.total_vol)))

        return 1 - self._unless_touched(state, calendar, inside)
