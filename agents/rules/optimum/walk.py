"""One step of the discounted log price, in a market whose returns are independent and alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError, checked_result
from hedging_env.parts.problem import Problem

NORMAL_SPAN = 7
"""Standard deviations of a normal step that an expectation covers."""

TAIL = 1e-10
"""The share of any other step's variance that an expectation leaves out."""

_PROBES = 1e-5 * np.sinh(np.linspace(-14.5, 14.5, 40_001))
"""Log returns up to 10 either way, dense enough to find a density's shape at any scale."""


class Walk(NamedTuple):
    """The step's mean and standard deviation, its log dividend, and its density up to a factor.

    width: the standard deviation of a normal with as high a peak. A grid must be finer than this.
    span: how far from its mean a step can plausibly land.
    """

    mean: float
    sd: float
    dividend: float
    density: Callable[[Floats], Floats]
    width: float
    span: float

    @classmethod
    def of(cls, problem: Problem) -> "Walk":
        calendar, market = problem.calendar, problem.market
        dividend, interest = calendar.dividend_yield * calendar.dt, calendar.rate * calendar.dt
        if market.returns is not None and (density := market.returns.return_density(calendar)) is not None:
            return cls._measured(lambda moves: density(moves + interest), dividend)
        mean = (market.price_drift(calendar) - calendar.rate - market.vol**2 / 2) * calendar.dt
        sd = market.vol * calendar.dt**0.5
        return cls(mean, sd, dividend, lambda moves: np.exp(-0.5 * ((moves - mean) / sd) ** 2), sd, NORMAL_SPAN * sd)

    @classmethod
    def _measured(cls, density: Callable[[Floats], Floats], dividend: float) -> "Walk":
        heights = checked_result("return_density", density(_PROBES), _PROBES.shape)
        chances = heights * np.gradient(_PROBES)
        if not abs(chances.sum() - 1) < 1e-3:
            raise InputError(f"no exact optimum: the density of a step's log return sums to {chances.sum():.4g}, not 1")
        mean = float(chances @ _PROBES)
        distances = np.abs(_PROBES - mean)
        furthest_first = np.argsort(-distances)
        tails = np.cumsum((chances * distances**2)[furthest_first])
        span = float(distances[furthest_first[np.searchsorted(tails, TAIL * tails[-1])]])
        width = float(1 / (heights.max() * (2 * np.pi) ** 0.5))
        return cls(mean, float(tails[-1] ** 0.5), dividend, density, width, span)

    def quadrature(self, spacing: float, span: float) -> tuple[Floats, Floats, Floats]:
        """Moves by whole grid cells: their weights, and simple returns without and with the dividend.

        On a smooth density this rule is spectral.
        """
        cells = int(np.ceil((span + abs(self.mean)) / spacing))
        moves = np.arange(-cells, cells + 1) * spacing
        weights = self.density(moves)
        return weights / weights.sum(), np.expm1(moves), np.expm1(moves + self.dividend)

    def reach(self, n_steps: int, sds: float) -> float:
        """How far the log price can plausibly get, but for a rare jump."""
        return sds * self.sd * n_steps**0.5 + abs(self.mean) * n_steps
