"""A day's implied volatilities as four numbers."""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats, Numbers, at_least

MONTH, WEEK = 1 / 12, 5 / 252
"""Years. A life under a week has the smile of a week, since its own quotes say little."""

REACH = 3.0
"""Standard deviations from the money at which the smile levels off."""


def log_life(years: Numbers) -> Floats:
    return np.log(at_least(years, WEEK) / MONTH)


def distance(forward: Numbers, strike: Numbers, years: Numbers, at_the_money: Numbers) -> Floats:
    """Standard deviations from the forward up to the strike, bent so that they never pass `REACH`."""
    total_vol = at_the_money * at_least(years, WEEK) ** 0.5
    return REACH * np.tanh(np.log(strike / forward) / (REACH * total_vol))


class Surface(NamedTuple):
    """log vol = level + term log(life in months) + skew z + curve z^2, where z is the strike's `distance`.

    Each is a number, or an array over dates and paths.

    >>> round(float(Surface(np.log(0.2), 0.0, -0.1, 0.0).vol(100.0, 95.0, MONTH)), 4)
    0.218
    """

    level: Numbers
    term: Numbers
    skew: Numbers
    curve: Numbers

    def at_the_money(self, years: Numbers) -> Floats:
        return np.exp(self.level + self.term * log_life(years))

    def vol(self, forward: Numbers, strike: Numbers, years: Numbers) -> Floats:
        at_the_money = self.at_the_money(years)
        z = distance(forward, strike, years, at_the_money)
        return at_the_money * np.exp(z * (self.skew + self.curve * z))
