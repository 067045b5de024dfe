"""The inner loops of Heston's paths, and of the tables of option prices."""

import math
from typing import Any

import numpy as np

from hedging_env.basics.compiling import compiled, compiled_exactly

SWITCH = 1.5
"""Andersen's ratio of variance to squared mean at which the exponential branch takes over."""


@compiled
def heston_steps(variances: Any, shocks: Any, log_returns: Any, theta: Any, parameters: Any) -> None:
    """Andersen's quadratic-exponential scheme with its martingale correction. Arrays have a row for each step.

    It fills in `variances` from their first row. `log_returns` starts as the price's own shocks.
    """
    kappa, xi, rho, drift, dt = parameters
    keep = math.exp(-kappa * dt)
    on_next, own = dt / 2 * (kappa * rho / xi - 0.5) + rho / xi, dt / 2 * (1 - rho * rho)
    exponent, per_mean = on_next + own / 2, xi * xi * (1 - keep) / kappa
    n_paths = len(theta)
    ratios, rooms, log_means = np.empty(n_paths), np.empty(n_paths), np.empty(n_paths)
    for step in range(len(shocks)):
        now, after, shock, returns = variances[step], variances[step + 1], shocks[step], log_returns[step]
        for path in range(n_paths):  # with no branch and no logarithm, it takes several paths at once
            mean = now[path] * keep + theta[path] * (1 - keep)
            ratios[path] = per_mean * (mean - theta[path] * (1 - keep) / 2) / (mean * mean)
            inverse = 2 / min(ratios[path], SWITCH)
            shift = inverse - 1 + math.sqrt(inverse * (inverse - 1))
            scale, root = mean / (1 + shift), math.sqrt(shift) + shock[path]
            after[path], rooms[path] = scale * root * root, 1 - 2 * exponent * scale
            log_means[path] = exponent * shift * scale / rooms[path]
        for path in range(n_paths):  # log E[exp(exponent * the next variance)]
            if ratios[path] > SWITCH:
                positive = 2 / (ratios[path] + 1)  # the chance that the variance is not 0
                decay = positive / (now[path] * keep + theta[path] * (1 - keep))
                after[path] = max(math.log(2 * positive / math.erfc(shock[path] / math.sqrt(2))), 0.0) / decay
                log_means[path] = math.log1p(positive * exponent / (decay - exponent))
            else:
                log_means[path] -= math.log(rooms[path]) / 2
        for path in range(n_paths):
            returns[path] *= math.sqrt(own * (now[path] + after[path]))
            returns[path] += drift * dt - log_means[path] - own / 2 * now[path] + on_next * after[path]


@compiled_exactly
def interpolate(table: Any, bends: Any, downs: Any, acrosses: Any, out: Any) -> None:
    """Bilinearly, at coordinates in cells, less the table's bend between its nodes if `bends` has any."""
    for i in range(len(out)):
        down, across = downs[i] - np.floor(downs[i]), acrosses[i] - np.floor(acrosses[i])
        row, column = min(max(int(downs[i]), 0), len(table) - 2), min(max(int(acrosses[i]), 0), table.shape[1] - 2)
        upper = table[row, column] + across * (table[row, column + 1] - table[row, column])
        lower = table[row + 1, column] + across * (table[row + 1, column + 1] - table[row + 1, column])
        found = upper + down * (lower - upper)
        if len(bends):
            of_rows = down * (np.float32(1) - down) * bends[1, row, column]
            found -= across * (np.float32(1) - across) * bends[0, row, column] + of_rows
        out[i] = found
