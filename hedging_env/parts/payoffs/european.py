"""Calls, puts, digitals, and books of them."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from hedging_env.basics import black_scholes
from hedging_env.basics.arrays import Array, Floats, Numbers
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Checked, Days, Price
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.claim import PaidAtExpiry
from hedging_env.parts.payoffs.formulas import ExactGreeks, Replication

SIGNS = {"call": 1, "put": -1, "digital": None}


class Option(NamedTuple):
    """One European option. `sign` is 1 for a call, -1 for a put and None for a digital."""

    sign: Array
    strike: Array

    def amount(self, final: Floats) -> Floats:
        if self.sign is None:
            return (final > self.strike).astype(final.dtype)
        return np.maximum(self.sign * (final - self.strike), 0.0)

    def greeks(self, forward: Array, total_vol: Array) -> Greeks:
        if self.sign is None:
            return black_scholes.digital(forward, self.strike, total_vol)
        return black_scholes.vanilla(forward, self.strike, total_vol, self.sign)

    def from_calls(self, call: Callable[[Array], Array], forward: Array, width: float = 1e-5) -> Array:
        """Its price, given `call(strike)`. A digital is a tight call spread, so the market's skew is priced in."""
        if self.sign is None:
            gap = width * self.strike
            return (call(self.strike - gap) - call(self.strike + gap)) / (2 * gap)
        return call(self.strike) - (1 - self.sign) / 2 * (forward - self.strike)

    def gross(self, step_move: float) -> float:
        return 1.0 if self.sign is not None else 0.4 / step_move


class Leg(Checked):
    """One European option in a book."""

    payoff: Literal["call", "put", "digital"]
    strike: PositiveFloat
    quantity: float = 1.0
    days: Days | None = None
    """Trading days to its expiry; by default the horizon."""
    underlying: str | None = None
    """By default it is written on the same level as any other payoff."""

    @property
    def option(self) -> Option:
        return Option(SIGNS[self.payoff], self.strike)


class EuropeanClaim(PaidAtExpiry, ExactGreeks, Replication):
    """A sum of European options that expire at the horizon."""

    european, struck_at_spot = True, False

    @abstractmethod
    def options(self, strike: Array, sign: Array) -> list[tuple[Option, float]]:
        """Each option and its quantity, given the path's terms."""

    def gross(self, step_move: float) -> float:
        return sum(abs(size) * option.gross(step_move) for option, size in self.options(self.strike, 1))

    @property
    def levels(self) -> set[float]:
        return {option.strike for option, _ in self.options(self.strike, 1)}

    @property
    def degree(self) -> int | None:
        degrees = {int(option.sign is not None) for option, _ in self.options(self.strike, 1)} or {1}
        return degrees.pop() if len(degrees) == 1 else None

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Any:
        final = prices[:, -1]
        return sum((size * option.amount(final) for option, size in self.options(terms.strike, terms.sign)), 0 * final)

    def greeks(self, state: State, calendar: Calendar) -> Greeks:
        options = self.options(state.strike, state.sign)
        parts = [(size, option.greeks(state.forward, state.total_vol_at(option.strike))) for option, size in options]
        if len(parts) == 1 and parts[0][0] == 1:
            return parts[0][1]
        return Greeks(*(sum((size * leg[order] for size, leg in parts), 0 * state.price) for order in range(3)))

    def replicate(
        self, call: Callable[[Numbers], Numbers], forward: Numbers, terms: Terms, calendar: Calendar
    ) -> Numbers:
        options = self.options(terms.strike, terms.sign)
        return sum(size * option.from_calls(call, forward) for option, size in options)


class Vanilla(EuropeanClaim):
    """One plain call or put."""

    sign: ClassVar[int]
    """1 for a call, -1 for a put, and 0 if each path has its own."""

    def options(self, strike: Array, sign: Array) -> list[tuple[Option, float]]:
        return [(Option(self.sign or sign, strike), 1)]


class Call(Vanilla):
    """The price less the strike, if that is positive."""

    name, sign = "call", 1


class Put(Vanilla):
    """The strike less the price, if that is positive."""

    name, sign = "put", -1


class Digital(EuropeanClaim):
    """1 if the price ends above the strike."""

    name = "digital"

    def options(self, strike: Array, sign: Array) -> list[tuple[Option, float]]:
        return [(Option(None, strike), 1)]


class Legs(EuropeanClaim):
    """The sum of its legs."""

    name = "book"

    legs: tuple[Leg, ...] = Field(default=(), max_length=100)
    """Tables of payoff, strike, quantity, days and underlying."""

    def options(self, strike: Array, sign: Array) -> list[tuple[Option, float]]:
        return [(leg.option, leg.quantity) for leg in self.legs]


class CallOrPut(Vanilla):
    """A call or a put of any strike, drawn for each path: one model for a whole chain."""

    name, sign = "call-or-put", 0

    spot: Price = 100.0

    def draw_terms(self, terms: Terms, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> Terms:
        """Strikes lie as the final prices do, so most are near the money and some are far."""
        distance = terms.vol * calendar.years**0.5 * rng.standard_normal(n_paths)
        return terms._replace(strike=self.spot * np.exp(distance), sign=rng.choice([-1.0, 1.0], n_paths))

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if self.strike != self.spot:
            yield "payoff='call-or-put' draws its own strikes around spot; leave strike equal to spot"
