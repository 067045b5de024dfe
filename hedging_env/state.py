"""What a hedger knows about the market when it trades."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedging_env.arrays import Array, Floats, exp, is_zero
from hedging_env.black_scholes import spread_of
from hedging_env.memo import Memo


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
    """A path-dependent payoff's average or extreme so far, in price units."""
    extras: dict[str, Array] = field(default_factory=dict)
    """Path features by name."""
    dividend_yield: Array = 0.0
    sign: Array = 1
    """1 for a call and -1 for a put, where the payoff leaves that open."""
    quoted: bool = False
    """Whether `vol` is a Black-Scholes volatility already, and not the market's latent one."""
    basis: Array = None
    """A real contract's forward over the one that the rate and the yield give."""
    orders: Exposure | None = None
    """The clients' orders that are on the book."""

    def converted(self, convert: Callable[[Array], Array]) -> "State":
        """The same state with every array passed through `convert`."""

        def each(value: Array) -> Array:
            return value if value is None or isinstance(value, float | int) else convert(value)

        names = ("time_left", "price", "strike", "vol", "cost", "running", "sign", "basis", "rate", "dividend_yield")
        return replace(
            self,
            **{name: each(getattr(self, name)) for name in names},
            extras={name: each(value) for name, value in self.extras.items()},
            orders=None if self.orders is None else Exposure(*map(each, self.orders)),
        )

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
