"""The optional parts of a market that prices derivatives. The second asks for more than the first."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind


class CallPricer(ABC):
    """Prices calls at the start. European payoffs then have premiums by formula, and can be trained on over ranges."""

    @abstractmethod
    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        """A call's risk-neutral price in the money of its expiry."""

    def is_accurate(self, years: float) -> bool:
        """Whether `call_price` can be trusted at this life."""
        return True


class OptionPricer(Kind, CallPricer):
    """Marks options on every date of every path, so that they can be traded, or outlive the horizon."""

    marks_by_formula: ClassVar[bool] = True
    """Its prices are Black-Scholes' at the volatility that Greeks are taken at, so one pass gives both."""

    def call_marks(self, forward: Floats, strike: Numbers, years: Floats, vol: Numbers) -> Numbers:
        """`call_price` on rows of paths, (n_rows, n_paths), where `years` is a column."""
        return self.call_price(forward, strike, years, vol)

    def why_no_marks(self, years: float) -> str | None:
        """Why an option of this life cannot be marked, if it cannot."""
        return None

    def expected_squares(self, calendar: Calendar, years: Floats, vol: Numbers) -> Floats:
        """For a variance swap: the risk-neutral mean of the sum of the steps' squared log returns over `years`."""
        return squares_of(vol**2 * years, calendar, years)


def squares_of(variance: Floats, calendar: Calendar, years: Floats) -> Floats:
    """The mean sum of squared log returns, given their total variance: their own mean adds a little."""
    mean = calendar.carry * years - variance / 2
    return variance + mean**2 * calendar.dt / np.maximum(years, calendar.dt)
