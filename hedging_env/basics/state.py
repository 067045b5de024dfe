"""What a hedger knows about the market when it trades."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, exp, is_zero, mapped
from hedging_env.basics.black_scholes import total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.memo import Memo, cached_property
from hedging_env.basics.quotes import NO_QUOTES, ChainQuotes
from hedging_env.basics.ranges import Terms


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


class JointExposure(Exposure):
    """A book on several underlyings has one value. Its Greeks are NaN, since each underlying has its `own`."""

    own: list[Exposure]
    """In each one's own forward and volatility. Their values mean nothing."""

    @classmethod
    def of(cls, value: Array, own: list[Exposure]) -> "JointExposure":
        whole = cls(value, np.nan, np.nan, np.nan)
        whole.own = own
        return whole


def by_underlying(exposure: Exposure) -> list[Exposure]:
    return exposure.own if isinstance(exposure, JointExposure) else [exposure]


@dataclass(frozen=True)
class State(Memo):
    """Fields that broadcast against each other: one decision, or (n_steps, n_paths) of them.

    The hedger's own holding and wealth are not here, because they alone are sequential.
    """

    time_left: Array
    """Years to the horizon."""
    price: Array
    """The stock's market price, not discounted. With `underlyings` it is the level that the claim is written on."""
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
    orders: Exposure | None = None
    """The clients' orders that are on the book."""
    chain: ChainQuotes = NO_QUOTES
    """With a surface, `vol` is that of `strike`."""
    underlyings: dict[str, "State"] = field(default_factory=dict)
    """Each one's own price, volatility, cost and dividend yield, by name."""

    @classmethod
    def of(cls, calendar: Calendar, terms: Terms, time_left: Array, price: Array, **more: Any) -> "State":
        """The one way to make a state. What `more` does not give comes from the calendar and the terms."""
        known = {"rate": calendar.rate, "dividend_yield": calendar.dividend_yield, **terms._asdict()}
        return cls(time_left, price, **known | more)

    def converted(self, convert: Callable[[Array], Array]) -> "State":
        """The same state with every array passed through `convert`."""
        return State(*(mapped(convert, getattr(self, each.name)) for each in fields(self)))

    mapped = converted

    def at(self, dates: int | slice) -> "State":
        """Some of the dates, of a state (n_dates, n_paths)."""
        return self.converted(lambda values: values[dates] if values.ndim == 2 else values)

    def first(self, n_paths: int) -> "State":
        """Its first paths."""
        return self.converted(lambda values: values[..., :n_paths] if values.ndim else values)

    def at_flat_vol(self, vol: Array, **changes: Any) -> "State":
        """With this volatility for every strike and life."""
        return replace(self, vol=vol, chain=self.chain._replace(surface=None), **changes)

    def vol_at(self, forward: Array, strike: Array, years: Array) -> Array:
        """Another option's volatility. It keeps its ratio to `vol`, which a hedger may have changed."""
        surface = self.chain.surface
        if surface is None:
            return self.vol
        ratio = self.once(("surface",), lambda: self.vol / surface.vol(self.forward, self.strike, self.time_left))
        return ratio * surface.vol(forward, strike, years)

    def total_vol_at(self, strike: Array) -> Array:
        """`total_vol`, at another strike's volatility."""
        vol = self.vol if strike is self.strike else self.vol_at(self.forward, strike, self.time_left)
        return self.total_vol if vol is self.vol else total_vol_of(vol, self.time_left)

    def _with_basis(self, value: Array, rate: Array) -> Array:
        if not is_zero(rate):
            value = value * exp(rate * self.time_left)
        return value if self.chain.basis is None else value * self.chain.basis

    @cached_property
    def forward(self) -> Array:
        return self._with_basis(self.price, self.rate - self.dividend_yield)

    @property
    def shares_per_forward(self) -> Array:
        """Shares that move like one forward: fewer than one if they pay dividends."""
        return self._with_basis(1.0, -self.dividend_yield)

    @cached_property
    def total_vol(self) -> Array:
        """Standard deviation of the log price at the horizon."""
        return total_vol_of(self.vol, self.time_left)

    @property
    def spread(self) -> Array:
        """`total_vol`, under the name that users' formulas have for it."""
        return self.total_vol
