"""Algorithm 2's policy: one network for each step, with batch norm, dropout and a linear output."""

import torch
from torch import Tensor, nn

from agents.policies.layers import MLPs
from agents.policies.network import ObservingNetwork
from agents.policies.spec import PolicySpec
from hedging_env.basics.arrays import step_function
from hedging_env.parts.problem import Problem

DROPOUT = 0.25


class PerStepNetwork(ObservingNetwork):
    def __init__(self, problem: Problem, hidden: tuple[int, ...]) -> None:
        super().__init__(problem, hidden)
        n_steps = problem.longest.n_steps
        self.steps = nn.ModuleList(MLPs(self.widths, batch_norm=True, dropout=DROPOUT) for _ in range(n_steps))

    def act(self, observation: Tensor) -> Tensor:
        shares = (calendar := self.problem.longest).grid / calendar.days
        step = step_function(observation[0].detach(), (shares[:-2] + shares[1:-1]) / 2, range(calendar.n_steps))
        if torch.compiler.is_exporting():  # an exported graph takes the step as data
            action = torch.stack([(step == i) * each(observation) for i, each in enumerate(self.steps)]).sum(0)
        else:
            action = self.steps[int(step[0])](observation)
        return action.clamp(-1, 1)


class PerStepSpec(PolicySpec):
    kind: str = "per-step"

    def network(self, problem: Problem) -> PerStepNetwork:
        return PerStepNetwork(problem, self.hidden)

    def n_weights(self, problem: Problem) -> int:
        return problem.calendar.n_steps * super().n_weights(problem)
