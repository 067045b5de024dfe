"""What a hedger knows about the market when it trades."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, exp, is_zero, mapped
from hedging_env.basics.black_scholes import spread_of
from hedging_env.basics.memo import Memo
from hedging_env.basics.surface import Surface


class Exposure(NamedTuple):
    """A position's model value and Greeks, in the money of the horizon.

    Delta counts shares. Gamma is in the forward price, and vega in the state's volatility.
    """

    value: Array = 0.0
    delta: Array = 0.0
    gamma: Array = 0.0
    vega: Array = 0.0

    def times(self, quantity: Array) -> "Exposure":
        return Exposure(*(quantity * part for part in self))

    def like(self, prices: Floats) -> "Exposure":
        """With the shape and precision of `prices` in every part. The parts must not be changed in place."""
        return Exposure(*(np.broadcast_to(np.asarray(part, prices.dtype), prices.shape) for part in self))

    @classmethod
    def total(cls, positions: Iterable["Exposure"]) -> "Exposure":
        return cls(*(sum(parts[1:], parts[0]) for parts in zip(*positions, strict=True)))


class Listed(NamedTuple):
    """The contract that stands for a hedging option on each path, where a chain has only some strikes and expiries.

    `strike` and `extra` have one value for each path, and the rest one for each date too.
    """

    strike: Array
    extra: Array
    """Years from the horizon to its expiry."""
    price: Array
    """Not discounted. On its last day it is the payoff."""
    vol: Array
    basis: Array
    """As `State.basis`, for its own forward."""
    half_spread: Array
    """What a trade of one pays beyond the price, besides the instrument's cost."""
    is_open: Array
    """1 if it can be traded, and 0 if it has no quote or has expired."""

    def rescaled(self, scale: Array) -> "Listed":
        """In other units of money."""
        return self._replace(strike=scale * self.strike, price=scale * self.price, half_spread=scale * self.half_spread)


@dataclass(frozen=True)
class State(Memo):
    """Fields that broadcast against each other: one decision, or (n_steps, n_paths) of them.

    The hedger's own holding and wealth are not here, because they alone are sequential.
    """

    time_left: Array
    """Years to the horizon."""
    price: Array
    """The stock's market price, not discounted."""
    strike: Array
    vol: Array
    """The volatility that the hedger believes."""
    cost: Array
    rate: Array
    running: Array = None
    """A path-dependent payoff's state in price units, such as its average or extreme so far."""
    extras: dict[str, Array] = field(default_factory=dict)
    """The payoff's facts and the path's features, by name."""
    dividend_yield: Array = 0.0
    sign: Array = 1
    """1 for a call and -1 for a put, where the payoff leaves that open."""
    quoted: bool = False
    """Whether `vol` is a Black-Scholes volatility already, and not the market's latent one."""
    basis: Array = None
    """A real contract's forward over the one that the rate and the yield give."""
    orders: Exposure | None = None
    """The clients' orders that are on the book."""
    surface: Surface | None = None
    """The day's implied volatilities, if a chain gives them. `vol` is then that of `strike`."""
    listed: dict[str, Listed] = field(default_factory=dict)
    """By the instrument's prefix."""

    def converted(self, convert: Callable[[Array], Array]) -> "State":
        """The same state with every array passed through `convert`."""
        return State(*(mapped(convert, getattr(self, each.name)) for each in fields(self)))

    def vol_at(self, forward: Array, strike: Array, years: Array) -> Array:
        """Another option's volatility. It keeps its ratio to `vol`, which a hedger may have changed."""
        if self.surface is None:
            return self.vol
        return self._over_the_surface * self.surface.vol(forward, strike, years)

    @cached_property
    def _over_the_surface(self) -> Array:
        assert self.surface is not None
        return self.vol / self.surface.vol(self.forward, self.strike, self.time_left)

    def spread_at(self, strike: Array) -> Array:
        """`spread`, at another strike's volatility."""
        if self.surface is None or strike is self.strike:
            return self.spread
        return spread_of(self.vol_at(self.forward, strike, self.time_left), self.time_left)

    def _with_basis(self, value: Array, rate: Array) -> Array:
        if not is_zero(rate):
            value = value * exp(rate * self.time_left)
        return value if self.basis is None else value * self.basis

    @cached_property
    def forward(self) -> Array:
        return self._with_basis(self.price, self.rate - self.dividend_yield)

    @property
    def shares_per_forward(self) -> Array:
        """Shares that move like one forward: fewer than one if they pay dividends."""
        return self._with_basis(1.0, -self.dividend_yield)

    @cached_property
    def spread(self) -> Array:
        """Standard deviation of the log price at the horizon."""
        return spread_of(self.vol, self.time_left)
