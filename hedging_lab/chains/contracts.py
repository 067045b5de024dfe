"""A chain backtest: which real contracts are sold, and all that is known of each on every day of its life."""

import datetime as dt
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
from hedging_lab.chains.smile import at_the_money
from hedging_lab.windows import Windows

DELTAS = (0.25, 0.75)
CONTRACT = ["expiry", "type", "strike"]

FAR = "many forwards are far from the underlying, as those of VIX options are, so shares are not their hedge"

WEEKEND = 3
"""An expiry up to this many days after a trading day, such as a Saturday, is taken to be that day."""


@dataclass(frozen=True)
class ChainBacktest:
    """A chain from `read_chain`, and the dates that contracts must live within.

    Every call and put is sold, at `price`, on the day that it has `days` trading days left, if its absolute delta
    is then from 0.25 to 0.75. `prices` gives the underlying where the chain lacks it. Trading days are the dates
    on which the underlying has a price.
    """

    chain: pd.DataFrame
    since: dt.date | None = None
    until: dt.date | None = None
    prices: pd.Series | None = None

    @cached_property
    def underlying(self) -> pd.Series:
        needs_dates(self.chain)
        own = self.chain.groupby("date")["underlying"].median().dropna()
        series = own if self.prices is None else own.combine_first(self.prices)
        if len(series) < 2:
            lacks = "no underlying price; add --prices FILE" if own.empty else "one date; a backtest needs a history"
            raise InputError(f"the chain has {lacks}")
        series.attrs = {} if self.prices is None else dict(self.prices.attrs)
        return series

    def settings_for(self, settings: Settings) -> Settings:
        problem = settings.problem
        if not problem.book.convex or problem.book.claim.sign < 0 or problem.needs_marks:
            raise InputError("a chain backtest sells the chain's calls and puts, and hedges with the stock alone")
        return settings.replace(payoff="call-or-put", strike=settings.spot)

    def _quotes(self, calendar: Calendar, lives: tuple[int, int]) -> pd.DataFrame:
        """The quotes whose trading days left are within `lives`, with `day`, `left`, `forward` and `vol`."""
        chain, dates = self.chain, self.underlying.index.to_numpy("datetime64[D]")
        if "root" in chain:
            roots, symbol = chain["root"].dropna().unique(), chain.attrs.get("symbol") or ""
            chain = chain[~chain["root"].isin([root for root in roots if is_adjusted(root, symbol)])]
        clock = Clock(TradingDays(dates, until=dates[-1]), calendar.days_per_year)
        day, expiry = self.underlying.index.get_indexer(chain["date"]), chain["expiry"].to_numpy("datetime64[D]")
        left = clock.trading_days.between(dates[day], expiry)
        last = np.minimum(day + left, len(dates) - 1)
        ends = ((expiry - dates[last]).astype(int) <= WEEKEND) & (last == day + left)
        wanted = (day >= 0) & (left >= lives[0]) & (left <= lives[1])
        chain = chain[wanted].assign(day=day[wanted], left=left[wanted], ends=ends[wanted])
        chain["underlying"] = self.underlying.to_numpy()[chain["day"]]
        snapshot = Snapshot.of(chain, clock, Carry(calendar.rate, calendar.dividend_yield))
        if len(snapshot.expiries) and snapshot.expiries["wrong_units"].mean() > 0.5:
            raise InputError(WRONG_UNITS)
        quotes = snapshot.table("years", "forward", "far")
        return quotes.sort_values("price", key=np.isnan, kind="stable").drop_duplicates(["date", *CONTRACT])

    def windows(self, problem: Problem) -> Windows:
        """Contracts are chosen by their first day alone. A later day with no usable quote keeps the last volatility."""
        if not problem.book.claim.varies:
            raise InputError("this model hedges one option; train one for real contracts with train --chain FILE")
        calendar, days, every = problem.calendar, round(problem.calendar.days), whole_days(problem)
        quotes = self._quotes(calendar, (1, days))
        first = quotes[quotes["left"] == days].dropna(subset="vol")
        forward, strike, vol = first[["forward", "strike", "vol"]].to_numpy(float).T
        call_delta = normal_cdf(d1(forward, strike, vol * calendar.years**0.5))
        first = first.assign(delta=call_delta - (first["type"] == "put"))
        first = first[first["delta"].abs().between(*DELTAS)]
        sold = first[first["ends"]].sort_values(["day", *CONTRACT]).reset_index(drop=True)
        rows = sold["day"].to_numpy()[:, None] + np.arange(days + 1)
        dates = self.underlying.index.to_numpy().astype("datetime64[D]")[rows]

        later = quotes.merge(sold[CONTRACT].reset_index(names="row"), on=CONTRACT)
        basis = later["forward"] / (later["underlying"] * np.exp(calendar.carry * later["years"]))
        vols, bases = np.full((2, *rows.shape), np.nan)
        at = later["row"].to_numpy(), days - later["left"].to_numpy()
        vols[at], bases[at] = later["vol"], basis
        vols, bases = pd.DataFrame(vols).ffill(axis=1).to_numpy(), np.nan_to_num(bases, nan=1.0)

        contracts = sold[[*CONTRACT, "price", "bid", "delta"]]
        closes = self.underlying.to_numpy()[rows]
        dates, closes, vols, bases = (each[:, ::every] for each in (dates, closes, vols, bases))
        windows = Windows(problem, dates, closes, rows[:, 0], "implied", vols, contracts, bases)
        unfinished = len(first) - len(sold)
        notes = [f"{unfinished:,} contract(s) were left out because the underlying's prices stop before they expire"]
        doubts = [FAR] if sold["far"].sum() > len(sold) / 10 else []
        return replace(windows, notes=notes * bool(unfinished), warnings=doubts)

    def scored(self, everything: Windows) -> Windows:
        windows, days = everything.within(self.since, self.until), round(everything.problem.calendar.days)
        if not len(windows):
            span = " between --since and --until" if self.since or self.until else ""
            raise InputError(
                f"no contract{span} has a usable price with days={days} trading days left, a delta from 0.25 to 0.75, "
                f"and the underlying's prices up to its expiry;"
                f" the file has {len(self.underlying)} dates, so try fewer --days"
            )
        doubts = [*self.chain.attrs.get("warnings", ()), *(f"underlying: {each}" for each in concerns(self.underlying))]
        doubts += windows.warnings
        dropped = ", ".join(f"{count:,} {why}" for why, count in self.chain.attrs.get("dropped", {}).items())
        notes = windows.notes + [f"dropped from the chain: {dropped}"] * bool(dropped)
        return replace(windows, notes=notes, warnings=doubts)

    def history(self, windows: Windows) -> History:
        """The underlying, its volatility at the money and the usual smile, on the dates that the windows span."""
        calendar, days = windows.problem.calendar, round(windows.problem.calendar.days)
        past = self.underlying[str(windows.first) : str(windows.last)]
        # Counting days on the past alone, so that no later date can change the fit.
        known = replace(self, chain=self.chain[self.chain["date"].between(past.index[0], past.index[-1])], prices=past)
        levels, smile = at_the_money(known._quotes(calendar, (min(5, days), 2 * days + 21)), calendar.years)
        return history_of(past, "implied", levels.clip(upper=3.0), calendar.days_per_year).replace(smile=smile)
