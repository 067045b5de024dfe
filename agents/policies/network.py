"""Policies as torch modules, which learners train and ONNX exports."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.policies.policy import Policy
from agents.policies.threads import one_torch_thread
from hedging_env.basics.arrays import Array, Floats, mapped, stack
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem
from hedging_env.stepping.observation import Observer


class Network(nn.Module):
    """As a `Policy`, but it trades on tensors. `features` takes a state of arrays or of tensors."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem = problem
        self.limits: Tensor
        self.register_buffer("limits", torch.tensor(problem.limits)[:, None], persistent=False)

    def features(self, state: State) -> Any:
        raise NotImplementedError

    def forward(self, features: Any, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        raise NotImplementedError

    def step(self, memory: Any, *position: Any) -> tuple[Tensor, Any]:
        return self(*position), None


class ObservingNetwork(Network):
    """A policy of the environment's own observation, as in the paper. `act` maps that to an action."""

    def __init__(self, problem: Problem, hidden: tuple[int, ...]) -> None:
        super().__init__(problem)
        self.observer = Observer(problem)
        self.widths = [len(self.observer.names), *hidden, len(problem.limits)]

    def features(self, state: State) -> Array:
        columns = self.observer.market_columns(state)
        return stack([columns.get(name, 0.0) for name in self.observer.names], axis=-2)

    def act(self, observation: Tensor) -> Tensor:
        """(n_observed, n_paths) -> (n_instruments, n_paths), from -1 to 1."""
        raise NotImplementedError

    def observation(self, features: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        rows = list(features.unbind())
        self.observer.write_position(rows, held, wealth, carried)
        return torch.stack(rows)

    def forward(self, features: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        return self.act(self.observation(features, held, wealth, carried)) * self.limits


def _tensors(*position: Any) -> list[Any]:
    return [mapped(lambda values: torch.tensor(values, dtype=torch.float64), each) for each in position]


class NetworkPolicy(Policy):
    """A float64 network that takes and gives NumPy arrays."""

    def __init__(self, network: Network) -> None:
        self.problem, self.network = network.problem, network

    def features(self, state: State) -> Any:
        return self.network.features(state)

    def __call__(self, features: Any, held: Floats, wealth: Floats, carried: Floats | None = None) -> Floats:
        with one_torch_thread():
            return self.network(*_tensors(features, held, wealth, carried)).numpy()

    def step(self, memory: Any, *position: Any) -> tuple[Floats, Any]:
        with one_torch_thread():
            holdings, memory = self.network.step(memory, *_tensors(*position))
        return holdings.numpy(), memory
