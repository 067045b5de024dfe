"""Standard errors and 95% intervals: for independent paths, and for real windows that are not."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from hedging_env.arrays import Floats

Z95 = 1.959964

GROUPS = 20
"""An objective that is no plain mean gets its standard error from this many groups of independent paths."""

STRETCHES = 8
"""Real dates are cut into this many stretches, which are taken to be independent."""

WIDENING = 1.7
"""A calm sample cannot show the storms that it missed. Under Heston, on five years, the plain jackknife covers
only about 80%. This factor trades power under calmer markets for 92% there; see docs/real-prices.md."""


class Estimate(NamedTuple):
    """A figure and its 95% interval. NaN stands for unknown."""

    value: float
    low: float
    high: float


class Uncertainty:
    """For independent paths."""

    def standard_error(self, values: Floats) -> float:
        """Of their mean."""
        return float(values.std(ddof=1) / len(values) ** 0.5)

    def mean_square(self, squares: Floats) -> tuple[Estimate, float]:
        """The mean of values that are not negative, and an error such that 1.96 of it spans the interval."""
        mean, error = float(squares.mean()), self.standard_error(squares)
        return Estimate(mean, mean - Z95 * error, mean + Z95 * error), error

    def _interval(self, top: Floats, bottom: Floats, ratio: float) -> tuple[float, float]:
        """The delta method on paired values."""
        margin = Z95 * self.standard_error(top - ratio * bottom) / float(bottom.mean())
        return ratio - margin, ratio + margin

    def groups(self, values: Floats) -> list[Floats]:
        """Parts of a sample that are independent of each other."""
        return np.array_split(values, max(1, min(GROUPS, len(values) // 10)))

    def error_of_groups(self, values: Floats) -> float:
        """Of the mean of one figure from each of `groups`."""
        return float(np.std(values, ddof=1) / len(values) ** 0.5) if len(values) > 1 else np.nan

    def ratio(self, errors: Floats, reference: Floats) -> Estimate:
        """Of two mean squares on the same paths."""
        top, bottom = errors**2, reference**2
        if not bottom.any():
            return Estimate(np.nan, np.nan, np.nan)
        value = float(top.mean() / bottom.mean())
        return Estimate(value, *self._interval(top, bottom, value))


class Overlapping(Uncertainty):
    """For windows that share days, and a volatility that lingers: a widened jackknife over stretches of dates.

    `starts` numbers the trading day on which each window begins, and each lasts `days`. No stretch is shorter
    than a window, and with fewer than three there is no interval.
    """

    def __init__(self, starts: NDArray[np.intp], days: int) -> None:
        span = int(starts.max() - starts.min()) + 1
        count = max(1, min(STRETCHES, span // days))
        self._stretch = np.unique((starts - starts.min()) * count // span, return_inverse=True)[1]
        self._sizes = np.bincount(self._stretch)
        count = len(self._sizes)
        self._reach = WIDENING * float(stdtrit(count - 1, 0.975)) if count > 2 else np.nan

    def _means_without_each(self, values: Floats) -> Floats:
        totals = np.bincount(self._stretch, values)
        return (totals.sum() - totals) / np.maximum(self._sizes.sum() - self._sizes, 1)

    def jackknife(self, values: Floats) -> float:
        """The plain standard error of their mean."""
        return self._spread(self._means_without_each(values))

    def _spread(self, estimates: Floats) -> float:
        return float(np.sqrt((len(estimates) - 1) * estimates.var()))

    def standard_error(self, values: Floats) -> float:
        return self.jackknife(values) * self._reach / Z95

    def _factor(self, estimates: Floats) -> float:
        """How many times larger or smaller a positive figure could be."""
        if not (estimates > 0).all():
            return np.nan
        return float(np.exp(np.minimum(self._reach * self._spread(np.log(estimates)), 30)))

    def mean_square(self, squares: Floats) -> tuple[Estimate, float]:
        mean, factor = float(squares.mean()), self._factor(self._means_without_each(squares))
        return Estimate(mean, mean / factor, mean * factor), mean * (factor - 1) / Z95

    def _interval(self, top: Floats, bottom: Floats, ratio: float) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            factor = self._factor(self._means_without_each(top) / self._means_without_each(bottom))
        return ratio / factor, ratio * factor

    def groups(self, values: Floats) -> list[Floats]:
        return [values[self._stretch == each] for each in range(len(self._sizes))]

    def error_of_groups(self, values: Floats) -> float:
        return super().error_of_groups(values) * self._reach / Z95
