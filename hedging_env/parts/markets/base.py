"""A market as a user's plain functions, and the paths that any market gives."""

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
    """What a market simulates. Each array is (n_paths, n_steps + 1).

    Attributes:
        prices: The market prices, not discounted.
        vols: The latent volatility, which is hidden from a model unless it has the feature "vol".
        quotes: A public volatility, known at each date, that every hedger may use.
    """

    prices: Floats
    vols: Floats | None = None
    quotes: Floats | None = None


@dataclass(frozen=True)
class Market:
    """A market of your own. Only `simulate` is needed, and a bare function will do for that.

    Attributes:
        simulate: Takes `(settings, n_paths, rng)`, and returns `Paths` or just the prices. Under a training range
            `settings.vol` is an array with one value for each path.
        call_price: Takes `(settings, strike)`, and returns a call's risk-neutral price in the money of its expiry.
        implied_vol: Takes `(state, settings)`, where `state.vol` is the latent volatility, and returns the
            Black-Scholes one.
        quoted_vol: Takes `(settings)`, and returns the constant volatility that stands for this market, if that is
            not `vol`.
        latent_vol: Whether `simulate` returns `vols`.
        return_density: Takes `(log_returns, settings)`, and returns the density of one step's log return, if those
            are independent and alike. The exact optimum without cost then applies.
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


def checked_prices(prices: Any, n_steps: int | None = None, each: str = "step") -> Floats:
    """`prices` as float64 (n_paths, n_steps + 1), or an error that says what is wrong with them."""
    try:
        array = np.asarray(prices, dtype=float)
    except (TypeError, ValueError):
        raise InputError("prices must be a rectangular array of numbers") from None
    width = "n_steps + 1" if n_steps is None else n_steps + 1
    if array.ndim != 2 or not array.size or (n_steps is not None and array.shape[1] != width):
        raise InputError(f"prices have shape {array.shape}; give (n_paths, {width}): the start and one per {each}")
    if not (array.min() > 0 and array.max() < np.inf):
        path, step = np.argwhere(~((array > 0) & np.isfinite(array)))[0]
        raise InputError(f"prices must be positive and finite; path {path} has {array[path, step]} at {each} {step}")
    return array
