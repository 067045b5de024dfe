"""A chain backtest: what is sold on which days, and all that is known of it on every day of its life."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import mapped, normal_cdf
from hedging_env.basics.black_scholes import d1
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.basics.surface import Surface
from hedging_env.chains.simulated_quotes import check_listable
from hedging_env.data.price_files.reader import concerns
from hedging_env.data.quotes.surface_fit import surface_in
from hedging_env.parts.markets.history import History
from hedging_env.parts.payoffs.european import Call, CallOrPut
from hedging_env.parts.problem import Problem
from hedging_env.settings import Settings
from hedging_lab.backtests.base import settle_dates, span_of, whole_days
from hedging_lab.backtests.chains import hedges, products
from hedging_lab.backtests.chains.carry import about_carry, carry_warnings
from hedging_lab.backtests.chains.daily import DailyQuotes, one_of_each
from hedging_lab.backtests.chains.hedges import CONTRACT
from hedging_lab.backtests.chains.sales import Sales
from hedging_lab.backtests.chains.simulator import fitted_history
from hedging_lab.backtests.windows import Windows

DELTAS = (0.25, 0.75)

FAR = "many forwards are far from the underlying, as those of VIX options are, so shares are not their hedge"


@dataclass(frozen=True, repr=False)
class ChainBacktest:
    """A history of option quotes for `evaluate` to sell and hedge on.

    With the default payoff, every call and put is sold, at `price`, on the day that it has `days` trading days left,
    if its absolute delta is then from 0.25 to 0.75. Any other payoff is sold on each such day, at its price by that
    day's smile. Each option in `instruments` becomes the nearest real contract.

    Attributes:
        chain: The quotes, as `read_chain` gives them.
        since: The first date to score, as a date or as text like "2020-01-01". The rules are fitted on earlier ones.
        until: The last date to score.
        prices: The underlying, where the chain lacks it. Trading days are the dates on which it has a price.
        implied_carry: While the setting `rate` is 0, take the rate and the yield from put-call parity.
    """

    chain: pd.DataFrame
    since: dt.date | None = None
    until: dt.date | None = None
    prices: pd.Series | None = None
    implied_carry: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.chain, pd.DataFrame):
            raise InputError(f"chain={self.chain!r:.60} is not a table of quotes; read it with hedging_env.read_chain")
        settle_dates(self)

    def __repr__(self) -> str:
        return f"<ChainBacktest on {len(self.chain):,} quotes, {span_of(self)}>"

    @cached_property
    def daily(self) -> DailyQuotes:
        return DailyQuotes(self.chain, self.prices, self.implied_carry)

    @property
    def underlying(self) -> pd.Series:
        """One price for each trading day. Where expiries have their own, it moves as most of them do."""
        return self.daily.underlying.closes

    def settings_for(self, settings: Settings) -> Settings:
        check_listable(settings.problem)
        return settings.replace(payoff="call-or-put", strike=settings.spot) if sells_the_chain(settings) else settings

    def overrules(self, settings: Settings) -> list[str]:
        always = ["market", "vol", "drift"]
        return [*always, "strike"] if sells_the_chain(settings) and settings.strike != settings.spot else always

    def _sales(self, first: pd.DataFrame, problem: Problem) -> Sales:
        """From the quotes of the days of sale: what is sold, and with which hedges."""
        underlying, days = self.daily.underlying, round(problem.calendar.days)
        if problem.book.draws_terms:
            table = _near_the_money(first, problem.calendar).sort_values(["day", *CONTRACT])
            sales = Sales(table.assign(shift=0.0).reset_index(drop=True), "contract")
        else:
            sales = Sales(products.sales_of(first, days), "sale")
            few = f"their expiry had fewer than {products.MIN_STRIKES} strikes with a usable price, which a smile needs"
            sales = sales.without(sales.table["strikes"] < products.MIN_STRIKES, few)
        sales = sales.with_known_lives(underlying, days)
        if not problem.held_options:
            return sales
        scale = (problem.market.spot * np.exp(sales.table["shift"]) / sales.table["underlying"]).to_numpy()
        found = hedges.chosen(self.daily.market(problem).quotes, sales.table["day"], scale, problem)
        sales = replace(sales, table=sales.table.join(found))
        for option in problem.held_options:
            lacking = f"no {hedges.type_of(option)} had a usable price to stand for the {option.label}"
            sales = sales.without(sales.table[f"{option.prefix}strike"].isna(), lacking)
        return sales

    def windows(self, problem: Problem) -> Windows:
        """Contracts are chosen by their first day alone. A later day with no usable quote keeps the last volatility."""
        claim, calendar, every = problem.book.claim, problem.calendar, whole_days(problem)
        if isinstance(claim, Call):
            raise InputError("this model hedges one option; train one for real contracts with train --chain FILE")
        check_listable(problem)
        underlying, days, snapshot = self.daily.underlying, round(calendar.days), self.daily.lives(calendar)
        quotes, mismatches = one_of_each(snapshot), underlying.warnings(snapshot.expiries)
        first = quotes[quotes["left"] == days]
        if self.until is not None:  # nothing is scored or fitted after it, and pricing a product takes time
            first = first[first["date"].to_numpy("M8[D]") <= np.datetime64(self.until)]
        sales = self._sales(first, problem)
        sold = sales.table.reset_index(drop=True)
        rows = sold["day"].to_numpy()[:, None] + np.arange(days + 1)
        closes = underlying.for_expiry(sold["expiry"].to_numpy("datetime64[D]")[:, None], rows)

        key = CONTRACT if problem.book.draws_terms else ["expiry"]
        later = quotes.drop_duplicates(["day", *key]).merge(sold[key].reset_index(names="row"), on=key)
        by_carry = later["underlying"] * np.exp((later["rate"] - later["dividend_yield"]) * later["years"])
        vols, bases = np.full((2, *rows.shape), np.nan)
        at = later["row"].to_numpy(), days - later["left"].to_numpy()
        vols[at], bases[at] = later["vol"], later["forward"] / by_carry
        vols, bases = pd.DataFrame(vols).ffill(axis=1).to_numpy(), np.nan_to_num(bases, nan=1.0)

        dates = underlying.dates[rows[:, ::every]]
        closes, vols, bases = (each[:, ::every] for each in (closes, vols, bases))
        windows = Windows(problem, dates, closes, rows[:, 0], "implied", vols, sold, bases)
        windows = replace(windows, notes=[*sales.notes], warnings=[*mismatches, *sales.warnings])
        if len(windows) and (problem.needs_marks or not problem.book.draws_terms):
            windows = self._with_the_market(windows, rows[:, ::every].T)
        if problem.book.draws_terms:
            return replace(windows, premiums=problem.book.quantity * sold["price"].to_numpy() * windows.scale)
        return products.priced(windows, first) if len(windows) else windows

    def _with_the_market(self, windows: Windows, days: np.ndarray) -> Windows:
        """With each date's surface, and the hedges' quotes."""
        problem, sold, (quotes, surfaces) = windows.problem, windows.contracts, self.daily.market(windows.problem)
        assert sold is not None
        by_day = surface_in(surfaces.reindex(range(len(self.underlying)), method="ffill"))
        surface: Surface = mapped(lambda factor: factor[days], by_day)
        rates, yields = (sold[name].to_numpy(float) for name in ("rate", "dividend_yield"))
        lives, listed = hedges.Lives(days, windows.closes.T, surface, rates, yields), {}
        for option in problem.held_options:
            last_day = np.minimum(days[0] + sold[f"{option.prefix}left"].to_numpy(int), days[-1])
            settlement = self.daily.underlying.for_expiry(sold[f"{option.prefix}expiry"].to_numpy("M8[D]"), last_day)
            real = hedges.followed(option, sold, quotes, lives, settlement, problem.calendar.days_per_year)
            listed[option.prefix] = real.rescaled(windows.scale)
        return replace(windows, surface=surface, listed=listed)

    def scored(self, everything: Windows) -> Windows:
        windows, problem = everything.within(self.since, self.until).unshifted, everything.problem
        if not len(windows):
            raise InputError(self._why_none(windows))
        assert windows.contracts is not None
        hedges.check_distinct(windows.contracts, problem)
        notes = [*windows.notes, *about_carry(windows.contracts, problem.calendar), *_notes_about(windows)]
        if dropped := self.chain.attrs.get("dropped"):
            notes.append("dropped from the chain: " + ", ".join(f"{count:,} {why}" for why, count in dropped.items()))
        messages = [*self.chain.attrs.get("warnings", ()), *windows.warnings, *_warnings_about(windows)]
        messages += [f"underlying: {each}" for each in concerns(self.daily.underlying.without_splits)]
        return replace(windows, notes=notes, warnings=messages)

    def _why_none(self, windows: Windows) -> str:
        span = " between --since and --until" if self.since or self.until else ""
        left = f"days={round(windows.problem.calendar.days)} trading days left"
        lack = f"no expiry{span} is quoted with {left}, with enough strikes"
        if windows.own_contracts is not None:
            lack = f"no contract{span} has a usable price with {left}, a delta from 0.25 to 0.75"
        return (
            f"{lack}, and the underlying's prices up to its expiry; the file has {len(self.underlying)} dates, so try "
            "fewer --days" + "".join(f"; {each}" for each in (*windows.notes, *windows.warnings))
        )

    def history(self, windows: Windows) -> History:
        """What the simulator is fitted to: the dates that the windows span."""
        return fitted_history(self.daily, windows)


def sells_the_chain(settings: Settings) -> bool:
    """Whether a backtest sells the chain's own calls and puts, and not a product."""
    return isinstance(settings.problem.book.claim, Call | CallOrPut)


