"""Small layers on many paths. BLAS would spend as long on copying them into its own layout as on the arithmetic."""

from typing import Any

import numpy as np
from numpy import float32

from hedging_env.basics.compiling import compiled_exactly
from hedging_env.basics.lanes import LANES, filled, load, plus_product, store_at_least

TILE = 8 * LANES
"""Paths whose activations fit in the processor's nearest cache."""

RELU, LINEAR = float32(0), float32(-np.inf)


@compiled_exactly
def layer(weight: Any, x: Any, out: Any, floor: Any) -> None:
    """The first rows of `out` = maximum(weight @ x, floor), for a number of paths that is a multiple of `LANES`."""
    last = len(weight) - 1
    for i in range(0, len(weight), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        for path in range(0, x.shape[1], LANES):
            a = b = c = d = filled(float32(0))
            for unit in range(weight.shape[1]):
                given = load(x, unit, path)
                a, b = plus_product(a, weight[i, unit], given), plus_product(b, weight[j, unit], given)
                c, d = plus_product(c, weight[k, unit], given), plus_product(d, weight[m, unit], given)
            store_at_least(out, i, path, a, floor)
            store_at_least(out, j, path, b, floor)
            store_at_least(out, k, path, c, floor)
            store_at_least(out, m, path, d, floor)


@compiled_exactly
def _copy(source: Any, first: int, target: Any, place: int, count: int) -> None:
    for row in range(min(len(source), len(target))):
        given, copy = source[row, first:], target[row, place:]
        for path in range(count):
            copy[path] = given[path]


@compiled_exactly
def perceptron(weights: Any, layers: Any, x: Any, out: Any) -> None:
    """From x (n_rows, n_inputs, n_paths) into `out`. Biases are last columns, and each of `layers` is ones."""
    for row in range(len(x)):
        for start in range(0, x.shape[2], TILE):
            count = min(TILE, x.shape[2] - start)
            _copy(x[row], start, layers[0], 0, count)
            for depth in range(len(weights)):
                layer(weights[depth], layers[depth], layers[depth + 1], RELU if depth + 1 < len(weights) else LINEAR)
            _copy(layers[-1], 0, out[row], start, count)
