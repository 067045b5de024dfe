"""SOAP: Adam in the eigenbasis of each layer's gradient covariances (Vyas and others, 2024).

A hedge's inputs move together, and so do its outputs, which makes the loss a narrow valley. Adam scales each weight
alone, and crosses such a valley more than it follows it.

The step is in NumPy, because on layers this small torch's bookkeeping takes several times as long as the arithmetic.
For the same reason this is no subclass of torch's `Optimizer`, whose first use imports a compiler.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.policies.layers import MLPs
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning

MOMENTUM, MEMORY = 0.85, 0.95
"""How much of the gradient's mean, and of its second moments, an update keeps. Runs are short, so both are."""

REFRESH = 10
"""Updates between new bases. Finding one costs as much as several steps."""

EPSILON = 1e-8


class GradientMoments(NamedTuple):
    """What is known of one layer's gradient G, (..., n_outputs, n_inputs). The arrays change in place."""

    step: Floats
    """How many gradients have been taken in."""
    mean: Floats
    squares: Floats
    """Of each entry of G in the bases."""
    of_outputs: Floats
    """The mean of G G'."""
    of_inputs: Floats
    """The mean of G' G."""
    output_basis: Floats
    input_basis: Floats

    @classmethod
    def first(cls, gradient: Floats) -> "GradientMoments":
        """Empty, in the bases of this gradient alone."""
        covariances = gradient @ gradient.mT, gradient.mT @ gradient
        zeros = map(np.zeros_like, (gradient, gradient, *covariances))
        return cls(np.zeros(()), *zeros, *(np.linalg.eigh(each).eigenvectors for each in covariances))

    def direction(self, gradient: Floats) -> Floats:
        """Take in a gradient, and give Adam's step for a rate of 1, in the bases that the earlier ones set."""
        step, mean, squares, of_outputs, of_inputs, left, right = self
        step += 1
        mean += (1 - MOMENTUM) * (gradient - mean)
        squares += (1 - MEMORY) * ((left.mT @ gradient @ right) ** 2 - squares)
        sizes = np.sqrt(squares / (1 - MEMORY**step)) + EPSILON
        direction = left @ (left.mT @ mean @ right / sizes) @ right.mT / (1 - MOMENTUM**step)
        of_outputs += (1 - MEMORY) * (gradient @ gradient.mT - of_outputs)
        of_inputs += (1 - MEMORY) * (gradient.mT @ gradient - of_inputs)
        if step < REFRESH or step % REFRESH == 0:
            self._turn_the_bases()
        return direction

    def _turn_the_bases(self) -> None:
        """The squares go along, as if the old entries were uncorrelated."""
        left, right = (np.linalg.eigh(each).eigenvectors for each in (self.of_outputs, self.of_inputs))
        self.squares[:] = (left.mT @ self.output_basis) ** 2 @ self.squares @ (self.input_basis.mT @ right) ** 2
        self.output_basis[:], self.input_basis[:] = left, right


def _layers(module: nn.Module) -> list[tuple[Tensor, ...]]:
    """A perceptron's weight has its bias as one more column. Any other parameter stands alone."""
    pairs = [layer for each in module.modules() if isinstance(each, MLPs) for layer in each.layers]
    paired = {parameter for layer in pairs for parameter in layer}
    layers = [*pairs, *((each,) for each in module.parameters() if each not in paired)]
    return [layer for layer in layers if layer[0].requires_grad]


def _gradient(parameter: Tensor) -> Floats:
    return np.atleast_2d(np.zeros(parameter.shape) if parameter.grad is None else parameter.grad.cpu().numpy())


class Soap:
    """Trains a module's parameters that require a gradient, through the methods of a torch optimiser.

    Each update also takes a share `lr * weight_decay` off the weights of its perceptrons.
    """

    def __init__(self, module: nn.Module, lr: float = 0.0, weight_decay: float = 0.0) -> None:
        self.layers = _layers(module)
        self.param_groups: list[dict[str, Any]] = [{"lr": lr, "weight_decay": weight_decay}]
        self._moments: dict[int, GradientMoments] = {}

    def zero_grad(self) -> None:
        for layer in self.layers:
            for parameter in layer:
                parameter.grad = None

    @torch.no_grad()
    def step(self) -> None:
        """A gradient that is not finite spoils the weights, as under Adam."""
        rate, decay = self.param_groups[0]["lr"], self.param_groups[0]["weight_decay"]
        for index, layer in enumerate(self.layers):
            if all(parameter.grad is None for parameter in layer):
                continue
            parts = [_gradient(parameter) for parameter in layer]
            gradient = np.concatenate(parts, axis=-1, dtype=float)
            if not np.isfinite(gradient).all():
                direction = np.full_like(gradient, np.nan)
            elif index in self._moments or gradient.any():  # behind a last layer of zeros there is none yet
                if index not in self._moments:
                    self._moments[index] = GradientMoments.first(gradient)
                direction = self._moments[index].direction(gradient)
            else:
                continue
            changes = torch.from_numpy(direction).to(layer[0]).split([part.shape[-1] for part in parts], dim=-1)
            for parameter, change in zip(layer, changes, strict=True):
                if decay and len(layer) > 1:
                    parameter.mul_(1 - rate * decay)
                parameter.sub_(change.reshape(parameter.shape), alpha=rate)

    def state_dict(self) -> dict[str, Any]:
        state = {
            index: {name: torch.tensor(values) for name, values in moments._asdict().items()}
            for index, moments in self._moments.items()
        }
        return {"state": state, "param_groups": [{name: float(value) for name, value in self.param_groups[0].items()}]}

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True) -> None:
        """Stable-Baselines3 passes `strict`. Weights may come from a model that another optimiser trained."""
        if any(saved.keys() != set(GradientMoments._fields) for saved in state_dict["state"].values()):
            warnings.warn("the saved optimiser is not SOAP, so its moments start afresh", DoubtWarning, stacklevel=2)
            self._moments = {}
            return
        self.param_groups[0].update({name: state_dict["param_groups"][0][name] for name in self.param_groups[0]})
        self._moments = {
            index: GradientMoments(**{name: values.cpu().numpy().copy() for name, values in saved.items()})
            for index, saved in state_dict["state"].items()
        }
