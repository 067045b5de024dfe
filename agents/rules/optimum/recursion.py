"""The variance-optimal hedge without cost: a backward recursion in the log price.

With X a step's discounted simple return, dividend included, and lam = E[X] / E[X^2],

    V_t = E[(1 - lam X) V_{t+1}] / (1 - lam E[X])
    holding = Cov(V_{t+1}, X) / (S Var X) + lam (V_t - wealth) / S
    least E[L^2] = (1 - lam E[X])^(steps left) (wealth - V_t)^2 + residual_t

It needs only that the returns are independent and alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from agents.rules.optimum.walk import Walk
from hedging_env.basics.arrays import Floats
from hedging_env.parts.problem import Problem


class Recursion(NamedTuple):
    """Tables (n_steps, n_grid) over `log_prices`, the discounted log price."""

    log_prices: Floats
    values: Floats
    hedges: Floats
    """The holding when wealth equals the value."""
    last_residual: Floats
    """The variance that the last step's hedge leaves."""
    feedback: float
    """lam."""
    least_mshe: float
    """From the best initial wealth."""
    best_wealth: float
    wealth_weight: float

    def mshe(self, premium: float) -> float:
        return self.least_mshe + self.wealth_weight * (premium - self.best_wealth) ** 2


def on_grid(x: Floats, grid: Floats, values: Floats) -> Floats:
    """`np.interp` on an evenly spaced grid, where no search is needed."""
    at = ((x - grid[0]) * ((len(grid) - 1) / (grid[-1] - grid[0]))).clip(0, len(grid) - 1 - 1e-9)
    node = at.astype(np.intp)
    return values[node] + (at - node) * (values[node + 1] - values[node])


def _sliding_products(values: Floats, weights: Floats) -> Floats:
    """The product of `weights` with each run of as many values.

    It goes by blocks, so that the rounding of large values far away does not reach the small ones.
    """
    size = fft.next_fast_len(4 * len(weights), real=True)
    stride, n_runs = size - len(weights) + 1, len(values) - len(weights) + 1
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(values, (0, size)), size)[:n_runs:stride]
    products = fft.irfft(fft.rfft(blocks) * fft.rfft(weights[::-1], size), size)
    return products[:, len(weights) - 1 :].ravel()[:n_runs]


def solve_recursion(problem: Problem, walk: Walk, cells_per_width: int) -> Recursion:
    """Solve for any European payoff on a grid of the given fineness."""
    calendar, book, spacing = problem.calendar, problem.book, walk.width / cells_per_width
    start, kink = np.log(problem.market.spot), np.log(book.claim.strike / calendar.growth)
    half = int(walk.reach(calendar.n_steps, 8) / spacing) + round(2 * walk.span / spacing)
    # The strike falls midway between nodes, where a kink or a jump does the least harm.
    grid = kink + (round((start - kink) / spacing) + np.arange(-half, half) + 0.5) * spacing
    weights, _, returns = walk.quadrature(spacing, walk.span)

    def expect(values: Floats, factor: Floats | float = 1.0) -> Floats:
        padded = np.pad(values, len(weights) // 2, mode="reflect", reflect_type="odd")
        return _sliding_products(padded, weights * factor)

    mean, second = float(weights @ returns), float(weights @ returns**2)
    variance, feedback = second - mean**2, mean / second
    final = np.broadcast_to(np.exp(grid)[:, None] * calendar.growth, (len(grid), calendar.n_steps + 1))
    amounts = book.claim.amount(final, problem.terms, calendar)
    value, residual, weight = amounts * book.quantity / calendar.growth, np.zeros_like(grid), 1.0
    values, hedges, leftovers = [], [], []
    for _ in range(calendar.n_steps):
        average, covariance = expect(value), expect(value, returns - mean)
        leftovers.append(np.maximum(expect(value**2) - average**2 - covariance**2 / variance, 0.0))
        residual = expect(residual) + weight * leftovers[-1]
        value = average - covariance * mean / variance
        weight *= 1 - feedback * mean
        values.append(value)
        hedges.append(covariance / variance / np.exp(grid))
    least, best = (float(np.interp(start, grid, table)) for table in (residual, value))
    return Recursion(grid, np.array(values[::-1]), np.array(hedges[::-1]), leftovers[0], feedback, least, best, weight)
