"""The environment unrolled as a differentiable function of a network's weights."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.hedger import unroll
from agents.networks import Network
from hedging_env.arrays import Array
from hedging_env.ledger import Ledger
from hedging_env.scenario import Scenario


class Batch(NamedTuple):
    """A scenario as tensors of a network's type, on its device."""

    views: Tensor
    ledger: Ledger
    growth: float

    @classmethod
    def of(cls, scenario: Scenario, network: Network) -> "Batch":
        def tensor(values: Array) -> Tensor:
            return torch.as_tensor(np.require(values, requirements="W")).to(network.limits)

        state = scenario.state(network.settings)
        # torch's erf and log are several times faster than NumPy's. Greeks by differences need float64,
        # and a user's own formulas may need NumPy.
        if network.settings.payoff in ("call", "put", "digital", "book") and network.settings.option_days is None:
            views = network.view(state.converted(tensor))
        else:
            views = tensor(network.view(state))
        return cls(views, scenario.ledger.converted(tensor), scenario.terms.growth)


def rollout(network: Network, batch: Batch) -> Tensor:
    """The hedging error of each path, with autograd's graph behind it."""
    return unroll(lambda step, held, wealth: network(batch.views[step], held, wealth), batch.ledger, batch.growth)[1]
