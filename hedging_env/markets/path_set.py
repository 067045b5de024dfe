"""A user's own array of paths, split by row so that no row serves two purposes."""

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np

from hedging_env.arrays import Floats
from hedging_env.errors import InputError
from hedging_env.markets.base import Market, Paths, Split

if TYPE_CHECKING:
    from hedging_env.settings import Settings

SHARES: dict[Split, tuple[float, float]] = {"train": (0, 0.7), "validation": (0.7, 0.8), "test": (0.8, 1)}
MIN_PATHS = 100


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


class PathSet(Market):
    """The first 70% of the rows train, the next 10% validate, and the last 20% test.

    Each row is rescaled to start at `spot`.
    """

    _rows: Floats

    def __init__(self, prices: Any) -> None:
        rows = checked_prices(prices)
        if len(rows) < MIN_PATHS:
            raise InputError(f"market has {len(rows)} paths, too few to split; give at least {MIN_PATHS}")
        super().__init__(lambda settings, n_paths, rng: self.draw(settings, n_paths, rng, "train", 0))
        object.__setattr__(self, "_rows", rows / rows[:, :1])

    @property
    def name(self) -> str:
        return "paths-" + hashlib.sha256(self._rows.tobytes()).hexdigest()[:12]

    @property
    def n_steps(self) -> int:
        return int(self._rows.shape[1]) - 1

    def rows(self, split: Split) -> Floats:
        first, last = (round(share * len(self._rows)) for share in SHARES[split])
        return self._rows[first:last]

    def available(self, split: Split) -> float:
        return len(self.rows(split))

    def draw(self, settings: "Settings", n_paths: int, rng: np.random.Generator, split: Split, start: int) -> Paths:
        rows = self.rows(split)
        chosen = rng.integers(len(rows), size=n_paths) if split == "train" else start + np.arange(n_paths)
        return Paths(settings.spot * rows[chosen % len(rows), : settings.n_steps + 1])
