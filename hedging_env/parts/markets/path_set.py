"""A user's own array of paths, split by row so that no row serves two purposes."""

import hashlib
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.parts.markets.base import Market, Paths, Split, checked_prices

SHARES: dict[Split, tuple[float, float]] = {"train": (0, 0.7), "validation": (0.7, 0.8), "test": (0.8, 1)}
MIN_PATHS = 100


class PathSet(Market):
    """The first 70% of the rows train, the next 10% validate, and the last 20% test.

    Each row is rescaled to start at `spot`.
    """

    _rows: Floats
    _name: str

    def __init__(self, prices: Any) -> None:
        rows = checked_prices(prices)
        if len(rows) < MIN_PATHS:
            raise InputError(f"market has {len(rows)} paths, too few to split; give at least {MIN_PATHS}")
        super().__init__(self._train)
        object.__setattr__(self, "_rows", rows / rows[:, :1])
        object.__setattr__(self, "_name", "paths-" + hashlib.sha256(self._rows.tobytes()).hexdigest()[:12])

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSet, (self._rows,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PathSet) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name

    def _train(self, settings: Any, n_paths: int, rng: np.random.Generator) -> Paths:
        return self.draw(settings, n_paths, rng, "train", 0)

    @property
    def name(self) -> str:
        return self._name

    @property
    def n_steps(self) -> int:
        return int(self._rows.shape[1]) - 1

    def rows(self, split: Split) -> Floats:
        first, last = (round(share * len(self._rows)) for share in SHARES[split])
        return self._rows[first:last]

    def available(self, split: Split) -> float:
        return len(self.rows(split))

    def draw(self, settings: Any, n_paths: int, rng: np.random.Generator, split: Split, start: int) -> Paths:
        rows = self.rows(split)
        chosen = rng.integers(len(rows), size=n_paths) if split == "train" else start + np.arange(n_paths)
        return Paths(settings.spot * rows[chosen % len(rows), : settings.n_steps + 1])
