"""A ReLU perceptron as a function of its weights, on arrays or tensors."""

from collections.abc import Sequence

import numpy as np

from hedging_env.arrays import Array, namespace

Layers = Sequence[tuple[Array, Array]]
"""Each layer's weight (n_outputs, n_inputs) and bias (n_outputs, 1)."""

BLOCK = 2048
"""Paths whose activations fit in the processor's cache."""


def perceptron(layers: Layers, x: Array) -> Array:
    """(..., n_inputs, n_paths) -> (..., n_outputs, n_paths)."""
    if isinstance(x, np.ndarray) and x.shape[-1] > BLOCK:
        blocks = np.array_split(x, -(-x.shape[-1] // BLOCK), axis=-1)
        return np.concatenate([perceptron(layers, block) for block in blocks], axis=-1)
    for weight, bias in layers[:-1]:
        x = weight @ x
        x += bias
        xp = namespace(x)
        x = x.relu() if hasattr(x, "relu") else xp.maximum(x, xp.zeros(x.shape[-1], x.dtype), out=x)
    weight, bias = layers[-1]
    return weight @ x + bias
