"""Arithmetic that reads the same on NumPy arrays and torch tensors, without importing torch."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array: TypeAlias = Any
"""A float, a NumPy array or a torch tensor. It is unchecked, so only the code that serves both libraries imports it."""

Floats: TypeAlias = NDArray[np.floating[Any]]
Numbers: TypeAlias = float | Floats
"""One number for all paths, or an array."""

Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Dates: TypeAlias = NDArray[np.datetime64]

LONG = 100_000
"""Elements of a float32 array from which a compiled kernel takes it. Shorter work would not repay Numba's import."""

_LEGENDRE = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = ((_LEGENDRE[0] + 1) / 2).tolist(), (_LEGENDRE[1] / math.sqrt(math.pi)).tolist()


def namespace(*values: Array) -> Any:
    """`torch` if any value is a tensor, else `numpy`."""
    torch = sys.modules.get("torch")
    if torch is not None:
        for value in values:
            if type(value) is not np.ndarray and type(value) is not float and isinstance(value, torch.Tensor):
                return torch
    return np


def at_least(x: Array, floor: float) -> Array:
    """max(x, floor), elementwise."""
    if isinstance(x, float):
        return max(float(x), floor)
    if is_long(x) and type(floor) is float:
        return x.clip(floor, math.inf)  # its loop is twice as quick, but it takes longer to start
    return np.maximum(x, floor) if namespace(x) is np else x.clamp(min=floor)


def clip(x: Array, low: Array, high: Array) -> Array:
    """`np.clip`, by whichever way is quicker: its own loop is so only between plain numbers."""
    if isinstance(x, np.ndarray):
        return x.clip(low, high) if type(low) is type(high) is float else np.minimum(np.maximum(x, low), high)
    return namespace(x).clip(x, low, high)


def exp(x: Array) -> Array:
    """A float stays a Python float, which unlike NumPy's does not widen a float32 array."""
    return math.exp(x) if isinstance(x, float | int) else namespace(x).exp(x)


def is_single(x: Array) -> bool:
    """Whether `x` is a float32 NumPy array."""
    return isinstance(x, np.ndarray) and x.dtype == np.float32


def is_long(x: Array) -> bool:
    """Whether `x` is a float32 NumPy array of at least `LONG` elements."""
    return is_single(x) and x.size >= LONG


def _single_normal_cdf(x: Floats) -> Floats:
    """Within 2e-6, and several times faster than SciPy's: the tanh of a fitted odd polynomial."""
    if is_long(x):
        from hedging_env.basics import normal_kernels

        normal_kernels.normal_cdf(x.ravel(), (out := np.empty(x.shape, x.dtype)).ravel())
        return out
    x = x.clip(-5.6, 5.6)
    square = x * x
    total = square * 1.466964e-6
    for coefficient in (-3.7347637e-5, -8.4836889e-5, 0.03638793):
        total += coefficient
        total *= square
    total += 0.79787114
    total *= x
    return 0.5 + 0.5 * np.tanh(total)


def _erf_by_quadrature(x: Array) -> Array:
    """For a graph that is exported, since ONNX Runtime has no float64 Erf. It is exact to rounding."""
    x = x.clamp(-6.0, 6.0)
    points = x[..., None] * x.new_tensor(_NODES)
    return x * ((-points * points).exp() @ x.new_tensor(_WEIGHTS))


def normal_cdf(x: Array) -> Array:
    """The standard normal distribution function."""
    xp = namespace(x)
    if xp is not np:
        erf = _erf_by_quadrature if xp.jit.is_tracing() or xp.compiler.is_exporting() else xp.erf
        return 0.5 + 0.5 * erf(x * math.sqrt(0.5))
    return _single_normal_cdf(x) if is_single(x) else ndtr(x)


def normal_pdf(x: Array) -> Array:
    """The standard normal density."""
    return exp(-0.5 * x * x) * (2 * math.pi) ** -0.5


def stack(columns: list[Array], axis: int) -> Array:
    """Broadcast `columns` against each other and stack them along a new axis."""
    xp = namespace(*columns)
    if xp is np:
        single = any(map(is_single, columns))
        shape = np.broadcast_shapes(*{getattr(column, "shape", ()) for column in columns})
        at = axis % (len(shape) + 1)
        stacked = np.empty((*shape[:at], len(columns), *shape[at:]), np.float32 if single else float)
        for place, column in enumerate(columns):
            stacked[(slice(None),) * at + (place,)] = column
        return stacked
    like = next(column for column in columns if isinstance(column, xp.Tensor))
    tensors = (column if isinstance(column, xp.Tensor) else like.new_full((), column) for column in columns)
    return xp.stack(xp.broadcast_tensors(*tensors), axis)


def constant(values: Any, like: Array) -> Array:
    """Plain numbers as an array or a tensor of the precision of `like`."""
    return np.asarray(values, like.dtype) if namespace(like) is np else like.new_tensor(np.array(values))


def by_row(values: Any, like: Array) -> Array:
    """One number for each entry on the first axis of `like`, shaped to broadcast against it."""
    return constant(values, like).reshape(-1, *[1] * (like.ndim - 1))


def mixed(matrix: Floats, rows: Array) -> Array:
    """The product of a plain matrix with the first axis of `rows`."""
    return namespace(rows).tensordot(constant(matrix, rows), rows, 1)


def step_function(x: Array, edges: Iterable[float], values: Iterable[float]) -> Array:
    """`values[i]`, where i of the ascending `edges` are at or below `x`. It has the precision of `x`.

    >>> step_function(np.array([0.0, 2.0, 9.0]), [2, 5], [10, 20, 30]).tolist()
    [10.0, 20.0, 30.0]
    """
    edges, values = ([float(each) for each in column] for column in (edges, values))
    if namespace(x) is np:
        return np.array(values, np.result_type(x, 1.0))[np.searchsorted(edges, x, side="right")]
    return x.new_tensor(values)[(x[..., None] >= x.new_tensor([*edges, math.inf])).sum(-1)]


def is_zero(x: Array) -> bool:
    """Whether it is the plain number 0, so that work on whole arrays can be skipped."""
    return isinstance(x, float | int) and x == 0


def mapped(change: Callable[..., Array], first: Any, *others: Any) -> Any:
    """`change` of every array in a nest of named tuples and dictionaries, and of its fellows in the `others`.

    Plain numbers and None stay as they are. An object with a method `mapped` is a nest too.
    """
    if first is None or isinstance(first, float | int):
        return first
    if isinstance(first, dict):
        return {key: mapped(change, value, *(other[key] for other in others)) for key, value in first.items()}
    if isinstance(first, tuple):
        return type(first)(*(mapped(change, *parts) for parts in zip(first, *others, strict=True)))
    return first.mapped(change, *others) if hasattr(first, "mapped") else change(first, *others)
