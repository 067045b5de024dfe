"""Algorithm 1's actor: one network for all steps, with a sigmoid output."""

from typing import Any

from torch import Tensor

from agents.policies.band.features import BandScales
from agents.policies.layers import MLPs
from agents.policies.network import ObservingNetwork
from agents.policies.spec import PolicySpec
from hedging_env.parts.problem import Problem


class PlainSpec(PolicySpec):
    kind: str = "plain"
    batch_norm: bool = False
    """Before and after each layer, as in the paper."""
    action_range: tuple[float, float] = (-1.0, 1.0)
    """What the sigmoid spans."""
    critic: BandScales | None = None
    """Of the band's features, if RL-QH's critics went by those."""

    @property
    def scales(self) -> dict[str, Any]:
        return {} if self.critic is None else self.critic.scales

    def body(self, widths: list[int]) -> MLPs:
        return MLPs(widths, batch_norm=self.batch_norm, normalise_inputs=self.batch_norm)

    def squash(self, output: Tensor) -> Tensor:
        low, high = self.action_range
        return low + (high - low) * output.sigmoid()

    def network(self, problem: Problem) -> "PlainNetwork":
        return PlainNetwork(problem, self)


class PlainNetwork(ObservingNetwork):
    def __init__(self, problem: Problem, spec: PlainSpec) -> None:
        super().__init__(problem, spec.hidden)
        self.body, self._squash = spec.body(self.widths), spec.squash

    def act(self, observation: Tensor) -> Tensor:
        return self._squash(self.body(observation))
