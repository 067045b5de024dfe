"""A trained policy on NumPy arrays: what scoring and advice ask of every kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from agents.acting import with_memory
from agents.hedger import Rule
from agents.policies.nests import by_step
from agents.policies.valuer import LearnedValue
from hedging_env.basics.arrays import Flags, Floats, Numbers
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario

NEEDS_THE_PATH = (
    "this model has memory (recurrent=True), so it needs the whole path, and has no advice and no ONNX form yet; "
    "use its holdings(prices), or its predict"
)


class Policy(ABC):
    """`features` does all that depends on the path alone, for every step at once. A call then makes one trade."""

    problem: Problem
    value: LearnedValue | None = None
    """The book's, if it has learned one."""
    has_guard: bool = False
    """Whether it falls back to a rule in states that are not `in_distribution`."""

    @abstractmethod
    def features(self, state: State) -> Any:
        """An array, or a nest of them, with the state's axis of steps first if it has one."""

    @abstractmethod
    def __call__(self, features: Any, held: Floats, wealth: Floats, carried: Floats | None = None) -> Floats:
        """One step's features, holdings (n_instruments, n_paths), wealth and carried Greeks -> new holdings."""

    def step(self, memory: Any, *position: Any) -> tuple[Floats, Any]:
        """A call, with what it remembers of the steps before and after. That is None at the first."""
        return self(*position), None

    def rule(self, state: State) -> Rule:
        steps = list(by_step(self.features(state)))
        return with_memory(lambda row, memory, *position: self.step(memory, steps[row], *position))

    # The rest take a state of one date, with arrays (n_paths,).

    def edges(self, state: State, held: Floats, wealth: Floats) -> tuple[Floats, Floats]:
        """The ends of the stock's no-trade band. Where there is none, both are the target."""
        target = self(self.features(state), held, wealth)[self.problem.stock or 0]
        return target, target

    def trust(self, state: State) -> Numbers:
        """The share of the network's correction that is used, which is less than 1 in rare states."""
        return 1.0

    def in_distribution(self, state: State, held: Floats) -> Flags | bool:
        return True

    def fallback_share(self, scenarios: Iterable[Scenario]) -> float:
        """Of the decisions along these paths, those that are the rule's which it starts from."""
        return 0.0
