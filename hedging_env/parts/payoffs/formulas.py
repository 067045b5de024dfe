"""The optional parts of a payoff that price it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

from hedging_env.basics.arrays import Array, Numbers, is_single
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State


class Formula(ABC):
    """Inherit from this too if the payoff has a Black-Scholes value. Without one, its value is learned."""

    @abstractmethod
    def value(self, state: State, calendar: Calendar) -> Array:
        """Return the value of what is still to pay, in the money of the horizon."""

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
        bump = 2.0**-11
        down, up = self._bumped(state, calendar, bump)
        return (up - down) / (2 * bump * state.forward)


class ExactGreeks(Formula):
    """A formula that gives its derivatives too."""

    @abstractmethod
    def greeks(self, state: State, calendar: Calendar) -> Greeks: ...

    def value(self, state: State, calendar: Calendar) -> Array:
        return self.greeks(state, calendar).value

    def delta(self, state: State, calendar: Calendar) -> Array:
        return self.greeks(state, calendar).delta


class Replication(ABC):
    """A payoff that is a sum of calls, so that any market's prices of those give its own."""

    @abstractmethod
    def replicate(
        self, call: Callable[[Numbers], Numbers], forward: Numbers, terms: Terms, calendar: Calendar
    ) -> Numbers:
        """The price, given `call(strike)`, a call's price in the money of the horizon."""
