"""Hooks for a market that can price derivatives. They bring exact premiums, and options and swaps to hedge with."""

from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Array
from hedging_env.basics.black_scholes import spread_of, vanilla
from hedging_env.basics.calendar import Calendar
from hedging_env.parts.markets.hooks.volatility import Volatility


class DerivativePrices(Volatility):
    """By default premiums are simulated, and only the stock can be traded."""

    marks_options: ClassVar[bool] = False
    """It can price an option at every date of every path, so options can be traded or outlive the horizon."""

    def call_price(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """A call's risk-neutral price in the money of its expiry."""
        return vanilla(forward, strike, spread_of(self.option_vol(forward, strike, years, vol), years)).value

    def prices_calls(self, years: float) -> bool:
        """Whether `call_price` can be trusted at this life."""
        return self.marks_options

    def call_marks(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """`call_price` on rows of paths, (n_rows, n_paths), where `years` is a column."""
        return self.call_price(forward, strike, years, vol)

    def why_no_marks(self, years: float) -> str | None:
        """Why an option of this life cannot be priced along the paths, if it cannot."""
        if self.marks_options:
            return None
        return f"market={self.label!r} has no formula for that; use bs, sabr, heston or merton"

    def expected_variance(self, years: Array, vol: Array) -> Array:
        """The mean of the latent variance's integral over the next `years`."""
        return vol**2 * years

    def expected_squares(self, calendar: Calendar, years: Array, vol: Array) -> Array:
        """The risk-neutral mean of the sum of the squared log returns over the steps of the next `years`."""
        raise NotImplementedError

    @property
    def marks_at_option_vol(self) -> bool:
        """Whether Black-Scholes at `option_vol` is the market's own price."""
        return type(self).call_price is DerivativePrices.call_price


def squares_of(variance: Array, calendar: Calendar, years: Array) -> Array:
    """The mean sum of squared log returns, given their total variance: their own mean adds a little."""
    mean = calendar.carry * years - variance / 2
    return variance + mean**2 * calendar.dt / np.maximum(years, calendar.dt)
