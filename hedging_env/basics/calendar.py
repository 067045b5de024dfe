"""When we trade, and what time is worth."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats, Indices

MAX_STEPS = 2_000


class Calendar(NamedTuple):
    """A horizon of `days` trading days, in steps of `rebalance_days`."""

    days: float
    rebalance_days: float
    days_per_year: float
    rate: float
    dividend_yield: float

    @classmethod
    def of(cls, settings: Any) -> "Calendar":
        return cls(*(getattr(settings, name) for name in cls._fields))

    @property
    def n_steps(self) -> int:
        return round(self.days / self.rebalance_days)

    @property
    def dt(self) -> float:
        """Years between trades."""
        return self.rebalance_days / self.days_per_year

    @property
    def years(self) -> float:
        return self.days / self.days_per_year

    @property
    def growth(self) -> float:
        """What one unit of cash at time 0 is worth at the horizon."""
        return math.exp(self.rate * self.years)

    @property
    def carry(self) -> float:
        """The rate at which the forward price outgrows the price."""
        return self.rate - self.dividend_yield

    @property
    def time_left(self) -> Floats:
        """Years to the horizon at each date, (n_steps + 1, 1)."""
        return np.arange(self.n_steps, -1, -1)[:, None] * self.dt

    @property
    def discounts(self) -> Floats:
        """What one unit of cash at each date is worth at time 0, (n_steps + 1, 1)."""
        return self.discounts_at(self.rate)

    def discounts_at(self, rate: float | Floats) -> Floats:
        """The same at another rate, or with a column for each path's."""
        return np.exp(-rate * self.time_left[::-1])

    @property
    def substeps(self) -> int:
        """How many parts a step must have for none to be longer than a day."""
        return math.ceil(self.rebalance_days)

    def beyond(self, days: float) -> float:
        """Years from the horizon to a day; negative for an earlier one."""
        return (days - self.days) / self.days_per_year

    def is_trading_day(self, days: float) -> bool:
        steps = days / self.rebalance_days
        return math.isclose(steps, round(steps), rel_tol=1e-9)

    def errors(self) -> Iterator[str]:
        days, interval = round(self.days), self.rebalance_days
        if days / interval > MAX_STEPS:
            yield f"days={days} at rebalance_days={interval:g} is {days / interval:,.0f} steps (limit {MAX_STEPS:,})"
        if not self.is_trading_day(days):
            longer = math.ceil(days / interval) * interval
            other_days = f"days={longer:g} or " if longer == round(longer) else ""
            divisor = max(k for k in range(1, days + 1) if days % k == 0 and k <= max(1, interval))
            yield (
                f"days={days} is not a multiple of rebalance_days={interval:g}; "
                f"use {other_days}rebalance_days={divisor}"
            )


def lives_of(starts: Indices, days: float) -> Indices:
    """For real windows of `days` that begin on the trading days `starts`, the number of the life that each is in.

    A life has the windows that begin while its first one lasts. Monthly expiries each have their own, though they
    may overlap a little.

    >>> lives_of(np.array([0, 0, 5, 20, 20, 45]), 21).tolist()
    [0, 0, 0, 1, 1, 2]
    """
    firsts: list[int] = []
    for start in np.unique(starts).tolist():
        if not firsts or start >= firsts[-1] + 0.85 * days:
            firsts.append(start)
    return np.searchsorted(firsts, starts, side="right") - 1
