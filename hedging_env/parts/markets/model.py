"""What the library asks of a market."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Price, Vol
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths, Split
from hedging_env.parts.markets.hooks.calibration import Calibrated
from hedging_env.parts.markets.hooks.derivatives import DerivativePrices
from hedging_env.parts.markets.hooks.returns import IndependentReturns
from hedging_env.parts.markets.hooks.source import Source
from hedging_env.parts.markets.hooks.volatility import Volatility


class Stress(NamedTuple):
    """A world in which to try a frozen policy: what is wrong in it, a label, and the settings that change."""

    wrong: str
    label: str
    changes: dict[str, object]


class MarketModel(Calibrated, DerivativePrices, Volatility, IndependentReturns, Source):
    """A market with its parameters. A new one needs a `name`, its own fields and `simulate`.

    That is enough to train, evaluate and report. Each base class in `hooks/` has the optional hooks of one job:

    | override those of | to get |
    |---|---|
    | `Volatility` | hedgers that follow a moving volatility |
    | `DerivativePrices` | premiums by formula, and options and variance swaps to hedge with |
    | `Calibrated` | `quadhedge calibrate` |
    | `IndependentReturns` | the exact optimum |
    | `Source` | a market that is made of data |
    """

    spot: Price = 100.0
    """Price at the start."""
    drift: float = Field(default=0.05, ge=-2, le=2)
    """Expected annual return of the stock, dividends included."""
    vol: Vol = 0.2
    """Annual volatility; the starting one where it moves."""

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        """Paths that start at `spot` with volatility `terms.vol`, and grow at `price_drift`."""
        raise NotImplementedError

    def price_drift(self, calendar: Calendar) -> float:
        return self.drift - calendar.dividend_yield

    def objections(self, calendar: Calendar) -> Iterator[str]:
        """Reasons that it cannot be simulated on this calendar."""
        yield from ()

    def draw(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator, split: Split, start: int
    ) -> Paths:
        """Paths of a split; `start` counts those that the caller has had, for finite markets."""
        return self.simulate(calendar, terms, n_paths, rng)

    def stresses(self) -> Iterator[Stress]:
        """Those that the report tries."""
        for factor in (0.5, 0.75, 1.25, 1.5):
            yield Stress("volatility", f"vol {self.vol * factor:.3g}", {"vol": self.vol * factor})
        yield from drift_stresses(self.drift)


def drift_stresses(drift: float) -> Iterator[Stress]:
    for shift in (-0.5, -0.2, 0.2, 0.5):
        yield Stress("drift", f"drift {drift + shift:.3g}", {"drift": drift + shift})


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
