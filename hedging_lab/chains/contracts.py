"""A chain backtest: which real contracts are sold, and all that is known of each on every day of its life."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hedging_env.arrays import normal_cdf
from hedging_env.black_scholes import d1
from hedging_env.calendar import Calendar
from hedging_env.chain_files.chain import needs_dates
from hedging_env.chain_files.underlyings import is_adjusted
from hedging_env.errors import InputError
from hedging_env.markets.history import History
from hedging_env.price_files.quotes import history_of
from hedging_env.price_files.reader import concerns
from hedging_env.problem import Problem
from hedging_env.quotes.snapshot import WRONG_UNITS, Carry, Clock, Snapshot
from hedging_env.quotes.trading_days import TradingDays
from hedging_env.settings import Settings
from hedging_lab.backtest import whole_days
from hedging_lab.chains.carry import about_carry, carry_doubts, implied_carry
from hedging_lab.chains.smile import at_the_money
from hedging_lab.chains.underlying import Underlying
from hedging_lab.windows import Windows

DELTAS = (0.25, 0.75)
CONTRACT = ["expiry", "type", "strike"]
DOUBTS = ["far", "days_early", "is_borrowed"]
"""Columns of the contracts that `_doubts_about` reads."""

FAR = "many forwards are far from the underlying, as those of VIX options are, so shares are not their hedge"


@dataclass(frozen=True)
class ChainBacktest:
    """A chain from `read_chain`, and the dates that contracts must live within.

    Every call and put is sold, at `price`, on the day that it has `days` trading days left, if its absolute delta
    is then from 0.25 to 0.75. `prices` gives the underlying where the chain lacks it. Trading days are the dates
    on which the underlying has a price. While the setting `rate` is 0, the rate and the yield come from put-call
    parity, unless `implied_carry` is False.
    """

    chain: pd.DataFrame
    since: dt.date | None = None
    until: dt.date | None = None
    prices: pd.Series | None = None
    implied_carry: bool = True

    @cached_property
    def _listed(self) -> pd.DataFrame:
        """The chain without adjusted roots, which deliver something else than the underlying."""
        chain = self.chain
        needs_dates(chain)
        if "root" not in chain:
            return chain
        roots, symbol = chain["root"].dropna().unique(), chain.attrs.get("symbol") or ""
        return chain[~chain["root"].isin([root for root in roots if is_adjusted(root, symbol)])]

    @cached_property
    def _underlying(self) -> Underlying:
        return Underlying.of(self._listed, self.prices)

    @property
    def underlying(self) -> pd.Series:
        """One price for each trading day. Where expiries have their own, it moves as most of them do."""
        return self._underlying.closes

    def settings_for(self, settings: Settings) -> Settings:
        problem = settings.problem
        if not problem.book.convex or problem.book.claim.sign < 0 or problem.needs_marks:
            raise InputError("a chain backtest sells the chain's calls and puts, and hedges with the stock alone")
        return settings.replace(payoff="call-or-put", strike=settings.spot)

    def overrules(self, settings: Settings) -> list[str]:
        always = ["market", "vol", "drift"]
        return always if settings.strike == settings.spot else [*always, "strike"]

    def _clock(self, calendar: Calendar) -> Clock:
        dates = self._underlying.dates
        return Clock(TradingDays(dates, until=dates[-1]), calendar.days_per_year)

    def _rows(self, calendar: Calendar) -> pd.DataFrame:
        """The rows on trading days, with the number of that `day`, the days `left`, and their own `underlying`."""
        day = self.underlying.index.get_indexer(self._listed["date"])
        rows, day = self._listed[day >= 0], day[day >= 0]
        expiry = rows["expiry"].to_numpy("datetime64[D]")
        left = self._clock(calendar).trading_days.between(self._underlying.dates[day], expiry)
        return rows.assign(day=day, left=left, underlying=self._underlying.for_expiry(expiry, day))

    def _with_carry(self, rows: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
        """The rows of the lives that are hedged, with the `rate` and `dividend_yield` of their expiry."""
        is_sold = rows["left"] == round(calendar.days)
        lives = rows[rows["left"].between(1, round(calendar.days)) & rows["expiry"].isin(rows["expiry"][is_sold])]
        if calendar.rate or not self.implied_carry or lives.empty:
            return lives.assign(rate=calendar.rate, dividend_yield=calendar.dividend_yield)
        on_days_of_sale = rows.assign(sold=is_sold)[rows["day"].isin(rows["day"][is_sold]) & (rows["left"] > 0)]
        carry = implied_carry(on_days_of_sale, calendar).reindex(lives["expiry"])
        return lives.assign(**{name: column.to_numpy() for name, column in carry.items()})

    def _snapshot(self, rows: pd.DataFrame, calendar: Calendar, carry: Carry) -> Snapshot:
        snapshot = Snapshot.of(rows, self._clock(calendar), carry)
        if len(snapshot.expiries) and snapshot.expiries["wrong_units"].mean() > 0.5:
            raise InputError(WRONG_UNITS)
        return snapshot

    def _sold(self, first: pd.DataFrame, days: int) -> tuple[pd.DataFrame, list[str], list[str]]:
        """Of the contracts that were chosen, those whose whole lives are known; and notes and warnings on the rest."""
        dates, expiry = self._underlying.dates, first["expiry"].to_numpy("datetime64[D]")
        start = first["day"].to_numpy()
        end = np.minimum(start + days, len(dates) - 1)
        first = first.assign(days_early=np.busday_count(dates[end] + 1, expiry + 1))
        first["is_borrowed"] = self._underlying.is_borrowed(expiry, end)
        is_unfinished = (end < start + days) | (first["days_early"] > 1)
        is_split = self._underlying.splits_within(start, end) & ~is_unfinished
        notes, doubts = [], []
        if count := is_unfinished.sum():
            notes.append(f"{count:,} contract(s) were left out because the underlying's prices stop before they expire")
        if count := is_split.sum():
            when = ", ".join(map(str, dates[self._underlying.splits][:5]))
            doubts.append(f"{count:,} contract(s) were left out because they span what looks like a split, on {when}")
        return first[~is_unfinished & ~is_split].sort_values(["day", *CONTRACT]).reset_index(drop=True), notes, doubts

    def windows(self, problem: Problem) -> Windows:
        """Contracts are chosen by their first day alone. A later day with no usable quote keeps the last volatility."""
        if not problem.book.claim.varies:
            raise InputError("this model hedges one option; train one for real contracts with train --chain FILE")
        calendar, days, every = problem.calendar, round(problem.calendar.days), whole_days(problem)
        lives = self._with_carry(self._rows(calendar), calendar)
        snapshot = self._snapshot(lives, calendar, Carry(lives["rate"].to_numpy(), lives["dividend_yield"].to_numpy()))
        mismatches = self._underlying.doubts(snapshot.expiries)
        quotes = _one_of_each(snapshot)
        sold, notes, doubts = self._sold(_near_the_money(quotes[quotes["left"] == days], calendar), days)
        rows = sold["day"].to_numpy()[:, None] + np.arange(days + 1)
        closes = self._underlying.for_expiry(sold["expiry"].to_numpy("datetime64[D]")[:, None], rows)

        later = quotes.merge(sold[CONTRACT].reset_index(names="row"), on=CONTRACT)
        by_carry = later["underlying"] * np.exp((later["rate"] - later["dividend_yield"]) * later["years"])
        vols, bases = np.full((2, *rows.shape), np.nan)
        at = later["row"].to_numpy(), days - later["left"].to_numpy()
        vols[at], bases[at] = later["vol"], later["forward"] / by_carry
        vols, bases = pd.DataFrame(vols).ffill(axis=1).to_numpy(), np.nan_to_num(bases, nan=1.0)

        contracts = sold[[*CONTRACT, "price", "bid", "delta", "rate", "dividend_yield", *DOUBTS]]
        dates = self._underlying.dates[rows[:, ::every]]
        closes, vols, bases = (each[:, ::every] for each in (closes, vols, bases))
        windows = Windows(problem, dates, closes, rows[:, 0], "implied", vols, contracts, bases)
        return replace(windows, notes=notes, warnings=[*mismatches, *doubts])

    def scored(self, everything: Windows) -> Windows:
        windows, calendar = everything.within(self.since, self.until), everything.problem.calendar
        if not len(windows):
            span = " between --since and --until" if self.since or self.until else ""
            raise InputError(
                f"no contract{span} has a usable price with days={round(calendar.days)} trading days left, a delta "
                f"from 0.25 to 0.75, and the underlying's prices up to its expiry; the file has "
                f"{len(self.underlying)} dates, so try fewer --days" + "".join(f"; {each}" for each in windows.warnings)
            )
        assert windows.contracts is not None
        notes = [*windows.notes, *about_carry(windows.contracts, calendar)]
        if dropped := self.chain.attrs.get("dropped"):
            notes.append("dropped from the chain: " + ", ".join(f"{count:,} {why}" for why, count in dropped.items()))
        doubts = [*self.chain.attrs.get("warnings", ()), *windows.warnings, *_doubts_about(windows)]
        doubts += [f"underlying: {each}" for each in concerns(self._underlying.without_splits)]
        return replace(windows, notes=notes, warnings=doubts)

    def history(self, windows: Windows) -> History:
        """The underlying, its volatility at the money and the usual smile, on the dates that the windows span."""
        calendar, days = windows.problem.calendar, round(windows.problem.calendar.days)
        first, last = str(windows.first), str(windows.last)
        # Counting days on the past alone, so that no later date can change the fit.
        prices = None if self.prices is None else self.prices[first:last]
        past = replace(self, chain=self.chain[self.chain["date"].between(first, last)], prices=prices)
        rows = past._rows(calendar)
        rows = rows[rows["left"].between(min(5, days), 2 * days + 21)]
        snapshot = past._snapshot(rows, calendar, Carry(calendar.rate, calendar.dividend_yield))
        levels, smile = at_the_money(_one_of_each(snapshot), calendar.years)
        closes = past._underlying.without_splits
        history = history_of(closes, "implied", levels.clip(upper=3.0), calendar.days_per_year)
        # The rule is fitted on the last life too, even if its last days have no volatility at the money.
        return history.replace(smile=smile, first=windows.first, last=windows.last)


def _one_of_each(snapshot: Snapshot) -> pd.DataFrame:
    """The quotes with their `years`, `forward` and `vol`. Of two roots' contracts, one that has a price is kept."""
    quotes = snapshot.table("years", "forward", "far")
    return quotes.sort_values("price", key=np.isnan, kind="stable").drop_duplicates(["date", *CONTRACT])


