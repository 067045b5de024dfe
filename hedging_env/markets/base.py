"""What defines a market."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from hedging_env.arrays import Array, Floats
from hedging_env.registry import function_name
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings

Split = Literal["train", "validation", "test"]
"""What paths are for. No path of one split appears in another."""


class Paths(NamedTuple):
    """Market prices (n_paths, n_steps + 1) and, in the same shape, what else the market knows.

    `vols` is the latent volatility, hidden unless observed. `quotes` is a public volatility, known
    at each date, that every hedger may use.
    """

    prices: Floats
    vols: Floats | None = None
    quotes: Floats | None = None


@dataclass(frozen=True)
class Market:
    """A source of price paths. Only `simulate` is needed.

    simulate: `(settings, n_paths, rng)` -> `Paths`, or just the prices. Under a training range the
        built-in markets get `settings.vol` as an array with one value per path.
    call_price: `(settings, strike)` -> a call's risk-neutral price in expiry money.
    implied_vol: `(state, settings)` -> Black-Scholes volatility, where `state.vol` is the latent one.
    quoted_vol: `(settings)` -> the constant volatility that stands for this market, if not `vol`.
    latent_vol: `simulate` returns `vols`.
    """

    simulate: Callable[["Settings", int, np.random.Generator], Paths | Floats]
    call_price: Callable[["Settings", Array], Array] | None = None
    implied_vol: Callable[[State, "Settings"], Array] | None = None
    quoted_vol: Callable[["Settings"], Array] | None = None
    latent_vol: bool = False

    @property
    def name(self) -> str:
        return function_name(self.simulate)

    def available(self, split: Split) -> float:
        """How many distinct paths the split has."""
        return math.inf

    def draw(self, settings: "Settings", n_paths: int, rng: np.random.Generator, split: Split, start: int) -> Paths:
        """Paths of a split; `start` counts those that the caller has had, for finite markets."""
        paths = self.simulate(settings, n_paths, rng)
        return paths if isinstance(paths, Paths) else Paths(np.asarray(paths, dtype=float))


def fine_grid(settings: "Settings") -> tuple[int, int, float]:
    """Substeps per step, their total and their length, so that none is longer than a day."""
    substeps = math.ceil(settings.rebalance_days)
    return substeps, settings.n_steps * substeps, settings.dt / substeps


def compound(start: Array, log_returns: Floats, every: int = 1) -> Floats:
    """Levels (n_paths, n_steps + 1) from log returns (n_steps * every, n_paths).

    Time is the slow axis in memory, so that each date's prices lie together.
    """
    levels = np.zeros((len(log_returns) + 1, log_returns.shape[1]))
    for step, log_return in enumerate(log_returns):  # several times faster than cumsum on this axis
        np.add(levels[step], log_return, out=levels[step + 1])
    return (start * np.exp(levels[::every])).T
