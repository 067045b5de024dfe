"""Paths of several underlyings: a scenario of each, and one of their level."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.state import State
from hedging_env.parts.ledger import PriceSeries
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.scenario import Scenario


@dataclass(frozen=True)
class JointScenario(Scenario):
    """Its own `prices` and `closes` are the level's."""

    problem: JointProblem
    underlyings: dict[str, Scenario] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: JointProblem, own: dict[str, Scenario]) -> "JointScenario":
        level, first = problem.underlyings.level_of, next(iter(own.values()))
        prices = level({name: each.prices for name, each in own.items()})
        closes = None if first.closes is None else level({name: each.closes for name, each in own.items()})
        return cls(problem, problem.calendar, problem.terms, prices, closes=closes, underlyings=own)

    @property
    def taken(self) -> Any:
        if not self.problem.book.claim.by_name:
            return self.watched
        return {name: each.watched for name, each in self.underlyings.items()}

    @property
    def has_vols(self) -> bool:
        return any(each.has_vols for each in self.underlyings.values())

    @property
    def premium_is_quoted(self) -> bool:
        return self.problem.book.has_formula and all(each.quotes is not None for each in self.underlyings.values())

    def changed_after(self, cut: int, rng: np.random.Generator) -> Scenario:
        other = self.of(self.problem, {name: each.changed_after(cut, rng) for name, each in self.underlyings.items()})
        return replace(self, prices=other.prices, closes=other.closes, underlyings=other.underlyings)

    def believing(self, belief: Problem, premium: float | None) -> Scenario:
        own = {name: each.believing(belief.by_underlying[name], None) for name, each in self.underlyings.items()}
        believed = super().believing(belief, premium)
        assert isinstance(believed, JointScenario)
        return replace(believed, underlyings=own)

    def _market_state(self, viewer: Problem, latent: bool) -> State:
        own = {name: each._market_state(viewer.by_underlying[name], latent) for name, each in self.underlyings.items()}
        return replace(super()._market_state(viewer, latent), underlyings=own)

    def _leg_payments(self) -> list[tuple[int, Floats]]:
        return [payment for each in self.underlyings.values() for payment in each._leg_payments()]

    def series(self) -> list[PriceSeries]:
        found: dict[int, PriceSeries] = {}
        for name, each in self.underlyings.items():
            found |= zip(self.problem.places[name], each.series(), strict=True)
        return [found[k] for k in range(len(found))]
