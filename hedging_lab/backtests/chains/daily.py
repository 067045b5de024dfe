"""A chain on its trading days: the underlying, every contract's volatility, and each day's surface."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.basics.memo import Memo
from hedging_env.data.chain_files.chain import needs_dates
from hedging_env.data.chain_files.underlyings import is_adjusted
from hedging_env.data.quotes.snapshot import WRONG_UNITS, Carry, Clock, Snapshot
from hedging_env.data.quotes.surface_fit import fit_surfaces
from hedging_env.data.quotes.trading_days import TradingDays
from hedging_env.parts.problem import Problem
from hedging_lab.backtests.chains.carry import implied_carry
from hedging_lab.backtests.chains.hedges import CONTRACT, days_of
from hedging_lab.backtests.chains.underlying import UnderlyingPrices

LONGEST_DAYS, LONGEST_LIVES = 126, 4
"""An expiry says next to nothing of a product if it has more days left than this, and more than this many lives."""

FEWEST_DAYS = {"level": 3, "term": 5, "skew": 5, "curve": 5}
"""That some expiry must have left for a day's quotes to fix each factor. Shorter options' prices are mostly ticks."""


class QuotedMarket(NamedTuple):
    """`quotes` are as `one_of_each` gives them. `surfaces` has a row for each day that has a usable quote."""

    quotes: pd.DataFrame
    surfaces: pd.DataFrame


def years_to_fit(problem: Problem) -> float:
    """The life that the surface should suit best: the horizon, unless a leg outlives it by far."""
    calendar = problem.calendar
    return float(max([calendar.years, *((calendar.years + leg.extra) / 2 for leg, _ in problem.book.dated)]))


def reach_of(problem: Problem) -> int:
    """The most days that an expiry can have left and matter."""
    hedges = (2 * days_of(each, problem.calendar) for each in problem.held_options)
    return round(max(LONGEST_DAYS, LONGEST_LIVES * years_to_fit(problem) * problem.calendar.days_per_year, *hedges))


def standard(chain: pd.DataFrame) -> pd.DataFrame:
    """The chain without adjusted roots, which deliver something else than the underlying."""
    if "root" not in chain:
        return chain
    roots, symbol = chain["root"].dropna().unique(), chain.attrs.get("symbol") or ""
    return chain[~chain["root"].isin([root for root in roots if is_adjusted(root, symbol)])]


def one_of_each(snapshot: Snapshot) -> pd.DataFrame:
    """The quotes with their `years`, `forward` and `vol`. Of two roots' contracts, one that has a price is kept."""
    if len(snapshot.expiries) and snapshot.expiries["wrong_units"].mean() > 0.5:
        raise InputError(WRONG_UNITS)
    quotes = snapshot.table("years", "forward", "far")
    return quotes.sort_values("price", key=np.isnan, kind="stable").drop_duplicates(["date", *CONTRACT])


def daily_surfaces(quotes: pd.DataFrame, years: float) -> pd.DataFrame:
    """As `fit_surfaces` gives them. A factor that a day's quotes do not fix stays as it last was."""
    surfaces = fit_surfaces(quotes, "day", years)
    longest = quotes.dropna(subset="vol").groupby("day")["left"].max()
    kept = {name: surfaces[name].where(longest >= days).ffill() for name, days in FEWEST_DAYS.items()}
    return surfaces.assign(**kept).fillna(surfaces)


@dataclass(frozen=True)
class DailyQuotes(Memo):
    """The fields are those of `ChainBacktest`."""

    chain: pd.DataFrame
    prices: pd.Series | None
    implied_carry: bool

    @cached_property
    def _listed(self) -> pd.DataFrame:
        needs_dates(self.chain)
        return standard(self.chain)

    @cached_property
    def underlying(self) -> UnderlyingPrices:
        return UnderlyingPrices.of(self._listed, self.prices)

    def _clock(self, calendar: Calendar) -> Clock:
        dates = self.underlying.dates
        return Clock(TradingDays(dates, until=dates[-1]), calendar.days_per_year)

    def _rows(self, calendar: Calendar) -> pd.DataFrame:
        """The rows on trading days, with the number of that `day`, the days `left`, and their own `underlying`."""
        day = self.underlying.closes.index.get_indexer(self._listed["date"])
        rows, day = self._listed[day >= 0], day[day >= 0]
        expiry = rows["expiry"].to_numpy("datetime64[D]")
        left = self._clock(calendar).trading_days.between(self.underlying.dates[day], expiry)
        return rows.assign(day=day, left=left, underlying=self.underlying.for_expiry(expiry, day))

    def _given_rate(self, calendar: Calendar) -> float | None:
        return calendar.rate if calendar.rate or not self.implied_carry else None

    def lives(self, calendar: Calendar) -> Snapshot:
        """Of each expiry from the day that it has `days` left, at the `rate` and `dividend_yield` of that day."""
        rows = self._rows(calendar)
        is_sold = rows["left"] == round(calendar.days)
        lives = rows[rows["left"].between(1, round(calendar.days)) & rows["expiry"].isin(rows["expiry"][is_sold])]
        if self._given_rate(calendar) is not None or lives.empty:
            lives = lives.assign(rate=calendar.rate, dividend_yield=calendar.dividend_yield)
        else:
            on_days_of_sale = rows.assign(sold=is_sold)[rows["day"].isin(rows["day"][is_sold]) & (rows["left"] > 0)]
            carry = implied_carry(on_days_of_sale, calendar).reindex(lives["expiry"])
            lives = lives.assign(**{name: column.to_numpy() for name, column in carry.items()})
        carry = Carry(lives["rate"].to_numpy(), lives["dividend_yield"].to_numpy())
        return Snapshot.of(lives, self._clock(calendar), carry)

    def market(self, problem: Problem) -> QuotedMarket:
        """Of all the expiries that matter to its book and its hedges."""
        calendar, years, reach = problem.calendar, years_to_fit(problem), reach_of(problem)

        def fitted() -> QuotedMarket:
            rows, carry = self._rows(calendar), Carry(self._given_rate(calendar), calendar.dividend_yield)
            quotes = one_of_each(Snapshot.of(rows[rows["left"].between(1, reach)], self._clock(calendar), carry))
            return QuotedMarket(quotes, daily_surfaces(quotes, years))

        return self.once((calendar, years, reach), fitted)
