"""Several price histories on the dates that they share, and the correlation of their returns."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import listed
from hedging_env.basics.errors import InputError
from hedging_env.data.price_files.reader import concerns

FEWEST_DATES = 60

USUAL_LOSS, MOST_LOSS = 0.12, 0.5
"""Of the dates that any history has within their common span. Two countries' holidays take less than the first."""

LEAST_LEAD = 0.1
"""Of one day's return with another underlying's on the next day. Stale prices in a small-cap index give less."""

WEEK = 5


def _checked(name: str, given: Any) -> pd.Series:
    """By the local date of each close. A table of several has NaN on the holidays of each."""
    if not isinstance(given, pd.Series) or pd.api.types.is_numeric_dtype(given.index):
        raise InputError(f"the prices of {name} must be a Series by date, as read_prices gives them")
    try:
        series = given.dropna().astype(float)
        series.index = pd.DatetimeIndex(series.index).tz_localize(None).normalize().as_unit("ns")
    except (TypeError, ValueError):
        raise InputError(f"the prices of {name} must be numbers by date, as read_prices gives them") from None
    if len(series) < 2 or not (series.index.is_unique and np.isfinite(series).all() and (series > 0).all()):
        raise InputError(f"the prices of {name} must be positive, with one for each date and at least two in all")
    return series.sort_index()


@dataclass(frozen=True)
class Histories:
    """`own` has each one's closes on its own dates. No price is carried over a holiday, since none could be traded."""

    own: dict[str, pd.Series]

    @classmethod
    def of(cls, prices: Any) -> "Histories":
        """From a dictionary of Series by name, or a DataFrame with a column for each."""
        if not hasattr(prices, "items") or isinstance(prices, pd.Series) or not len(prices):
            raise InputError("prices must be a dictionary of Series by name, or a DataFrame with a column for each")
        return cls({str(name): _checked(str(name), series) for name, series in prices.items()})

    def within(self, since: dt.date | None, until: dt.date | None) -> "Histories":
        first, last = (None if each is None else str(each) for each in (since, until))
        return Histories({name: series.loc[first:last] for name, series in self.own.items()})

    @cached_property
    def _every_date(self) -> pd.DataFrame:
        return pd.concat(self.own, axis=1, sort=True)

    @cached_property
    def closes(self) -> pd.DataFrame:
        """On the dates that all of them have."""
        return self._every_date.dropna()

    @property
    def _in_the_span(self) -> pd.DataFrame:
        return self._every_date.loc[self.closes.index[0] : self.closes.index[-1]]

    def check_overlap(self) -> None:
        shared = len(self.closes)
        if shared < FEWEST_DATES:
            spans = [
                f"{name} has {each.index[0]:%Y-%m-%d} to {each.index[-1]:%Y-%m-%d}" if len(each) else f"{name} has none"
                for name, each in self.own.items()
            ]
            raise InputError(
                f"the histories hardly overlap: they share {shared} dates of the {FEWEST_DATES} needed; {listed(spans)}"
            )
        if shared < (1 - MOST_LOSS) * len(self._in_the_span):
            raise InputError(
                f"the histories hardly overlap: they share {shared:,} of the {len(self._in_the_span):,} dates in their "
                f"common span, and {self._in_the_span.isna().sum().idxmax()} lacks the most; give daily closes for all"
            )

    @property
    def overlap(self) -> str:
        closes, left_out = self.closes, len(self._in_the_span) - len(self.closes)
        shared = (
            f"the histories share {len(closes):,} dates from {closes.index[0]:%Y-%m-%d} to {closes.index[-1]:%Y-%m-%d}"
        )
        return shared + (f"; {left_out:,} on which only some have a close were left out" if left_out else "")

    def returns(self, days: int = 1) -> pd.DataFrame:
        """Log returns over so many shared dates, from every one."""
        return np.log(self.closes).diff(days).dropna()

    @cached_property
    def leads(self) -> list[tuple[str, str, float]]:
        """Pairs of which the first foretells the second's next return, with the rank correlation; the strongest first.

        That comes of closes at different hours. What the second's own last return would foretell is taken off.
        """
        ranks, names = self.returns().rank().to_numpy(), list(self.own)
        ranks = (ranks - ranks.mean(axis=0)) / (ranks.std(axis=0) + 1e-12)
        same_day, next_day = ranks.T @ ranks / len(ranks), ranks[:-1].T @ ranks[1:] / len(ranks)
        beyond = next_day - same_day * next_day.diagonal()
        luck = (3 + math.log(len(names)) ** 0.5 * 0.8) / len(ranks) ** 0.5
        found = [(names[i], names[j], float(next_day[i, j])) for i, j in np.argwhere(beyond > max(LEAST_LEAD, luck))]
        return sorted(found, key=lambda pair: -pair[2])

    def correlation(self, days: int = 1) -> Floats:
        returns = self.returns(days)
        for name in returns.columns[returns.std() == 0]:
            raise InputError(f"the price of {name} never moves, so it has no correlation")
        return np.asarray(returns.corr())

    def warnings(self) -> Iterator[str]:
        dates = self.closes.index
        for name, series in self.own.items():
            yield from (f"{name}: {concern}" for concern in concerns(series.loc[dates[0] : dates[-1]]))
        if (lost := 1 - len(dates) / len(self._in_the_span)) > USUAL_LOSS:
            yield f"{lost:.0%} of the dates are not in every history, which is more than holidays explain"
        for first, second, lead in self.leads[:1]:
            pair = list(self.own).index(first), list(self.own).index(second)
            daily, weekly = (self.correlation(days)[pair] for days in (1, WEEK))
            yield (
                f"{first} and {second} seem to close at different hours: {first}'s return has a correlation of "
                f"{lead:.2f} with {second}'s on the next day; theirs is {daily:.2f} by the day and {weekly:.2f} by the "
                f"week, and a backtest may trade {second} on a close of {first} that was still to come"
            )
