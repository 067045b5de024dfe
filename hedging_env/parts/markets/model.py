"""What the library asks of a market."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hedging_env.basics.arrays import Array, Floats, Numbers
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind, Price, Vol
from hedging_env.basics.errors import InputError
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.markets.base import Paths, Split, checked_prices
from hedging_env.parts.markets.pricers import CallPricer
from hedging_env.parts.markets.sources import Driven, FinitePaths, IndependentReturns, RealDays
from hedging_env.parts.markets.volatility import LatentVol, Smile


class Stress(NamedTuple):
    """A world in which to try a frozen policy: what is wrong in it, a label, and the settings that change."""

    wrong: str
    label: str
    changes: dict[str, object]


class MarketModel(Kind):
    """A market. Subclass it, give it fields for its parameters and `simulate`, and pass an instance to `Settings`.

    That is enough to train, evaluate and report. `spot`, `drift` and `vol` are the settings of those names.
    """

    shared = ("spot", "drift", "vol")

    spot: Price = 100.0
    """Price at the start."""
    drift: float = Field(default=0.05, ge=-2, le=2)
    """Expected annual return of the stock, dividends included."""
    vol: Vol = 0.2
    """Annual volatility; the starting one where it moves."""

    @abstractmethod
    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        """Return `Paths` that start at `spot` and grow at `price_drift(calendar)`, with all randomness from `rng`.

        Args:
            calendar: It has `n_steps`, the years `dt` of each, and the `rate`.
            terms: `terms.vol` is the starting volatility. Under a training range it has one value for each path.
        """

    def price_drift(self, calendar: Calendar) -> float:
        """Return the drift less the dividend yield."""
        return self.drift - calendar.dividend_yield

    def draw_terms(self, terms: Terms, n_paths: int, rng: np.random.Generator) -> Terms:
        """The terms, with the starting volatility drawn if the market itself varies it."""
        return terms

    def quoted_vol(self, vol: Numbers) -> Numbers:
        """The constant Black-Scholes volatility that stands for the market."""
        return vol

    def errors(self, calendar: Calendar) -> Iterator[str]:
        """Reasons that it cannot be simulated on this calendar."""
        yield from ()

    def stresses(self) -> Iterator[Stress]:
        """Those that the report tries."""
        for factor in (0.5, 0.75, 1.25, 1.5):
            yield Stress("volatility", f"vol {self.vol * factor:.3g}", {"vol": self.vol * factor})
        yield from drift_stresses(self.drift)

    @property
    def is_supplied(self) -> bool:
        """False for a user's function that a checkpoint names, and that has not been given again."""
        return True

    @property
    def latent_vol(self) -> LatentVol | None:
        return self._part(LatentVol)

    @property
    def smile(self) -> Smile | None:
        return self._part(Smile)

    @property
    def pricer(self) -> CallPricer | None:
        return self._part(CallPricer)

    @property
    def returns(self) -> IndependentReturns | None:
        return self._part(IndependentReturns)

    @property
    def driver(self) -> Driven | None:
        """A subclass that simulates in its own way has none, unless it says how to drive that too."""
        nearest = next(vars(each) for each in type(self).__mro__ if {"simulate", "driven"} & vars(each).keys())
        return self._part(Driven) if "driven" in nearest else None

    @property
    def path_set(self) -> FinitePaths | None:
        return self._part(FinitePaths)

    @property
    def real_days(self) -> RealDays | None:
        return self._part(RealDays)


def draw_paths(
    market: MarketModel,
    calendar: Calendar,
    terms: Terms,
    n_paths: int,
    rng: np.random.Generator,
    split: Split = "train",
    start: int = 0,
) -> Paths:
    """The market's paths, checked. `start` counts those of the split that the caller has had."""
    if market.path_set is None:
        paths = market.simulate(calendar, terms, n_paths, rng)
    else:
        paths = market.path_set.draw(calendar, terms, n_paths, rng, split, start)
    paths = paths if isinstance(paths, Paths) else Paths(paths)
    prices = checked_prices(paths.prices, calendar.n_steps)
    if len(prices) != n_paths:
        raise InputError(f"the market returned {len(prices)} paths when asked for {n_paths}")
    return paths._replace(prices=prices)


def implied(market: MarketModel, state: State, strike: Array = None) -> State:
    """The state with its latent volatility turned into the Black-Scholes one: of its own strike, or of this one."""
    if strike is not None and strike is not state.strike:
        other = state.at_flat_vol(state.vol_at(state.forward, strike, state.time_left), strike=strike)
        return replace(implied(market, other), strike=state.strike)
    if state.quoted or market.smile is None:
        return state
    return replace(state, vol=market.smile.implied_vol(state), quoted=True)


def option_vol(market: MarketModel, state: State, forward: Array, strike: Array, years: Array) -> Array:
    """The Black-Scholes volatility of any option: by the state's quotes, or else by the market's smile."""
    vol = state.vol_at(forward, strike, years)
    return vol if state.quoted or market.smile is None else market.smile.option_vol(forward, strike, years, vol)


def drift_stresses(drift: float) -> Iterator[Stress]:
    for shift in (-0.5, -0.2, 0.2, 0.5):
        yield Stress("drift", f"drift {drift + shift:.3g}", {"drift": drift + shift})


class Correlated(MarketModel, LatentVol):
    """A market whose volatility moves."""

    rho: float = Field(default=0.5, gt=-1, lt=1)
    """Correlation of price and volatility."""

    def _vol_shocks_with(self, shocks: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Shocks of the volatility that go with these of the price, and the part of those that is not theirs."""
        own, rest = rng.standard_normal(shocks.shape), math.sqrt(1 - self.rho**2)
        return self.rho * shocks + rest * own, rest * shocks - self.rho * own


class LognormalVol(Correlated):
    """A market whose volatility is log-normal."""

    eta: float = Field(default=0.95, ge=0, le=10)
    """Twice the volatility of volatility."""


def compound(start: Numbers, log_returns: Floats, every: int = 1) -> Floats:
    """Levels (n_paths, n_steps + 1) from log returns (n_steps * every, n_paths).

    Time is the slow axis in memory, so that each date's prices lie together.
    """
    levels = np.zeros((len(log_returns) + 1, log_returns.shape[1]))
    for step, log_return in enumerate(log_returns):  # several times faster than cumsum on this axis
        np.add(levels[step], log_return, out=levels[step + 1])
    levels = np.ascontiguousarray(levels[::every])
    np.exp(levels, out=levels)  # in place: fresh memory of this size costs as much as the arithmetic
    levels *= start
    return levels.T
