"""What the training loop needs of a learner."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from agents.networks import Network

Weights = dict[str, Tensor]


class DivergedError(RuntimeError):
    """Training produced NaN or infinity, or ended no better than not hedging at all."""


class Trainer(Protocol):
    """A learner in the middle of its budget."""

    network: Network
    learned: nn.Module
    """Everything that training changes: the network, and critics or a premium beside it."""
    optimisers: list[torch.optim.Optimizer]

    def run(self, done: int, after_update: Callable[[int], None]) -> None:
        """Make the recipe's updates from number `done` on, reporting the count as it grows."""

    def premium(self) -> float | None:
        """The learned premium, if there is one."""

    def attachments(self) -> tuple[dict[str, Any] | None, bytes]:
        """For the checkpoint: the form of the critics, and a zip of further members."""


def snapshot(module: nn.Module) -> Weights:
    """A copy of a module's weights that training will not touch."""
    return {name: value.detach().cpu().clone() for name, value in module.state_dict().items()}


def under(prefix: str, weights: Weights) -> Weights:
    """The entries whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}


def prefixed(prefix: str, weights: Weights) -> Weights:
    """The inverse of `under`."""
    return {prefix + name: value for name, value in weights.items()}


def optimiser_state(optimisers: Iterable[torch.optim.Optimizer]) -> Weights:
    """The optimisers' moments as flat, plain tensors."""
    return {
        f"{which}/{index}/{name}": value.detach().cpu().clone()
        for which, optimiser in enumerate(optimisers)
        for index, moments in optimiser.state_dict()["state"].items()
        for name, value in moments.items()
    }


def restore_optimisers(optimisers: Iterable[torch.optim.Optimizer], saved: Weights) -> None:
    """The inverse of `optimiser_state`."""
    for which, optimiser in enumerate(optimisers):
        state: dict[int, Weights] = {}
        for key, value in under(f"{which}/", saved).items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = value.clone()
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
