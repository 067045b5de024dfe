"""Standard errors and 95% intervals: for independent paths, and for real windows that are not."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtrit

from hedging_env.basics.arrays import Floats, Indices
from hedging_env.basics.calendar import lives_of
from hedging_env.basics.jackknife import Jackknife

Statistic: TypeAlias = Callable[[Floats], float]

Z95 = 1.959964

GROUPS = 20
"""An objective that is no plain mean gets its standard error from this many groups of independent paths."""

STRETCHES = 8
"""Real dates are cut into this many stretches, which are taken to be independent."""

WIDENING = 1.7
"""A calm sample cannot show the storms that it missed. Under Heston, on five years, the plain jackknife covers
only about 80%. This factor trades power under calmer markets for 92% there; see docs/methods/intervals.md."""

LIFE_WIDENING = 1.3
"""The same for comparisons by option lives, where less is needed."""

FEWEST_GROUPS = 5
WIDEST = 5.0
"""With fewer groups, or a figure that could be this many times larger or smaller, an interval says nothing."""

APART = 4.0
"""A ratio's interval may be this many times wider if it at least tells the two hedgers apart."""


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

    def _by_group(self, risk: Statistic, errors: Floats) -> Floats:
        return np.array([risk(group) for group in np.array_split(errors, max(1, min(GROUPS, len(errors) // 10)))])

    def _error_of_groups(self, figures: Floats) -> float:
        return float(np.std(figures, ddof=1) / len(figures) ** 0.5) if len(figures) > 1 else np.nan

    def error_of(self, risk: Statistic, errors: Floats) -> float:
        """Of a figure that need not be a mean."""
        return self._error_of_groups(self._by_group(risk, errors))

    def error_of_gain(self, risk: Statistic, errors: Floats, reference: Floats) -> float:
        """Of the difference between two such figures on the same paths."""
        return self._error_of_groups(self._by_group(risk, reference) - self._by_group(risk, errors))

    def ratio(self, errors: Floats, reference: Floats) -> Estimate:
        """Of two mean squares on the same paths."""
        top, bottom = errors**2, reference**2
        if not bottom.any():
            return Estimate(np.nan, np.nan, np.nan)
        value = float(top.mean() / bottom.mean())
        return Estimate(value, *self._interval(top, bottom, value))


def _reach(groups: Jackknife, widening: float) -> float:
    """Of a 95% interval, in standard errors."""
    return widening * float(stdtrit(len(groups) - 1, 0.975)) if len(groups) >= FEWEST_GROUPS else np.nan


def _factor(groups: Jackknife, widening: float, figures: Floats, widest: float) -> float:
    """How many times larger or smaller a positive figure could be. NaN if the data cannot say."""
    if not ((figures > 0) & np.isfinite(figures)).all():
        return np.nan
    reach = _reach(groups, widening) * groups.error(np.log(figures))
    return float(np.exp(reach)) if reach < np.log(widest) else np.nan


class Overlapping(Uncertainty):
    """For real windows, which share days: a widened jackknife, on the log scale and with Student's t.

    `starts` numbers the trading day on which each window begins, and each lasts `days`. A hedger's own figures linger
    with the volatility, so they go by long stretches of dates. So do comparisons at a fixed volatility. Where hedgers
    follow a `quoted` one, little of their difference lingers, and comparisons go by option lives.

    A figure that could be over `widest` times larger or smaller gets no interval.
    """

    def __init__(self, starts: Indices, days: int, quoted: bool = False, widest: float = 1e12) -> None:
        self._widest = widest
        span = int(starts.max() - starts.min()) + 1
        count = max(1, min(STRETCHES, span // days))
        self._stretches = Jackknife((starts - starts.min()) * count // span)
        self.pairs, self._pair_widening = self._stretches, WIDENING
        if quoted:
            self.pairs, self._pair_widening = Jackknife(lives_of(starts, days), neighbours=True), LIFE_WIDENING

    def jackknife(self, values: Floats) -> float:
        """The plain standard error of their mean."""
        return self._stretches.error(self._stretches.means(values))

    def standard_error(self, values: Floats) -> float:
        return self.jackknife(values) * _reach(self._stretches, WIDENING) / Z95

    def mean_square(self, squares: Floats) -> tuple[Estimate, float]:
        mean = float(squares.mean())
        factor = _factor(self._stretches, WIDENING, self._stretches.means(squares), self._widest)
        error = mean * (factor - 1) / Z95 if np.isfinite(factor) else self.standard_error(squares)
        return Estimate(mean, mean / factor, mean * factor), error

    def _interval(self, top: Floats, bottom: Floats, ratio: float) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            figures = self.pairs.means(top) / self.pairs.means(bottom)
            widest = float(np.clip(np.exp(abs(np.log(ratio))), self._widest, APART * self._widest))
        factor = _factor(self.pairs, self._pair_widening, figures, widest)
        return ratio / factor, ratio * factor

    def error_of(self, risk: Statistic, errors: Floats) -> float:
        return self._stretches.error(self._stretches.figures(risk, errors)) * _reach(self._stretches, WIDENING) / Z95

    def error_of_gain(self, risk: Statistic, errors: Floats, reference: Floats) -> float:
        gains = self.pairs.figures(risk, reference) - self.pairs.figures(risk, errors)
        return self.pairs.error(gains) * _reach(self.pairs, self._pair_widening) / Z95
