"""The cliquet and the autocallable: products with a date at the end of each period. They have no formula."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hedging_env.basics.arrays import Array, Floats, at_least, clip, namespace, normal_pdf
from hedging_env.basics.black_scholes import total_vol_of
from hedging_env.basics.calendar import ROUNDING, Calendar
from hedging_env.basics.checked import Days
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.barriers import WithBarrier
from hedging_env.parts.payoffs.claim import Claim, PaidAtExpiry, WithoutStrike
from hedging_env.parts.payoffs.levels import falls_short
from hedging_env.parts.payoffs.path_state import CALLED, Fact, PathState, Termination

MOST_DEFAULT_PERIODS = 4

PRINCIPAL_SHARES = 0.02
"""A principal that needs fewer is not worth a warning."""


class Place(NamedTuple):
    """Where a state is among the periods. On a date, the period that ends there is `finished`."""

    finished: Array
    is_date: Array
    """1 or 0. The start is not a date."""
    share_left: Array
    """Of the present period."""
    total_vol: Array
    """The standard deviation of the log price at the next date."""


class Periodic(Claim):
    """A payoff whose horizon is made of equal periods."""

    period_days: Days | None = None
    """Trading days from one date to the next; by default there are as many periods, up to four, as fit evenly."""

    def _steps_per_period(self, calendar: Calendar) -> int:
        if self.period_days is not None:
            return round(self.period_days / calendar.rebalance_days)
        n_steps = calendar.n_steps
        return next(n_steps // count for count in range(MOST_DEFAULT_PERIODS, 0, -1) if n_steps % count == 0)

    def n_periods(self, calendar: Calendar) -> int:
        return calendar.n_steps // self._steps_per_period(calendar)

    def dates(self, calendar: Calendar) -> range:
        length = self._steps_per_period(calendar)
        return range(length, calendar.n_steps + 1, length)

    def _periods_in_words(self, calendar: Calendar) -> str:
        n_periods = self.n_periods(calendar)
        return f"{n_periods} period{'s' * (n_periods > 1)} of {calendar.days / n_periods:g} days"

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        yield self._periods_in_words(calendar)
        yield from super().describe(calendar, scale)

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        daily = calendar._replace(rebalance_days=1)
        is_open = self.period_days is None and calendar.watch_days is None
        if is_open and self.n_periods(daily) != self.n_periods(calendar):
            yield (
                f"this contract has {self._periods_in_words(calendar)}, so that its dates are days on which we trade; "
                f"with daily trades it has {self._periods_in_words(daily)}; give period_days"
            )
        yield from super().warnings(calendar, vol)

    def _fixings(self, prices: Floats, calendar: Calendar) -> Floats:
        """The prices at the start and on each date, (n_paths, n_periods + 1)."""
        return prices[:, :: self._steps_per_period(calendar)]

    def _from_each_date_on(self, by_date: Floats, calendar: Calendar) -> Floats:
        """Values shaped like `_fixings`, kept until the next date."""
        return by_date[:, np.arange(calendar.n_steps + 1) // self._steps_per_period(calendar)]

    def place_of(self, state: State, calendar: Calendar) -> Place:
        length, steps_gone = self._steps_per_period(calendar), calendar.n_steps - state.time_left / calendar.dt
        xp = namespace(steps_gone)
        finished = xp.floor((steps_gone + ROUNDING) / length)
        steps_in = steps_gone - finished * length
        is_date = ((steps_in < ROUNDING) & (finished > 0)) * xp.ones_like(finished)
        steps_left = at_least(length - steps_in, 1 / (calendar.watch_days or 1))
        return Place(finished, is_date, steps_left / length, total_vol_of(state.vol, steps_left * calendar.dt))

    def errors(self, calendar: Calendar) -> Iterator[str]:
        yield from super().errors(calendar)
        period, days = self.period_days, round(calendar.days)
        if period is None:
            return
        if days % period:
            fitting = [each for each in range(1, days + 1) if days % each == 0 and calendar.is_trading_day(each)]
            nearest = min(fitting, key=lambda each: abs(each - period))
            yield (
                f"days={days} is not a multiple of period_days={period}, so the last date is not the horizon; "
                f"use days={max(round(days / period), 1) * period} or period_days={nearest}"
            )
        if not calendar.is_trading_day(period):
            interval = max(each for each in range(1, max(int(calendar.rebalance_days), 1) + 1) if period % each == 0)
            name, what = ("rebalance_days", "trades") if calendar.watch_days is None else ("watch_days", "closes")
            yield (
                f"period_days={period} is not a multiple of {name}={calendar.rebalance_days:g}, so a date "
                f"falls between two {what}; use {name}={interval}"
            )


class Cliquet(WithoutStrike, Periodic, PaidAtExpiry, PathState):
    """`spot` times the sum of the periods' returns, each clipped to `floor` and `cap`, if that is positive."""

    name, running_is = "cliquet", "the price at the start of the present period"
    facts = (Fact("accrued", "a cliquet's sum of the finished periods' clipped returns, as 0.03"),)

    floor: float = Field(default=-0.05, ge=-1, le=1)
    """The least that a period's return counts for."""
    cap: float = Field(default=0.05, gt=0, le=1000)
    """The most that a period's return counts for."""

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if self.floor >= self.cap:
            yield f"floor={self.floor:g} is not below cap={self.cap:g}; give the least and the most, as -0.05 and 0.05"
        yield from super().errors(calendar)

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        yield from super().describe(calendar, scale)
        yield f"each period's return counts for {100 * self.floor:g}% to {100 * self.cap:g}%"

    def _sums(self, prices: Floats, calendar: Calendar) -> Floats:
        """Shaped like `_fixings`."""
        fixings = self._fixings(prices, calendar)
        returns = (fixings[:, 1:] / fixings[:, :-1] - 1).clip(self.floor, self.cap)
        return np.pad(returns.cumsum(axis=1), ((0, 0), (1, 0)))

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        return self.spot * np.maximum(self._sums(prices, calendar)[:, -1], 0.0)

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        return self._from_each_date_on(self._fixings(prices, calendar), calendar)

    def facts_along(self, prices: Floats, calendar: Calendar) -> dict[str, Floats]:
        return {"accrued": self._from_each_date_on(self._sums(prices, calendar), calendar)}

    def counting_today(self, state: State, calendar: Calendar) -> State:
        """On a date, a period that does not start at today's price is the one that has just ended."""
        ends = self.place_of(state, calendar).is_date * (state.running != state.price)
        accrued = state.extras["accrued"] + ends * clip(state.price / state.running - 1, self.floor, self.cap)
        running = state.running + ends * (state.price - state.running)
        return replace(state, running=running, extras=state.extras | {"accrued": accrued})

    def errors_in(self, typed: Mapping[str, float], state: State, calendar: Calendar) -> Iterator[str]:
        finished = max(np.asarray(self.place_of(state, calendar).finished).item(), 0)
        accrued, low, high = state.extras["accrued"].item(), finished * self.floor + 0.0, finished * self.cap
        if not low - 1e-6 <= accrued <= high + 1e-6:
            yield (
                f"with today's price the accrued sum is {accrued:.4g}, but {finished:g} finished period(s) give "
                f"{low:g} to {high:g}; check --accrued, which is a fraction, and --running and --days-left"
            )


