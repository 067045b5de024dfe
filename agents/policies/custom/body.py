"""A user's module, checked, with our last layer on it."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from agents.policies.layers import TwinMLP, evaluating
from agents.policies.policy import NEEDS_THE_PATH
from agents.policies.threads import one_torch_thread
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError

Make = Callable[[int], nn.Module]


def _made(make: Make, n_inputs: int, recurrent: bool) -> nn.Module:
    """A copy, in case `make` hands out one module again and again."""
    try:
        module = make(n_inputs)
    except TypeError as error:
        raise InputError(f"policy({n_inputs}) failed: {error}; it must take the number of inputs alone") from error
    if not isinstance(module, nn.Module):
        raise InputError(f"policy({n_inputs}) returned a {type(module).__name__}; it must return a torch module")
    if isinstance(module, nn.RNNCellBase) and not recurrent:
        raise InputError(f"the policy is a {type(module).__name__}, which has memory; give recurrent=True")
    return deepcopy(module)


class CustomBody(nn.Module):
    """Maps (n_inputs, n_paths) to (n_outputs, n_paths), as our own perceptrons do, and starts at zero.

    The module keeps its own precision, since it may make tensors of its own.
    """

    def __init__(self, make: Make, recurrent: bool, n_inputs: int, n_outputs: int) -> None:
        super().__init__()
        self.module, self.recurrent, self.n_inputs = _made(make, n_inputs, recurrent), recurrent, n_inputs
        self._n_probes = n_inputs + 3  # so that the two axes cannot be mistaken
        self.dtype = next(self.module.parameters(), torch.zeros(0)).dtype
        self.head = TwinMLP([self._checked_width(), n_outputs])
        self.layers = self.head.layers
        self._saved_response: Tensor | None = None

    def _hidden(self, x: Tensor, memory: Any) -> tuple[Any, Any]:
        """The module's own output and memory, for x (n_paths, n_inputs)."""
        if not self.recurrent:
            return self.module(x), None
        result = self.module(x, memory)
        if isinstance(self.module, nn.RNNCellBase):
            return (result[0] if isinstance(self.module, nn.LSTMCell) else result), result
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise InputError("with recurrent=True the module must return a pair (y, state)")
        return result[0], result[1]

    def _response(self, first_path: float = 0.0) -> Any:
        """Its output at the second step of some fixed inputs."""
        inputs = torch.arange(self._n_probes * self.n_inputs).reshape(self._n_probes, -1).sin()
        inputs[0] += first_path
        device = next(self.parameters(), inputs).device
        memory = None
        with evaluating(self.module):
            for x in (-inputs, inputs):
                y, memory = self._hidden(x.to(device, self.dtype), memory)
        return y

    def _checked_width(self) -> int:
        form = "(x, state) to (y, state), with a state of None at first" if self.recurrent else "x to y"
        needed = f"it must map {form}, where x is (n_paths, {self.n_inputs}) and y is (n_paths, width)"
        try:
            y = self._response()
        except (TypeError, RuntimeError, AttributeError, IndexError, AssertionError) as error:
            raise InputError(f"the policy's module failed ({type(error).__name__}: {error}); {needed}") from error
        if not isinstance(y, Tensor) or y.ndim != 2 or len(y) != self._n_probes:
            got = f"shape {tuple(y.shape)} for {self._n_probes} paths" if isinstance(y, Tensor) else type(y).__name__
            memory = "; with memory, give recurrent=True" if isinstance(y, tuple) else ""
            raise InputError(f"the policy's module returned {got}; {needed}{memory}")
        if not torch.allclose(y, self._response()):
            raise InputError("the policy's module gives NaN, or is random in eval mode; a hedge must be repeatable")
        if not torch.allclose(y[1:], self._response(first_path=1.0)[1:], atol=1e-6):
            raise InputError(
                "the policy's module mixes the paths, so that one path's trade would depend on another's; "
                "torch's LSTM and GRU take the paths for a sequence, so use LSTMCell or GRUCell"
            )
        return int(y.shape[1])

    def get_extra_state(self) -> Tensor:
        """A checkpoint holds no code, but this response, by which other code is told from the right one."""
        return self._response()

    def set_extra_state(self, state: Tensor) -> None:
        self._saved_response = state

    def check_is_as_saved(self) -> None:
        """Once its weights are loaded."""
        now, then = self._response(), self._saved_response
        assert then is not None
        if now.shape != then.shape or (now - then).abs().max() > 1e-3 * then.abs().max():
            raise InputError("with the saved weights this policy gives other outputs than the one that was trained")

    def step(self, x: Tensor, memory: Any) -> tuple[Tensor, Any]:
        y, memory = self._hidden(x.T.to(self.dtype).contiguous(), memory)
        return self.head(y.T.to(self.layers[0][0].dtype)), memory

    def forward(self, x: Tensor) -> Tensor:
        if self.recurrent:
            raise InputError(NEEDS_THE_PATH)
        return self.step(x, None)[0]

    def on_arrays(self, x: Floats) -> Floats:
        with one_torch_thread():
            return self(torch.tensor(x)).numpy().astype(x.dtype)

    def step_on_arrays(self, x: Floats, memory: Any) -> tuple[Floats, Any]:
        with one_torch_thread():
            outputs, memory = self.step(torch.tensor(x), memory)
        return outputs.numpy().astype(x.dtype), memory
