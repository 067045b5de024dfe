"""Asian and lookback options.

The values are Black-Scholes approximations, good enough to guide a learner and to define a delta
hedge. Premiums come from Monte Carlo.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Array, Floats, at_least, exp, namespace, normal_cdf, normal_pdf
from hedging_env.basics.black_scholes import d1, total_vol_of
from hedging_env.basics.calendar import ROUNDING, Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.claim import PaidAtExpiry
from hedging_env.parts.payoffs.formulas import Formula
from hedging_env.parts.payoffs.levels import (
    CONTINUITY_SHIFT,
    about_watching,
    extreme,
    further,
    paid_beyond,
    when_watched,
)
from hedging_env.parts.payoffs.path_state import PathState


class Asian(PaidAtExpiry, Formula, PathState):
    """A call on the mean of the prices after the start."""

    name, running_is = "asian", "the mean of the prices after the start, today's included"
    struck_at_spot = False
    side: ClassVar[int] = 1

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        yield f"on the mean of {calendar.n_steps} prices, taken {when_watched(calendar)} after the start"

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        return about_watching("the prices of the mean are taken", calendar)

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        means = np.cumsum(prices[:, 1:], axis=1) / np.arange(1, prices.shape[1], dtype=prices.dtype)
        return np.column_stack([prices[:, 0], means])

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return np.maximum(self.side * (prices[:, 1:].mean(axis=1) - terms.strike), 0.0)

    def remainder(self, state: State, calendar: Calendar) -> tuple[Array, Array, Array]:
        """The fixings to come as one log-normal: their share of the mean, its strike and total volatility."""
        left, sooner = at_least(state.time_left / calendar.dt, 1e-6), 0.0
        if calendar.watch_days is not None:  # between two fixings, each is less than a whole number of steps away
            whole = at_least(namespace(left).ceil(left - ROUNDING), 1e-6)
            left, sooner = whole, (whole - left) * calendar.dt
        share = left / calendar.n_steps
        carry = state.rate - state.dividend_yield
        growth = exp(carry * calendar.dt * (left + 1) / 2 - carry * sooner)
        strike = state.strike - (1 - share) * state.running
        total_vol = total_vol_of(state.vol, calendar.dt * (left + 1) * (2 * left + 1) / (6 * left) - sooner)
        return share * growth * state.price, strike, total_vol

    def value(self, state: State, calendar: Calendar) -> Array:
        forward, strike, total_vol = self.remainder(state, calendar)
        level = at_least(strike, 1e-9)  # past this the call is sure to pay, and the put never
        return self.side * paid_beyond(forward, strike, level, total_vol, self.side)


class AsianPut(Asian):
    """A put on the mean of the prices after the start."""

    name, side = "asian-put", -1


class Lookback(PaidAtExpiry, Formula, PathState):
    """A fixed-strike call on the highest price, the first included."""

    name, running_is = "lookback", "the highest price so far"
    struck_at_spot = False
    side: ClassVar[int] = 1

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        which = "highest" if self.side > 0 else "lowest"
        yield f"on the {which} of {calendar.n_steps + 1} prices, taken at the start and {when_watched(calendar)}"

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        return about_watching("the lookback's prices are taken", calendar)

    def gross(self, step_move: float) -> float:
        return 1.25  # near a new record its delta is a little above 1

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        return extreme(prices, self.side)

    def counting_today(self, state: State, calendar: Calendar) -> State:
        return replace(state, running=further(state.running, state.price, self.side))

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return np.maximum(self.side * (extreme(prices, self.side)[:, -1] - terms.strike), 0.0)

    def record(self, state: State) -> Array:
        """The level that the price must pass to add to the payoff."""
        return further(state.strike, state.running, self.side)

    def value(self, state: State, calendar: Calendar) -> Array:
        side, total_vol, record = self.side, state.total_vol, self.record(state)
        shift = exp(side * CONTINUITY_SHIFT * state.vol * math.sqrt(calendar.dt))
        level = record * shift
        price = (state.price * state.forward) ** 0.5  # the zero-rate formula, at half the carry
        upper = side * d1(price, level, total_vol)
        passes = normal_cdf(upper)
        european = side * (price * passes - level * normal_cdf(upper - side * total_vol))
        overshoot = price * total_vol * (upper * passes + normal_pdf(upper))
        return side * (record - state.strike) + (european + overshoot) / shift


class LookbackPut(Lookback):
    """A fixed-strike put on the lowest price, the first included."""

    name, side, running_is = "lookback-put", -1, "the lowest price so far"
