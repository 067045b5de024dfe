"""Paths resampled from one price history."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from hedging_env.basics.arrays import Floats, Indices, Numbers
from hedging_env.basics.black_scholes import black_call
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.model import MarketModel, Stress, compound, drift_stresses
from hedging_env.parts.markets.pricers import CallPricer
from hedging_env.parts.markets.sources import RealDays

MEAN_BLOCK_DAYS = 5
"""Longer blocks keep more of the history's order; shorter ones leave less to memorise."""

NEIGHBOURS = 0.025
"""A new block starts within this share of the dates, by volatility rank, of where the last ended."""

TRAILING_MEMORY = 30
"""Days of memory in the trailing volatility; RiskMetrics' 0.94 is 16, its monthly 0.97 is 33."""


QUOTE_LIMITS = (0.01, 3.0)


class Surfaces(Checked):
    """What the market "surface" needs of a chain, beside its returns."""

    factors: tuple[tuple[float, float, float, float], ...] = Field(repr=False)
    """The `Surface` before each return."""
    error: float = 0.0
    """The median over the days of the fit's error, in volatility."""
    misses: tuple[tuple[tuple[float, float], ...], ...] = Field(default=(), repr=False)
    """For each real sale and each hedging option, the log of its strike over the wanted one, and its days too many."""
    half_spread: tuple[float, float] = (0.0, 0.0)
    """The usual one, as a share of the underlying's price plus a share of the option's."""


class History(Checked):
    """The daily returns that the "history" market resamples, and the dates they span."""

    first: date
    last: date
    log_returns: tuple[float, ...] = Field(min_length=2, repr=False)
    vol_source: Literal["fixed", "trailing", "implied"] = "fixed"
    quotes: tuple[PositiveFloat, ...] | None = Field(default=None, repr=False)
    """The public volatility known before each return, unless `vol_source` is "fixed"."""
    smile: tuple[float, float] | None = None
    """See `hedging_env.legacy.smile_history`."""
    surfaces: Surfaces | None = None

    @model_validator(mode="after")
    def _one_quote_per_return(self) -> Self:
        if len(self.quotes or ()) != (0 if self.vol_source == "fixed" else len(self.log_returns)):
            raise InputError("history needs one quote per return, or none when vol_source is 'fixed'")
        if self.surfaces is not None and len(self.surfaces.factors) != len(self.quotes or ()):
            raise InputError("history needs one surface for each quote")
        return self

    def vol(self, days_per_year: float) -> float:
        """The sample's annual volatility."""
        return float(np.std(self.log_returns) * days_per_year**0.5)


def trailing_vol(log_returns: Floats, days_per_year: float, start: float) -> Floats:
    """Exponentially weighted volatility known at each of the len(log_returns) + 1 closes."""
    keep = np.exp(-1 / TRAILING_MEMORY)
    variances = [start**2]
    for squared in (log_returns**2 * days_per_year).tolist():
        variances.append(keep * variances[-1] + (1 - keep) * squared)
    return np.sqrt(np.maximum(variances, 1e-6))


@lru_cache(maxsize=4)
def _tables(history: History, days_per_year: float) -> tuple[Floats, Floats, Indices, Indices]:
    """Drift-free log returns, the volatility known before each, and the dates' order and rank by it."""
    returns = np.array(history.log_returns)
    if history.quotes is None:
        vols = trailing_vol(returns, days_per_year, history.vol(days_per_year))[:-1]
    else:
        vols = np.array(history.quotes)
    order = np.argsort(vols, kind="stable")
    return returns - np.log(np.exp(returns).mean()), vols, order, np.argsort(order)


@lru_cache(maxsize=4)
def shocks_of(history: History) -> tuple[Floats, Floats]:
    """Each day's return over its quote, with mean 0 and variance 1, and the move of the log quote.

    So the quote is the expected volatility. The moves are scaled alike, which keeps their slope on the returns, and are
    centred so that the quoted variance is a martingale.
    """
    quotes = np.array(history.quotes)
    returns = (np.array(history.log_returns) / quotes)[:-1]
    moves = np.diff(np.log(quotes))
    days_per_year = 252  # the ratio of realised to quoted volatility is needed only roughly
    moves = (moves - moves.mean()) / (returns.std() * days_per_year**0.5)
    return (returns - returns.mean()) / returns.std(), moves - np.log(np.exp(2 * moves).mean()) / 2