def _near_the_money(quotes: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    quotes = quotes.dropna(subset="vol")
    forward, strike, vol = quotes[["forward", "strike", "vol"]].to_numpy(float).T
    call_delta = normal_cdf(d1(forward, strike, vol * calendar.years**0.5))
    quotes = quotes.assign(delta=call_delta - (quotes["type"] == "put"))
    return quotes[quotes["delta"].abs().between(*DELTAS)]


def _doubts_about(windows: Windows) -> Iterator[str]:
    contracts = windows.contracts
    assert contracts is not None
    assert windows.basis is not None
    if contracts["far"].mean() > 0.1:
        yield FAR
    else:
        yield from carry_doubts(windows.basis[:, 0], windows.problem.calendar)
    if len(early := contracts["expiry"][contracts["days_early"] > 0]):
        yield (
            f"{len(early):,} contract(s) were settled a day early, because the underlying has no price on their day of "
            f"expiry, such as {early.iloc[0]:%Y-%m-%d}; unless that was a holiday, give those closes with --prices FILE"
        )
    if len(unquoted := contracts["expiry"][contracts["is_borrowed"]]):
        yield (
            f"{len(unquoted):,} contract(s) have no rows on their day of expiry, such as {unquoted.iloc[0]:%Y-%m-%d}, "
            "so their underlying's last move is that of the other rows; that is wrong if they settle at the open, "
            "and rough if they are on a future of their own"
        )
