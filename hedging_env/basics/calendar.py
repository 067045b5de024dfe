"""When we trade, when the claim looks at the price, and what time is worth."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, Indices, Numbers, step_function

MAX_STEPS, MAX_PRICES = 2_000, 10_000
"""On one path."""

ROUNDING = 0.01
"""Of a step. A time that went through float32 is still on its date."""


@lru_cache(maxsize=64)
def _uneven_grid(mandatory_days: tuple[int, ...], interval: float) -> Floats:
    periods = pairwise((0, *mandatory_days))
    parts = (start + interval * np.arange(math.ceil((end - start) / interval - 1e-9)) for start, end in periods)
    grid = np.concatenate([*parts, mandatory_days[-1:]], dtype=float)
    grid.flags.writeable = False
    return grid


class Calendar(NamedTuple):
    """A horizon of `days` trading days, in steps of `rebalance_days`.

    With `watch_days` there are more grids than that of the trades. A market draws its prices on the even grid `path`,
    and the claim is settled on the even grid `watched`, so neither depends on how often we hedge. Only the trades can
    be uneven: their steps start again from each of the `mandatory_days`, of which the last is the horizon.

    >>> Calendar(12, 5, 252, 0.0, 0.0, watch_days=1).trading_on([7]).grid.tolist()
    [0.0, 5.0, 7.0, 12.0]
    """

    days: float
    rebalance_days: float
    days_per_year: float
    rate: float
    dividend_yield: float
    watch_days: int | None = None
    mandatory_days: tuple[int, ...] = ()
    """Empty if the steps are even."""

    @classmethod
    def of(cls, settings: Any) -> "Calendar":
        """With one even grid."""
        return cls(*(getattr(settings, name) for name in cls._fields if name not in cls._field_defaults))

    def trading_on(self, days: Iterable[int]) -> "Calendar":
        """With a trade on each of these days too."""
        mandatory = tuple(sorted({*days, round(self.days)}))
        return self if all(map(self.is_trading_day, mandatory)) else self._replace(mandatory_days=mandatory)

    @property
    def is_even(self) -> bool:
        return not self.mandatory_days

    @property
    def watched(self) -> "Calendar":
        """The claim's own, with a step for each price that it looks at."""
        return self if self.watch_days is None else self._replace(rebalance_days=self.watch_days, mandatory_days=())

    @property
    def path(self) -> "Calendar":
        """The market's own. It has every close, and more if we trade within the day."""
        if self.watch_days is None:
            return self
        a_day = Fraction(self.rebalance_days).limit_denominator(10**6).denominator
        return self._replace(rebalance_days=1 / a_day, watch_days=None, mandatory_days=())

    def columns_of(self, other: "Calendar") -> Indices:
        """For each of our dates, the number of the latest date of another, even grid."""
        return np.floor(self.grid / other.rebalance_days + 1e-6).astype(np.intp)

    @property
    def grid(self) -> Floats:
        """The day of each trade, and then the horizon."""
        if self.is_even:
            return np.arange(self.n_steps + 1) * float(self.rebalance_days)
        return _uneven_grid(self.mandatory_days, self.rebalance_days)

    @property
    def n_steps(self) -> int:
        return round(self.days / self.rebalance_days) if self.is_even else len(self.grid) - 1

    @property
    def dt(self) -> float:
        """Years between trades; where that varies, the most."""
        longest = max((end - start for start, end in pairwise((0, *self.mandatory_days))), default=math.inf)
        return min(self.rebalance_days, longest) / self.days_per_year

    @property
    def dts(self) -> Numbers:
        """The years of each step, (n_steps, 1), or one number for all."""
        return self.dt if self.is_even else np.diff(self.grid)[:, None] / self.days_per_year

    def on_date(self, time_left: Array, days: Iterable[float], values: Iterable[float]) -> Array:
        """The first of `values` before the first of `days`, the second from then on, and so on."""
        margin = ROUNDING * min(self.rebalance_days, 1)
        return step_function(self.days - time_left * self.days_per_year + margin, days, values)

    def is_on(self, time_left: Array, days: Iterable[float]) -> Array:
        """1 on each of these ascending days, and else 0."""
        edges = [day + side * 2 * ROUNDING * min(self.rebalance_days, 1) for day in days for side in (0, 1)]
        return self.on_date(time_left, edges, [place % 2 for place in range(len(edges) + 1)])

    def dt_at(self, time_left: Array) -> Array:
        """The years of the step that starts at this time, or that it lies in."""
        return self.dt if self.is_even else self.on_date(time_left, self.grid[1:-1], np.ravel(self.dts))

    def step_at(self, time_left: Numbers) -> Floats:
        """How many steps have gone, in whole ones and a part."""
        if self.is_even:
            return np.asarray(self.n_steps - time_left / self.dt)
        return np.asarray(np.interp(self.days - time_left * self.days_per_year, self.grid, range(self.n_steps + 1)))

    def years_ahead(self, time_left: Floats, steps: Floats) -> Floats:
        """How long so many steps take from this time."""
        if self.is_even:
            return steps * self.dt
        later = np.interp(self.step_at(time_left).round() + steps, range(self.n_steps + 1), self.time_left.ravel())
        return np.asarray(time_left - later, time_left.dtype)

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
        if self.is_even:
            return np.arange(self.n_steps, -1, -1)[:, None] * self.dt
        return (self.days - self.grid[:, None]) / self.days_per_year

    @property
    def discounts(self) -> Floats:
        """What one unit of cash at each date is worth at time 0, (n_steps + 1, 1)."""
        return self.discounts_at(self.rate)

    def discounts_at(self, rate: float | Floats) -> Floats:
        """The same at another rate, or with a column for each path's."""
        return np.exp(-rate * (self.time_left[::-1] if self.is_even else self.years - self.time_left))

    @property
    def substeps(self) -> int:
        """How many parts a step must have for none to be longer than a day."""
        return math.ceil(self.rebalance_days)

    def beyond(self, days: float) -> float:
        """Years from the horizon to a day; negative for an earlier one."""
        return (days - self.days) / self.days_per_year

    def is_trading_day(self, days: float) -> bool:
        if not self.is_even:
            return bool(np.isclose(self.grid, days, rtol=1e-9).any())
        steps = days / self.rebalance_days
        return math.isclose(steps, round(steps), rel_tol=1e-9)

    def errors(self) -> Iterator[str]:
        days, interval = round(self.days), self.rebalance_days
        if days / interval > MAX_STEPS:
            yield f"days={days} at rebalance_days={interval:g} is {days / interval:,.0f} steps (limit {MAX_STEPS:,})"
        elif self.watch_days is not None:
            yield from self._errors_of_two_grids(self.watch_days)
        elif not self.is_trading_day(days):
            longer = math.ceil(days / interval) * interval
            other_days = f"days={longer:g} or " if longer == round(longer) else ""
            yield (
                f"days={days} is not a multiple of rebalance_days={interval:g}; "
                f"use {other_days}rebalance_days={_divisor(days, interval)}"
            )

    def _errors_of_two_grids(self, watch_days: int) -> Iterator[str]:
        if (days := round(self.days)) % watch_days:
            yield f"days={days} is not a multiple of watch_days={watch_days}; use {_divisor(days, watch_days)}"
        if self.path.n_steps > MAX_PRICES:
            yield f"rebalance_days={self.rebalance_days:g} misses the daily closes; use whole days, or such as 0.5"
        if self.n_steps > MAX_STEPS:
            yield f"with a trade on each of the payoff's dates there are {self.n_steps:,} steps (limit {MAX_STEPS:,})"


def _divisor(days: int, most: float) -> int:
    return max(k for k in range(1, days + 1) if days % k == 0 and k <= max(1, most))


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
