"""Hooks for a market whose returns are independent and alike. They bring the exact optimum."""

from collections.abc import Callable
from typing import ClassVar

from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind


class IndependentReturns(Kind):
    """By default nothing is known of the returns, and there is no exact optimum."""

    lognormal: ClassVar[bool] = False
    """Log returns are independent and normal, as the exact optimum with costs needs."""

    def return_density(self, calendar: Calendar) -> Callable[[Floats], Floats] | None:
        """The density of a step's log return, if those are independent and alike, but not `lognormal`."""
        return None
