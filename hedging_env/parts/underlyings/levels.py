"""What a claim on several underlyings is written on. `prices` and `vols` have a first axis for the underlyings."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from hedging_env.basics.arrays import Array, Floats, at_least, by_row, mixed, namespace

LEAST_VOL = 1e-3
"""Of a level. Two underlyings that move as one have a spread that stands still."""


def variance_of(risks: Array, correlation: Floats) -> Array:
    """Of a sum of terms whose standard deviations are `risks`."""
    return at_least((risks * mixed(correlation, risks)).sum(0), 0.0)


@dataclass(frozen=True)
class Level(ABC):
    """`scales` has what one unit of each price counts for, which is 0 for an underlying that is only a hedge.

    Where prices count by their performance, `fixings` has those that it is measured from, and each counts as `base`.
    """

    word: ClassVar[str]
    """The setting `on`."""

    scales: tuple[float, ...]
    fixings: tuple[float, ...] = ()
    base: float = 1.0

    @property
    def is_one_price(self) -> bool:
        return len(self.members) == 1 and max(self.scales) == 1

    @cached_property
    def members(self) -> tuple[int, ...]:
        """The places of those that it depends on."""
        return tuple(place for place, scale in enumerate(self.scales) if scale)

    def scaled(self, prices: Array) -> Array:
        return by_row(self.scales, prices) * prices

    @abstractmethod
    def of(self, prices: Array) -> Array:
        """The level."""

    def as_ratio(self, prices: Array, strike: Array) -> tuple[Array, Array]:
        """A positive price and strike whose difference is that of the level and this strike."""
        return self.of(prices), strike

    @abstractmethod
    def elasticities(self, prices: Array, strike: Array, width: Array) -> Array:
        """The slope of the log of that ratio in the log of each price. A kink is smoothed over this `width`."""

    def vol(self, elasticities: Array, vols: Array, correlation: Floats) -> Array:
        """That of the ratio."""
        return at_least(variance_of(elasticities * vols, correlation), LEAST_VOL**2) ** 0.5


class Basket(Level):
    """The sum of the scaled prices."""

    word = "basket"

    def of(self, prices: Array) -> Array:
        return self.scaled(prices).sum(0)

    def elasticities(self, prices: Array, strike: Array, width: Array) -> Array:
        return self.scaled(prices) / self.of(prices)


class Spread(Basket):
    """The first price less the second. It may be negative, so its ratio is that of Kirk's approximation."""

    word = "spread"

    def as_ratio(self, prices: Array, strike: Array) -> tuple[Array, Array]:
        return prices[0] + at_least(-strike, 0.0), prices[1] + at_least(strike, 0.0)

    def elasticities(self, prices: Array, strike: Array, width: Array) -> Array:
        first, second = self.as_ratio(prices, strike)
        return namespace(prices).stack([prices[0] / first, -prices[1] / second, *(0 * prices[2:])])


class Worst(Level):
    """The least of the scaled prices."""

    word = "worst"
    side: ClassVar[int] = -1

    def of(self, prices: Array) -> Array:
        return self.side * namespace(prices).amax(self.side * self.scaled(prices), 0)

    def elasticities(self, prices: Array, strike: Array, width: Array) -> Array:
        xp = namespace(prices)
        weights = xp.exp(at_least(self.side * xp.log(self.scaled(prices) / self.of(prices)) / width, -30.0))
        return weights / weights.sum(0)

    def vol(self, elasticities: Array, vols: Array, correlation: Floats) -> Array:
        """Only one counts in the end, so a tie is no diversification."""
        return (elasticities * vols).sum(0)


class Best(Worst):
    """The greatest of the scaled prices."""

    word, side = "best", 1


LEVELS: dict[str, type[Level]] = {each.word: each for each in (Worst, Best, Basket, Spread)}
