"""What the training loop needs of a learner."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor, nn

from agents.learning.soap import Soap
from agents.policies.network import Network
from agents.policies.spec import PolicySpec
from agents.storage.checkpoint import Weights, under

Optimiser = torch.optim.Optimizer | Soap


class DivergedError(RuntimeError):
    """Training produced NaN or infinity, or ended no better than not hedging at all."""


class Round(NamedTuple):
    """The updates over which the learning rate rises and falls once, and a factor on its peak."""

    start: int
    stop: int
    rate: float = 1.0


class Learner(Protocol):
    """An algorithm in the middle of its budget."""

    spec: PolicySpec
    network: Network
    learned: nn.Module
    """Everything that training changes: the network, and critics or a premium beside it."""
    optimisers: list[Optimiser]

    def prepare(self) -> float | None:
        """Learn whatever must come before the first update of a new run. Returns `Manifest.value_effort`."""

    def run(self, span: Round, done: int, after_update: Callable[[int], None]) -> None:
        """Make the round's updates from number `done` on, reporting the count as it grows."""

    def premium(self) -> float | None:
        """The learned premium, if there is one."""

    def attachments(self) -> tuple[dict[str, Any] | None, bytes]:
        """For the checkpoint: the form of the critics, and a zip of further members."""


def snapshot(module: nn.Module) -> Weights:
    """A copy of a module's weights that training will not touch."""
    return {name: value.detach().cpu().numpy().copy() for name, value in module.state_dict().items()}


def restore(module: nn.Module, weights: Weights) -> None:
    """The inverse of `snapshot`."""
    module.load_state_dict({name: torch.from_numpy(value) for name, value in weights.items()})


def optimiser_state(optimisers: Iterable[Optimiser]) -> Weights:
    """The optimisers' moments as flat, plain arrays."""
    return {
        f"{which}/{index}/{name}": value.detach().cpu().numpy().copy()
        for which, optimiser in enumerate(optimisers)
        for index, moments in optimiser.state_dict()["state"].items()
        for name, value in moments.items()
    }


def restore_optimisers(optimisers: Iterable[Optimiser], saved: Weights) -> None:
    """The inverse of `optimiser_state`."""
    for which, optimiser in enumerate(optimisers):
        state: dict[int, dict[str, Tensor]] = {}
        for key, value in under(f"{which}/", saved).items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = torch.tensor(value)
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
