"""What an option chain adds to the state. Without a chain it is empty, and each answer is the neutral one."""

from typing import NamedTuple

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.surface import Surface


class Listed(NamedTuple):
    """The contract that stands for a hedging option on each path, where a chain has only some strikes and expiries.

    `strike` and `extra` have one value for each path, and the rest one for each date too.
    """

    strike: Floats
    extra: Floats
    """Years from the horizon to its expiry."""
    price: Floats
    """Not discounted. On its last day it is the payoff."""
    vol: Floats
    basis: Floats | None
    """As `ChainQuotes.basis`, for its own forward."""
    half_spread: Numbers
    """What a trade of one pays beyond the price, besides the instrument's cost."""
    is_open: Floats
    """1 if it can be traded, and 0 if it has no quote or has expired."""

    def rescaled(self, scale: Numbers) -> "Listed":
        """In other units of money."""
        return self._replace(strike=scale * self.strike, price=scale * self.price, half_spread=scale * self.half_spread)


class ChainQuotes(NamedTuple):
    """A real chain's quotes or a simulated one's, with arrays shaped like the state's."""

    basis: Floats | None = None
    """A real contract's forward over the one that the rate and the yield give."""
    surface: Surface | None = None
    """The day's implied volatilities."""
    listed: dict[str, Listed] = {}  # noqa: RUF012
    """By the instrument's prefix."""

    def is_open(self, prefix: str) -> Numbers:
        return self.listed[prefix].is_open if prefix in self.listed else 1.0

    def half_spread(self, prefix: str) -> Numbers:
        return self.listed[prefix].half_spread if prefix in self.listed else 0.0

    def with_vols_times(self, factor: Floats) -> "ChainQuotes":
        return self._replace(listed={name: each._replace(vol=factor * each.vol) for name, each in self.listed.items()})


NO_QUOTES = ChainQuotes()
