"""The states that a band policy knows from training, and how often it is outside them."""

from collections.abc import Iterable

import numpy as np

from agents.hedger import unroll
from agents.policies.band import ArrayBand
from hedging_env.basics.arrays import Floats
from hedging_env.paths.scenario import Scenario

ROUNDING = 1e-3


def inputs_along(policy: ArrayBand, scenario: Scenario) -> Floats:
    """What the network is given at every decision: (n_inputs, n_steps * n_paths)."""
    views, seen = policy.view(scenario.state(policy.band.problem)), []

    def rule(row: int, held: Floats, wealth: Floats) -> Floats:
        seen.append(policy.band.inputs(views[row], held, wealth))
        return policy(views[row], held, wealth)

    unroll(rule, scenario.ledger, scenario.growth, sees_carried=False)
    return np.hstack(seen)


def familiar_ranges(policy: ArrayBand, scenarios: Iterable[Scenario]) -> list[tuple[float, float]]:
    """For `Architecture.familiar`. Rare states count too: a cliff is one, and there the network gains most."""
    inputs = np.hstack([inputs_along(policy, each.in_float32()) for each in scenarios])
    return [(float(row.min()) - ROUNDING, float(row.max()) + ROUNDING) for row in inputs]


def unfamiliar_share(policy: ArrayBand, scenarios: Iterable[Scenario]) -> float:
    """Of the decisions along these paths."""
    return 1 - float(np.concatenate([policy.band.is_familiar(inputs_along(policy, each)) for each in scenarios]).mean())
