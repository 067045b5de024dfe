"""The optional parts of a payoff that depends on its path."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind
from hedging_env.basics.state import State


class Fact(NamedTuple):
    """Something about the path so far that is no price.

    It is a column of the observation, an entry of `State.extras`, a flag of advice, and an input of an ONNX file.
    """

    name: str
    meaning: str
    may_be_left_out: bool = False
    """Advice takes it for 0 unless it is given."""


CALLED = Fact(
    "called", "1 if a note or an autocallable was called on an earlier date, and else 0", may_be_left_out=True
)


class Events(Kind):
    """A payoff that remembers what has happened on its path. Hedgers observe its `facts`."""

    facts: ClassVar[tuple[Fact, ...]] = ()

    def presumed(self, days_left: float, calendar: Calendar) -> dict[str, float]:
        """The facts that advice need not be told on this day, with the values that it then takes."""
        return {fact.name: 0.0 for fact in self.facts if fact.may_be_left_out}

    def facts_along(self, prices: Floats, calendar: Calendar) -> dict[str, Floats]:
        """Each of `facts` by name, shaped like `prices`."""
        return {}

    def counting_today(self, state: State, calendar: Calendar) -> State:
        """A state that a user typed, made sure to count today's price, where counting it twice does no harm."""
        return state

    def errors_in(self, typed: Mapping[str, float], state: State, calendar: Calendar) -> Iterator[str]:
        """Reasons that no path can lead to the facts that a user `typed`. The one `state` counts today's price."""
        yield from ()

    def warnings_in(self, typed: Mapping[str, float], state: State, calendar: Calendar) -> Iterator[str]:
        """What today's price has changed in the facts that were `typed`, since the user may have counted it."""
        for name in (fact.name for fact in self.facts):
            if not math.isclose(before := typed.get(name, 0.0), counted := state.extras[name].item(), abs_tol=1e-9):
                yield (
                    f"today's price was counted as a fixing, and took {name} from {before:.4g} to {counted:.4g}; if it "
                    "was counted already, give today's price as --running"
                )


class PathState(Events):
    """Inherit from this too if what is still to pay depends on the path so far. Hedgers then observe `running`."""

    running_is: ClassVar[str] = "the payoff's own running state"
    """What `running` holds, in words."""

    @abstractmethod
    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        """Return the path's state so far, in price units and shaped like `prices`."""


class Termination(Kind):
    """Inherit from this too if the payoff can end before the horizon. Hedgers then hold nothing for it."""

    ending: ClassVar[str] = "terminated"
    """What has happened once it is not `alive`, as in "it has been knocked out"."""
    closes_its_hedge: ClassVar[bool] = True
    """Once it is not `alive`, a learned hedger holds nothing, whatever its network says."""

    @abstractmethod
    def alive(self, state: State) -> Array:
        """Return 1 while the price can still change what it pays, and then 0."""