def shock_returns(shocks: Floats, quotes: Numbers, days_per_year: float) -> Floats:
    """Simple returns."""
    return np.asarray((shocks * quotes / days_per_year**0.5).clip(-0.9, None))


class OfHistory(MarketModel, RealDays, CallPricer):
    """A history has no risk-neutral measure, so options are priced by Black-Scholes, as a desk would quote them."""

    history: History | None = None
    """The returns to resample."""

    @property
    def _history(self) -> History:
        assert self.history is not None
        return self.history

    @property
    def quote_range(self) -> tuple[float, float] | None:
        quotes = self.history and self.history.quotes
        return (min(quotes), max(quotes)) if quotes else None

    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        return black_call(forward, strike, years, vol)

    def stresses(self) -> Iterator[Stress]:
        return drift_stresses(self.drift)


class Resampled(OfHistory):
    """Your own prices, resampled."""

    name = "history"

    resample: Literal["blocks", "shocks"] = "blocks"
    """Runs of real days; or independent shocks to price and quoted volatility, which leave nothing to bet on."""

    @property
    def replays(self) -> bool:
        return self.resample == "blocks"

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if self.history is None:
            yield "market='history' needs prices to resample: --prices FILE, or history=hedging_env.history_of(...)"
        elif self.resample == "shocks" and self.history.quotes is None:
            yield "resample='shocks' needs a quoted volatility: --implied-vol FILE or --vol-source trailing"
        if calendar.rebalance_days != round(calendar.rebalance_days):
            yield f"rebalance_days={calendar.rebalance_days:g} needs prices within the day; a history has daily closes"

    def draw_terms(self, terms: Terms, n_paths: int, rng: np.random.Generator) -> Terms:
        if self.resample == "blocks":
            return terms
        quotes = _tables(self._history, 252)[1]
        return terms._replace(vol=rng.choice(quotes, n_paths))

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        if self.resample == "blocks":
            log_returns, quotes = self._blocks(calendar, n_paths, rng)
        else:
            log_returns, quotes = self._independent_shocks(calendar, terms, n_paths, rng)
        every = round(calendar.rebalance_days)
        prices = compound(self.spot, log_returns + self.price_drift(calendar) / calendar.days_per_year, every)
        return Paths(prices, quotes=None if self._history.quotes is None else quotes[::every].T)

    def _blocks(self, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A stationary bootstrap whose blocks join at dates of like volatility, which keeps clustering.

        Every date is equally likely at every step, so the mean return is `drift`, not the sample's.
        """
        returns, vols, order, rank = _tables(self._history, calendar.days_per_year)
        size, reach = len(returns), max(1, round(NEIGHBOURS * len(returns)))
        dates = np.empty((round(calendar.days) + 1, n_paths), dtype=np.intp)
        dates[0] = rng.integers(size, size=n_paths)
        for day in range(len(dates) - 1):
            following = (dates[day] + 1) % size
            near = (rank[following] + rng.integers(-reach, reach + 1, n_paths)) % (2 * size)
            near = np.minimum(near, 2 * size - 1 - near)  # reflecting at the ends keeps ranks uniform
            dates[day + 1] = np.where(rng.random(n_paths) < 1 / MEAN_BLOCK_DAYS, order[near], following)
        return returns[dates[:-1]], vols[dates]

    def _independent_shocks(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each day takes the return and the volatility's move of one real day, drawn afresh."""
        returns, moves = shocks_of(self._history)
        dates = rng.integers(len(returns), size=(round(calendar.days), n_paths))
        quotes = compound(terms.vol, moves[dates]).T.clip(*QUOTE_LIMITS)
        return np.log1p(shock_returns(returns[dates], quotes[:-1], calendar.days_per_year)), quotes
