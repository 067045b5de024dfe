"""Multilayer perceptrons in torch, under every network that is trained."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import torch
from torch import Tensor, nn

from agents.policies.mlp import MLP


class MLPs(nn.Module):
    """`copies` independent perceptrons, evaluated as one batched product.

    Maps (n_inputs, batch) to (n_outputs, batch), or to (copies, n_outputs, batch) if copies > 1. The
    batch is the last axis so that each input and output is one contiguous row.
    """

    affine: Callable[..., Tensor] = staticmethod(torch.addmm)

    def __init__(
        self,
        widths: Sequence[int],
        activation: Callable[[Tensor], Tensor] = torch.relu,
        *,
        copies: int = 1,
        batch_norm: bool = False,
        normalise_inputs: bool = False,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.activation, self.copies, self.dropout = activation, copies, dropout
        lead = (copies,) if copies > 1 else ()
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for fan_in, fan_out in pairwise(widths):
            bound = fan_in**-0.5
            self.weights.append(torch.empty(*lead, fan_out, fan_in).uniform_(-bound, bound))
            self.biases.append(torch.empty(*lead, fan_out, 1).uniform_(-bound, bound))
        self.input_norm = nn.BatchNorm1d(copies * widths[0]) if normalise_inputs else None
        self.norms = nn.ModuleList(nn.BatchNorm1d(copies * width) for width in widths[1:-1] if batch_norm)
        self.layers = list(zip(self.weights, self.biases, strict=True))  # indexing a ParameterList is slow

    def start_at_zero(self) -> "MLPs":
        """Zero the last layer, so that learning starts from whatever the output corrects."""
        for parameter in self.layers[-1]:
            nn.init.zeros_(parameter)
        return self

    @contextmanager
    def running_statistics(self) -> Iterator[None]:
        """Within the block, batch norm uses its running statistics and leaves them alone."""
        norms = [norm for norm in (self.input_norm, *self.norms) if norm is not None and norm.training]
        for norm in norms:
            norm.eval()
        try:
            yield
        finally:
            for norm in norms:
                norm.train()

    def forward(self, x: Tensor) -> Tensor:
        affine = self.affine
        if self.copies > 1:
            x, affine = x.expand(self.copies, *x.shape), torch.baddbmm
        if self.input_norm is not None:
            x = _normalised(self.input_norm, x)
        for depth, (weight, bias) in enumerate(self.layers[:-1]):
            # Batch norm brings its own shift; a second one would only drift under Adam.
            x = _normalised(self.norms[depth], weight @ x) if self.norms else affine(bias, weight, x)
            x = self.activation(x)
            if self.dropout:
                x = nn.functional.dropout(x, self.dropout, self.training)
        weight, bias = self.layers[-1]
        return affine(bias, weight, x)


class TwinMLP(MLPs):
    """One plain perceptron that starts at zero, and has a twin in NumPy. It adds its biases in the same order."""

    affine = staticmethod(lambda bias, weight, x: (weight @ x).add_(bias))

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__(widths, torch.relu_)
        self.start_at_zero()

    def on_rows(self, x: Tensor) -> Tensor:
        """(batch, n_inputs) -> (batch, n_outputs)."""
        for depth, (weight, bias) in enumerate(self.layers):
            x = (torch.relu_(x) if depth else x).mm(weight.T).add_(bias.T)
        return x

    def on_any_tensor(self, x: Tensor) -> Tensor:
        """The result has the precision of `x`, whatever its own."""
        return self(x.to(self.layers[0][0].dtype)).to(x.dtype)

    def on_arrays(self) -> MLP:
        return MLP([(weight.detach().cpu().numpy(), bias.detach().cpu().numpy()) for weight, bias in self.layers])

    @torch.no_grad()
    def copy_from(self, twin: MLP) -> None:
        for parameter, values in zip((*self.weights, *self.biases), (*twin.weights, *twin.biases), strict=True):
            parameter.copy_(torch.as_tensor(values))


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Within the block it is in eval mode, and keeps no gradients. Each part then goes back to its own mode."""
    modes = {each: each.training for each in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for each, mode in modes.items():
            each.training = mode


def _normalised(norm: nn.Module, x: Tensor) -> Tensor:
    return norm(x.reshape(1, -1, x.shape[-1])).reshape(x.shape)
