"""What the library asks of a payoff."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hedging_env.basics.arrays import Array, Floats, is_single
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind, Price
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State


class Fact(NamedTuple):
    """Something about the path so far that is no price. It is 0 at the start.

    It is a column of the observation, an entry of `State.extras`, a flag of advice, and an input of an ONNX file.
    """

    name: str
    meaning: str
    may_be_left_out: bool = False
    """Advice takes it for 0 unless it is given."""


class Claim(Kind):
    """One unit of a payoff. Prices are (n_paths, n_steps + 1).

    A new one needs a `name`, its own fields and `amount`. Without `value` or `greeks`, its value is learned.
    """

    sign: ClassVar[int] = 0
    """1 if it gains as the price rises, like a call; -1 like a put; 0 if neither is sure."""
    convex: ClassVar[bool] = False
    """It is a plain call or put."""
    has_cliff: ClassVar[bool] = False
    """The least move of a price can change what it pays by much."""
    vol_at_the_money: ClassVar[bool] = False
    """Under a smile its formula takes that volatility, since its value turns on the moves from today's price."""
    varies: ClassVar[bool] = False
    """`draw_terms` gives each path its own contract."""
    struck_at_spot: ClassVar[bool] = False
    """Its strike is `spot` unless another is given."""
    running_is: ClassVar[str] = "the payoff's own running state"
    """What `running` holds, in words."""
    facts: ClassVar[tuple[Fact, ...]] = ()
    ending: ClassVar[str] = ""
    """What has happened once it is not `alive`, as in "it has been knocked out"."""
    closes_its_hedge: ClassVar[bool] = False
    """Once it is not `alive`, a learned hedger holds nothing, whatever its network says."""
    fewest_pricing_paths: ClassVar[int] = 20_000
    """For a premium by simulation."""

    strike: Price = 100.0
    """Strike. Like a barrier, it may be given as a percentage of spot, such as 95%."""

    @property
    def european(self) -> bool:
        """Whether the amount depends on the last price alone."""
        return not self.has_running

    @property
    def has_formula(self) -> bool:
        """Whether `greeks` applies."""
        return type(self).value is not Claim.value or type(self).greeks is not Claim.greeks

    @property
    def has_running(self) -> bool:
        return type(self).running is not Claim.running

    @property
    def replicable(self) -> bool:
        """Whether `replicate` applies."""
        return type(self).replicate is not Claim.replicate

    @property
    def degree(self) -> int | None:
        """1 if doubling all prices and strikes doubles the amount, 0 if it changes nothing, else None."""
        return 1

    @property
    def strikes(self) -> set[float]:
        return {self.strike}

    @property
    def levels(self) -> set[float]:
        """The prices at which what it pays bends or jumps."""
        return self.strikes

    @property
    def cash_degree(self) -> int:
        """The power of the price's scale in the unit of the observed wealth."""
        return 1

    def gross(self, step_move: float) -> float:
        """The most shares that its hedge should need, if the price moves by about `step_move` in a step."""
        return 1.0

    def objections(self, calendar: Calendar) -> Iterator[str]:
        yield from ()

    def terms(self, calendar: Calendar, scale: float) -> Iterator[str]:
        """Phrases for what its settings leave unsaid, with prices times `scale`."""
        yield from ()

    def doubts(self, calendar: Calendar, vol: float) -> Iterator[str]:
        """Where it is probably not the product that was meant."""
        yield from ()

    def draw_terms(self, terms: Terms, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> Terms:
        return terms

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        """All that it pays on each path, in the money of the horizon."""
        raise NotImplementedError

    def payments(self, prices: Floats, terms: Terms, calendar: Calendar) -> dict[int, Floats]:
        """What it pays by the number of the date, in that date's money."""
        return {calendar.n_steps: self.amount(prices, terms, calendar)}

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        """The path's state so far, in price units, shaped like `prices`."""
        raise NotImplementedError

    def facts_along(self, prices: Floats, calendar: Calendar) -> dict[str, Floats]:
        """Each of `facts` by name, shaped like `prices`."""
        return {}

    def counting_today(self, state: State, calendar: Calendar) -> State:
        """A state that a user typed, made sure to count today's price, where counting it twice does no harm."""
        return state

    def objections_to(self, state: State, calendar: Calendar) -> Iterator[str]:
        """Reasons that no path can lead to the one state that a user typed."""
        yield from ()

    def alive(self, state: State) -> Array:
        """1 while the price can still change what it pays, and then 0."""
        return 1.0

    def dates(self, calendar: Calendar) -> range:
        """The numbers of the dates on which it may pay, or fix a price."""
        return range(calendar.n_steps, calendar.n_steps + 1)

    def value(self, state: State, calendar: Calendar) -> Array:
        """The Black-Scholes value, in the money of the horizon."""
        return self.greeks(state, calendar).value

    def _bumped(self, state: State, calendar: Calendar, bump: float) -> tuple[Array, Array]:
        down, up = (self.value(replace(state, price=state.price * (1 + side * bump)), calendar) for side in (-1, 1))
        return down, up

    def greeks(self, state: State, calendar: Calendar) -> Greeks:
        """By central differences, with the running state held still.

        The bump is well inside a step's move, yet shows in float32. ONNX's constants hold it exactly.
        """
        bump = 2.0**-9 if is_single(state.price) else 2.0**-13
        middle, move = self.value(state, calendar), bump * state.forward
        down, up = self._bumped(state, calendar, bump)
        return Greeks(middle, (up - down) / (2 * move), (up - 2 * middle + down) / move**2)

    def delta(self, state: State, calendar: Calendar) -> Array:
        """Delta alone, which is quicker."""
        if type(self).greeks is not Claim.greeks:
            return self.greeks(state, calendar).delta
        bump = 2.0**-11
        down, up = self._bumped(state, calendar, bump)
        return (up - down) / (2 * bump * state.forward)

    def hints(self, state: State, calendar: Calendar) -> list[Array] | None:
        """More network inputs of order 1."""
        return None

    def replicate(self, call: Callable[[Array], Array], forward: float, terms: Terms, calendar: Calendar) -> Array:
        """The price, given `call(strike)`, a call's price in the money of the horizon."""
        raise NotImplementedError


class WithoutStrike(Claim):
    """A payoff that has no strike. Hedgers need some level to measure prices from, so `strike` is always `spot`."""

    struck_at_spot = True

    spot: Price = 100.0

    @classmethod
    def of(cls, settings: Any, /, **more: Any) -> Self:
        return super().of(settings, **more, strike=settings.spot)
