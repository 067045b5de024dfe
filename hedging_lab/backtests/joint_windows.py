"""Windows of several price histories on the same dates."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hedging_env.basics.arrays import Indices
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.joint_scenario import JointScenario
from hedging_env.paths.scenario import Scenario
from hedging_lab.backtests.windows import Windows


@dataclass(frozen=True, repr=False)
class JointWindows(Windows):
    """Each underlying's are rescaled to start at its own spot, and `closes` is the level of those."""

    problem: JointProblem
    own: dict[str, Windows] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: JointProblem, own: dict[str, Windows]) -> Self:
        level = problem.underlyings.level_of({name: each.scale[:, None] * each.closes for name, each in own.items()})
        first = next(iter(own.values()))
        return cls(problem, first.dates, level, first.starts, first.vol_source, first.quotes, own=own)

    def taking(self, rows: Any) -> Self:
        return replace(super().taking(rows), own={name: each.taking(rows) for name, each in self.own.items()})

    def scenario(self, rng: np.random.Generator | None = None) -> Scenario:
        own = {name: each.scenario() for name, each in self.own.items()}
        return replace(JointScenario.of(self.problem, own), starts=self.starts)

    def _hedge_columns(self, traded: Indices) -> dict[str, Any]:
        """Each one's close in its file's units."""
        return {f"{name}_close": each.closes[:, traded].ravel() for name, each in self.own.items()}