class Autocallable(Periodic, WithBarrier, Termination):
    """A note without its principal.

    On the first date k with a price of at least `strike` it pays `spot * coupon * k`, and ends. If there is none, and a
    price has reached the barrier, its holder pays the put's payoff.
    """

    name, side, running_is = "autocallable", -1, "the lowest price so far"
    ending = "called"
    facts = (CALLED,)

    coupon: float = Field(default=0.02, ge=0, le=10)
    """What each period adds to the payment, as a share of spot."""

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if self.level > self.spot:
            yield f"barrier={self.level:g} is above spot={self.spot:g}; an autocallable's is below it, such as '70%'"
        yield from super().errors(calendar)

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        yield from super().describe(calendar, scale)
        yield f"called at {scale * self.strike:,.6g}, for {100 * self.coupon:g}% a period"
        yield "the note's principal is left out: the price is that of the coupons, less that of the holder's loss"

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        """The principal is a digital on the first date, whose size is the interest up to about the last one."""
        first = calendar.years / self.n_periods(calendar)
        interest = math.exp(-calendar.rate * first) - 1 / calendar.growth
        if abs(shares := interest * float(normal_pdf(0.0)) / total_vol_of(vol, first)) > PRINCIPAL_SHARES:
            yield (
                f"the note's principal is left out, but at rate={calendar.rate:g} it has a delta, since a call repays "
                f"it sooner; at the call level on day 0, the whole note needs about {abs(shares):.2f} "
                f"{'more' if shares > 0 else 'fewer'} shares for each one sold"
            )
        yield from super().warnings(calendar, vol)

    def gross(self, step_move: float) -> float:
        return 1 + 0.4 * max(self.strike - self.level, self.spot * self.coupon) / step_move

    def _called(self, prices: Floats, calendar: Calendar) -> Floats:
        """1 from the date of the call on, shaped like `_fixings`."""
        reached = 1 - falls_short(self._fixings(prices, calendar), self.strike, 1)
        reached[:, 0] = 0
        return np.maximum.accumulate(reached, axis=1)

    def payments(self, prices: Floats, terms: Terms, calendar: Calendar) -> dict[int, Floats]:
        called, length = self._called(prices, calendar), self._steps_per_period(calendar)
        paid = {k * length: self.spot * self.coupon * k * now for k, now in enumerate(np.diff(called).T, start=1)}
        paid[calendar.n_steps] -= (1 - called[:, -1]) * (1 - self._never_touched(prices)) * self._plain(prices, terms)
        return paid

    def facts_along(self, prices: Floats, calendar: Calendar) -> dict[str, Floats]:
        return {"called": self._from_each_date_on(self._called(prices, calendar), calendar)}

    def counting_today(self, state: State, calendar: Calendar) -> State:
        today = self.place_of(state, calendar).is_date * (1 - falls_short(state.price, self.strike, 1))
        called = state.extras["called"] + today * (state.extras["called"] == 0)
        return replace(super().counting_today(state, calendar), extras=state.extras | {"called": called})

    def errors_in(self, typed: Mapping[str, float], state: State, calendar: Calendar) -> Iterator[str]:
        if (called := state.extras["called"].item()) not in (0, 1):
            yield f"--called {called:g} is not allowed; give 1 or 0"

    def alive(self, state: State) -> Array:
        return 1 - state.extras["called"]
