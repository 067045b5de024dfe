"""What a user gives to define a market."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.errors import InputError
from hedging_env.basics.registry import function_name
from hedging_env.basics.state import State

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

    simulate: `(settings, n_paths, rng)` -> `Paths`, or just the prices. Under a training range
        `settings.vol` is an array with one value per path.
    call_price: `(settings, strike)` -> a call's risk-neutral price in expiry money.
    implied_vol: `(state, settings)` -> Black-Scholes volatility, where `state.vol` is the latent one.
    quoted_vol: `(settings)` -> the constant volatility that stands for this market, if not `vol`.
    latent_vol: `simulate` returns `vols`.
    return_density: `(log_returns, settings)` -> the density of one step's log return, if those are
        independent and alike. The exact optimum without cost then applies.
    """

    simulate: Callable[[Any, int, np.random.Generator], Paths | Floats]
    call_price: Callable[[Any, Array], Array] | None = None
    implied_vol: Callable[[State, Any], Array] | None = None
    quoted_vol: Callable[[Any], Array] | None = None
    latent_vol: bool = False
    return_density: Callable[[Floats, Any], Floats] | None = None

    @property
    def name(self) -> str:
        return function_name(self.simulate)

    def available(self, split: Split) -> float:
        """How many distinct paths the split has."""
        return np.inf

    def draw(self, settings: Any, n_paths: int, rng: np.random.Generator, split: Split, start: int) -> Paths:
        """Paths of a split; `start` counts those that the caller has had, for finite markets."""
        paths = self.simulate(settings, n_paths, rng)
        return paths if isinstance(paths, Paths) else Paths(np.asarray(paths, dtype=float))


def checked_prices(prices: Any, n_steps: int | None = None) -> Floats:
    """`prices` as float64 (n_paths, n_steps + 1), or an error that says what is wrong with them."""
    try:
        array = np.asarray(prices, dtype=float)
    except (TypeError, ValueError):
        raise InputError("prices must be a rectangular array of numbers") from None
    width = "n_steps + 1" if n_steps is None else n_steps + 1
    if array.ndim != 2 or not array.size or (n_steps is not None and array.shape[1] != width):
        raise InputError(f"prices have shape {array.shape}; give (n_paths, {width}): the start and one per step")
    if not (array.min() > 0 and array.max() < np.inf):
        path, step = np.argwhere(~((array > 0) & np.isfinite(array)))[0]
        raise InputError(f"prices must be positive and finite; path {path} has {array[path, step]} at step {step}")
    return array
