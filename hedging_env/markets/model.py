"""What the library asks of a market."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import spread_of, vanilla
from hedging_env.calendar import Calendar
from hedging_env.checked import Kind, Price, Vol
from hedging_env.markets.base import Paths, Split
from hedging_env.ranges import Terms
from hedging_env.state import State

PRICING_PATH_STEPS = 6_000_000
"""200,000 paths of 30 steps: a standard error near 0.001 on a premium near 3."""

PRICING_CHUNKS = 25


class Search(NamedTuple):
    """Where calibration looks for a parameter. It makes one search from each of `starts`.

    A start is a multiple of the quotes' usual volatility to the power `vol_power`.
    """

    low: float
    high: float
    starts: tuple[float, float]
    vol_power: int = 0


VOL_SEARCH, RHO_SEARCH = Search(0.005, 4.0, (1.0, 0.8), vol_power=1), Search(-0.99, 0.99, (-0.6, 0.2))


class MarketModel(Kind):
    """A market with its parameters. A new one needs a `name`, its own fields and `simulate`.

    In the formulas `vol` is the latent volatility now, which is `self.vol` only at the start.
    """

    marks_options: ClassVar[bool] = False
    """It can price an option at every date of every path, so options can be traded or outlive the horizon."""
    lognormal: ClassVar[bool] = False
    """Log returns are independent and normal, as the exact optimum with costs needs."""
    calibrated: ClassVar[dict[str, Search]] = {}
    """The parameters that `calibrate` fits by `quick_calls`. With none, it cannot fit this market."""

    spot: Price = 100.0
    """Price at the start."""
    drift: float = Field(default=0.05, ge=-2, le=2)
    """Expected annual return of the stock, dividends included."""
    vol: Vol = 0.2
    """Annual volatility; the starting one where it moves."""

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        """Paths that start at `spot` with volatility `terms.vol`, and grow at `price_drift`."""
        raise NotImplementedError

    def draw(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator, split: Split, start: int
    ) -> Paths:
        """Paths of a split; `start` counts those that the caller has had, for finite markets."""
        return self.simulate(calendar, terms, n_paths, rng)

    @property
    def draws_vol(self) -> bool:
        """Whether each path's starting volatility is the market's own choice."""
        return False

    def draw_terms(self, terms: Terms, n_paths: int, rng: np.random.Generator) -> Terms:
        """The terms, with the starting volatility drawn if the market itself varies it."""
        return terms

    def available(self, split: Split) -> float:
        """How many distinct paths the split has."""
        return np.inf

    def objections(self, calendar: Calendar) -> Iterator[str]:
        """Reasons that it cannot be simulated on this calendar."""
        yield from ()

    def return_density(self, calendar: Calendar) -> Callable[[Floats], Floats] | None:
        """The density of a step's log return, if those are independent and alike, but not `lognormal`."""
        return None

    def price_drift(self, calendar: Calendar) -> float:
        return self.drift - calendar.dividend_yield

    def risk_neutral(self, calendar: Calendar) -> Self:
        return self.model_copy(update={"drift": calendar.rate})

    def pricing_paths(self, calendar: Calendar, terms: Terms, fewest: int) -> Iterator[Floats]:
        """Risk-neutral prices in chunks. They are always the same, so equal problems have equal premiums."""
        neutral, rng = self.risk_neutral(calendar), np.random.default_rng([0, 4])
        n_paths = max(PRICING_PATH_STEPS // max(calendar.n_steps, round(calendar.days), 30), fewest)
        for _ in range(PRICING_CHUNKS):
            yield neutral.draw(calendar, terms, n_paths // PRICING_CHUNKS, rng, "train", 0).prices

    def stresses(self) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """Worlds in which to try a frozen policy: what is wrong, a label, and the settings that change."""
        for factor in (0.5, 0.75, 1.25, 1.5):
            yield "volatility", f"vol {self.vol * factor:.3g}", {"vol": self.vol * factor}
        yield from self.drift_stresses()

    def drift_stresses(self) -> Iterator[tuple[str, str, dict[str, Any]]]:
        for shift in (-0.5, -0.2, 0.2, 0.5):
            yield "drift", f"drift {self.drift + shift:.3g}", {"drift": self.drift + shift}

    @property
    def at_hand(self) -> bool:
        """False for a user's market that a checkpoint names, and that has not been given again."""
        return True

    @property
    def replays(self) -> bool:
        """Whether all splits replay the same runs of real days, so that validation cannot tell skill from memory."""
        return False

    @property
    def latent_vol(self) -> bool:
        """Whether `simulate` returns `vols`."""
        return False

    @property
    def quote_range(self) -> tuple[float, float] | None:
        """The least and greatest public volatility, if `simulate` returns `quotes`."""
        return None

    @property
    def shows_vol(self) -> bool:
        """Whether there is a volatility for the feature "vol" to show."""
        return self.lognormal or self.latent_vol or self.quote_range is not None

    def quoted_vol(self, vol: Array) -> Array:
        """The constant Black-Scholes volatility that stands for the market."""
        return vol

    @property
    def implies_vol(self) -> bool:
        """Whether `implied_vol` turns the latent volatility into something that classical hedgers use."""
        return type(self).implied_vol is not MarketModel.implied_vol

    def implied_vol(self, state: State) -> Array:
        """The Black-Scholes volatility of the state's strike, up to the horizon."""
        return state.vol

    def implied(self, state: State) -> State:
        """The state with its latent volatility turned into a Black-Scholes one."""
        if state.quoted or not self.implies_vol:
            return state
        return replace(state, vol=self.implied_vol(state), quoted=True)

    def option_vol(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """The Black-Scholes volatility at which any option's Greeks are taken."""
        return vol

    def persistence(self, years: Array) -> Array:
        """The share of a shock to today's variance that shows in its mean over `years`."""
        return 1.0

    def vol_shocks(self, vol: Array) -> tuple[Array, float]:
        """The annual standard deviation of the latent volatility, and its correlation with the price."""
        return 0.0, 0.0

    @property
    def has_smile(self) -> bool:
        """Whether `vol_per_price` applies."""
        return type(self).vol_per_price is not MarketModel.vol_per_price

    def vol_per_price(self, state: State) -> Array:
        """The expected move of the implied volatility for each unit that the price moves."""
        raise NotImplementedError

    def prices_calls(self, years: float) -> bool:
        """Whether `call_price` can be trusted at this life."""
        return self.marks_options

    def call_price(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """A call's risk-neutral price in the money of its expiry."""
        return vanilla(forward, strike, spread_of(self.option_vol(forward, strike, years, vol), years)).value

    def quick_calls(self, forward: Floats, strike: Floats, years: Floats) -> Floats:
        """`call_price` at the start for many lives at once, to the digits that a fit needs. Arrays are (n,)."""
        return np.asarray(self.call_price(forward, strike, years, self.vol))

    def fair_calls(self, calendar: Calendar, terms: Terms, forward: float) -> Callable[[Array], Array] | None:
        """Calls' mean payoffs on simulated paths, by strike, where the paths' `quotes` would misprice them."""
        return None

    @property
    def marks_at_option_vol(self) -> bool:
        """Whether Black-Scholes at `option_vol` is the market's own price."""
        return type(self).call_price is MarketModel.call_price

    def call_marks(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """`call_price` on rows of paths, (n_rows, n_paths), where `years` is a column."""
        return self.call_price(forward, strike, years, vol)

    def why_no_marks(self, years: float) -> str | None:
        """Why an option of this life cannot be priced along the paths, if it cannot."""
        if self.marks_options:
            return None
        return f"market={self.label!r} has no formula for that; use bs, sabr, heston or merton"

    def expected_variance(self, years: Array, vol: Array) -> Array:
        """The mean of the latent variance's integral over the next `years`."""
        return vol**2 * years

    def expected_squares(self, calendar: Calendar, years: Array, vol: Array) -> Array:
        """The risk-neutral mean of the sum of the squared log returns over the steps of the next `years`."""
        raise NotImplementedError


class Correlated(MarketModel):
    """A market whose volatility moves."""

    rho: float = Field(default=0.5, gt=-1, lt=1)
    """Correlation of price and volatility."""

    @property
    def latent_vol(self) -> bool:
        return True


class LognormalVol(Correlated):
    """A market whose volatility is log-normal."""

    eta: float = Field(default=0.95, ge=0, le=10)
    """Twice the volatility of volatility."""


def squares_of(variance: Array, calendar: Calendar, years: Array) -> Array:
    """The mean sum of squared log returns, given their total variance: their own mean adds a little."""
    mean = calendar.carry * years - variance / 2
    return variance + mean**2 * calendar.dt / np.maximum(years, calendar.dt)


def compound(start: Array, log_returns: Floats, every: int = 1) -> Floats:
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
