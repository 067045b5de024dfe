"""A ReLU perceptron as a function of its weights, on arrays or tensors."""

from collections.abc import Sequence

import numpy as np

from hedging_env.basics.arrays import Array, namespace

Layers = Sequence[tuple[Array, Array]]
"""Each layer's weight (n_outputs, n_inputs) and bias (n_outputs, 1)."""

BLOCK = 512
"""Paths whose activations fit in the processor's cache."""


def _in_blocks(layers: Layers, x: Array) -> Array:
    """Biases and zeros are spelt out to a block's shape, because NumPy is slower where it broadcasts."""
    hidden = [(weight, bias.repeat(BLOCK, 1), np.zeros((len(bias), BLOCK), bias.dtype)) for weight, bias in layers[:-1]]
    outputs = []
    for start in range(0, x.shape[-1], BLOCK):
        block = x[..., start : start + BLOCK]
        for weight, bias, zeros in hidden:
            block = weight @ block
            block += bias[:, : block.shape[-1]]
            np.maximum(block, zeros[:, : block.shape[-1]], out=block)
        outputs.append(layers[-1][0] @ block)
    return np.concatenate(outputs, axis=-1) + layers[-1][1]


def perceptron(layers: Layers, x: Array) -> Array:
    """(..., n_inputs, n_paths) -> (..., n_outputs, n_paths)."""
    if isinstance(x, np.ndarray) and x.shape[-1] > 4 * BLOCK:
        return _in_blocks(layers, x)
    for weight, bias in layers[:-1]:
        x = weight @ x
        x += bias
        xp = namespace(x)
        x = x.relu() if hasattr(x, "relu") else xp.maximum(x, xp.zeros(x.shape[-1], x.dtype), out=x)
    weight, bias = layers[-1]
    return weight @ x + bias