def _notes_about(windows: Windows) -> Iterator[str]:
    if windows.own_contracts is None and windows.problem.book.premium is None:
        how = "the plain options that it is made of"
        if windows.problem.book.claim.replication is None:
            how = "its mean payoff on paths that give every plain option its price"
        yield f"each premium is the product's price by that day's smile: {how}"
    if windows.listed:
        yield from hedges.about_hedges(windows.listed, windows.problem)


def _near_the_money(quotes: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    quotes = quotes.dropna(subset="vol")
    forward, strike, vol = quotes[["forward", "strike", "vol"]].to_numpy(float).T
    call_delta = normal_cdf(d1(forward, strike, vol * calendar.years**0.5))
    quotes = quotes.assign(delta=call_delta - (quotes["type"] == "put"))
    return quotes[quotes["delta"].abs().between(*DELTAS)]


def _warnings_about(windows: Windows) -> Iterator[str]:
    contracts = windows.contracts
    assert contracts is not None
    assert windows.basis is not None
    if windows.own_contracts is None:
        yield from products.product_warnings(contracts, windows.problem)
    if windows.listed:
        yield from hedges.hedge_warnings(contracts, windows.listed, windows.problem)
    if contracts["far"].mean() > 0.1:
        yield FAR
    else:
        yield from carry_warnings(windows.basis[:, 0], windows.problem.calendar)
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
