"""A multilayer perceptron in NumPy, for scoring without torch and for the hand-written gradient."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from hedging_env.basics.arrays import LONG, Floats, is_single

BLOCK, N_BLOCKS = 512, 8
"""Paths in one product, and the products in one operation. Fewer would keep other threads waiting for the interpreter,
and the activations of more would not fit in the processor's cache."""


@lru_cache(maxsize=16)
def _zeros(shape: tuple[int, ...], dtype: str) -> Floats:
    """NumPy's maximum is several times slower against a plain 0."""
    return np.zeros(shape, dtype)


class MLP:
    """Each layer is a weight (n_outputs, n_inputs) and a bias (n_outputs, 1), and hidden ones end in a ReLU.

    A layer with no bias has it as the last column of its weight, and takes a last row of ones.
    """

    def __init__(self, layers: Sequence[tuple[Floats, Floats | None]]) -> None:
        self.weights, self.biases = [weight for weight, _ in layers], [bias for _, bias in layers]

    @classmethod
    def saved(cls, name: str, widths: Sequence[int], arrays: Mapping[str, Floats]) -> "MLP":
        """From a checkpoint's arrays. Raises `KeyError` if they do not have these widths."""
        layers = [(arrays[f"{name}.weights.{i}"], arrays[f"{name}.biases.{i}"]) for i in range(len(widths) - 1)]
        if [(w.shape, b.shape) for w, b in layers] != [((high, low), (high, 1)) for low, high in pairwise(widths)]:
            raise KeyError(name)
        return cls(layers)

    def buffers(self, shape: tuple[int, ...], dtype: DTypeLike) -> list[Floats]:
        """For each layer's input, on paths of this shape."""
        return [np.ones((*shape[:-1], weight.shape[1], shape[-1]), dtype) for weight in self.weights]

    def forward(self, layers: Sequence[Floats]) -> Floats:
        """From `buffers` whose first has the inputs. It fills in the others."""
        for weight, bias, x, after in zip(self.weights, self.biases, layers, [*layers[1:], None], strict=True):
            y = np.matmul(weight, x, out=None if after is None else after[..., : len(weight), :])
            if bias is not None:
                y += bias[:, : y.shape[-1]]
            if after is not None:
                np.maximum(y, _zeros(y.shape[-2:], y.dtype.char), out=y)
        return y

    def _by_kernel(self, x: Floats) -> Floats:
        from agents.policies.mlp_kernels import TILE, perceptron

        pairs = zip(self.weights, self.biases, strict=True)
        weights = tuple(np.ascontiguousarray(np.hstack([w, np.asarray(b)]), np.float32) for w, b in pairs)
        sizes = *(each.shape[1] for each in weights), len(weights[-1])
        rows = np.require(x, requirements=["C", "W"]).reshape(-1, *x.shape[-2:])
        out = np.empty((len(rows), sizes[-1], x.shape[-1]), np.float32)
        perceptron(weights, tuple(np.ones((size, TILE), np.float32) for size in sizes), rows, out)
        return out.reshape(*x.shape[:-2], *out.shape[1:])

    def __call__(self, x: Floats) -> Floats:
        """(..., n_inputs, n_paths) -> (..., n_outputs, n_paths), in the precision of `x`."""
        if is_single(x) and x.size >= LONG * x.shape[-2]:
            return self._by_kernel(x)
        n_paths = x.shape[-1]
        size, spelt_out = (BLOCK, BLOCK) if n_paths > 4 * BLOCK else (n_paths, 1)  # NumPy is slower where it broadcasts
        layers = zip(self.weights, self.biases, strict=True)
        own = MLP([(np.asarray(w, x.dtype), np.asarray(b, x.dtype).repeat(spelt_out, 1)) for w, b in layers])
        rows = x.reshape(-1, *x.shape[-2:])
        out, whole = np.empty((len(rows), len(self.weights[-1]), n_paths), x.dtype), n_paths - n_paths % size
        parts: list[tuple[Floats, Floats]] = [(rows, out)]
        if size < n_paths:
            parts = [(rows[..., whole:], out[..., whole:])] * (whole < n_paths)
            parts += zip(_in_blocks(rows[..., :whole]), _in_blocks(out[..., :whole]), strict=True)
        count = max(min(BLOCK * N_BLOCKS // size, max(len(inputs) for inputs, _ in parts)), 1)
        hidden = own.buffers((count, size), x.dtype)[1:]
        for inputs, outputs in parts:
            for start in range(0, len(inputs), count):
                given = inputs[start : start + count]
                found = own.forward([given, *(each[: len(given), :, : given.shape[-1]] for each in hidden)])
                outputs[start : start + count] = found
        return out.reshape(*x.shape[:-2], *out.shape[1:])


def _in_blocks(rows: Floats) -> Floats:
    """A view (n_rows, n_blocks, n_units, BLOCK) of (n_rows, n_units, n_paths)."""
    return rows.reshape(*rows.shape[:2], -1, BLOCK, copy=False).swapaxes(1, 2)
