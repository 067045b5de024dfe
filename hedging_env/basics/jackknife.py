"""Standard errors on real dates, by leaving out one group of windows at a time."""

from collections.abc import Callable

import numpy as np

from hedging_env.basics.arrays import Floats, Indices


class Jackknife:
    """`labels` gives each window's group, and rises with the dates. With `neighbours`, adjacent groups may be alike."""

    def __init__(self, labels: Indices, neighbours: bool = False) -> None:
        self._group, self._neighbours = np.unique(labels, return_inverse=True)[1], neighbours
        self._sizes = np.bincount(self._group)

    def __len__(self) -> int:
        return len(self._sizes)

    def means(self, values: Floats) -> Floats:
        """Of the values, without each group in turn."""
        totals = np.bincount(self._group, values)
        return (totals.sum() - totals) / np.maximum(self._sizes.sum() - self._sizes, 1)

    def figures(self, statistic: Callable[[Floats], float], values: Floats) -> Floats:
        """The same for any statistic. NaN if there is only one group."""
        if len(self) < 2:
            return np.array([np.nan])
        return np.array([statistic(values[self._group != each]) for each in range(len(self))], float)

    def error(self, figures: Floats) -> float:
        """The standard error of the whole sample's figure, given those without each group."""
        spread = figures - figures.mean()
        shared = max(spread[1:] @ spread[:-1], 0.0) if self._neighbours else 0.0
        return float(np.sqrt((spread @ spread + 2 * shared) * (len(self) - 1) / len(self)))
