"""Arithmetic that reads the same on NumPy arrays and torch tensors, without importing torch."""

import math
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array: TypeAlias = Any
"""A float, a NumPy array or a torch tensor."""

Floats: TypeAlias = NDArray[np.floating[Any]]


def namespace(*values: Array) -> Any:
    """`torch` if any value is a tensor, else `numpy`."""
    torch = sys.modules.get("torch")
    if torch is not None and any(isinstance(value, torch.Tensor) for value in values):
        return torch
    return np


def at_least(x: Array, floor: float) -> Array:
    """max(x, floor), elementwise."""
    return namespace(x).clip(x, floor, None)


def normal_cdf(x: Array) -> Array:
    """The standard normal distribution function."""
    xp = namespace(x)
    return ndtr(x) if xp is np else 0.5 + 0.5 * xp.erf(x * math.sqrt(0.5))


def normal_pdf(x: Array) -> Array:
    """The standard normal density."""
    return namespace(x).exp(-0.5 * x * x) * (2 * math.pi) ** -0.5


def stack(columns: list[Array], axis: int) -> Array:
    """Broadcast `columns` against each other and stack them along a new axis."""
    xp = namespace(*columns)
    if xp is np:
        return np.stack(np.broadcast_arrays(*columns), axis)
    like = next(column for column in columns if isinstance(column, xp.Tensor))
    tensors = (column if isinstance(column, xp.Tensor) else like.new_full((), column) for column in columns)
    return xp.stack(xp.broadcast_tensors(*tensors), axis)
