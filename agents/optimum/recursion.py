"""The variance-optimal hedge without cost: a backward recursion in the log price.

With X a step's discounted simple return and lam = E[X] / E[X^2],

    V_t = E[(1 - lam X) V_{t+1}] / (1 - lam E[X])
    holding = Cov(V_{t+1}, X) / (S Var X) + lam (V_t - wealth) / S
    least E[L^2] = (1 - lam E[X])^(steps left) (wealth - V_t)^2 + residual_t
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from hedging_env.arrays import Floats
from hedging_env.errors import checked_result
from hedging_env.payoffs import PAYOFFS
from hedging_env.settings import Settings

STEP_REACH = 7
"""Standard deviations of one step's return that an expectation covers."""


class Walk(NamedTuple):
    """The discounted log price's step: its mean and standard deviation."""

    mean: float
    sd: float

    @classmethod
    def of(cls, settings: Settings) -> "Walk":
        return cls(
            (settings.drift - settings.rate - settings.vol**2 / 2) * settings.dt, settings.vol * settings.dt**0.5
        )

    def quadrature(self, spacing: float, reach: float) -> tuple[Floats, Floats]:
        """Weights and simple returns of moves by whole grid cells. On a Gaussian this rule is spectral."""
        cells = int(np.ceil((reach * self.sd + abs(self.mean)) / spacing))
        moves = np.arange(-cells, cells + 1) * spacing
        weights = np.exp(-0.5 * ((moves - self.mean) / self.sd) ** 2)
        return weights / weights.sum(), np.expm1(moves)

    def reach(self, n_steps: int, sds: float) -> float:
        """How far the log price can plausibly get."""
        return sds * self.sd * n_steps**0.5 + abs(self.mean) * n_steps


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


def solve_recursion(settings: Settings, cells_per_sd: int) -> Recursion:
    """Solve for any European payoff on a grid of the given fineness."""
    walk = Walk.of(settings)
    spacing = walk.sd / cells_per_sd
    start, kink = np.log(settings.spot), np.log(settings.strike / settings.growth)
    half = int(walk.reach(settings.n_steps, 8) / spacing) + 2 * STEP_REACH * cells_per_sd
    # The strike falls midway between nodes, where a kink or a jump does the least harm.
    grid = kink + (round((start - kink) / spacing) + np.arange(-half, half) + 0.5) * spacing
    weights, returns = walk.quadrature(spacing, STEP_REACH)

    def expect(values: Floats, factor: Floats | float = 1.0) -> Floats:
        padded = np.pad(values, len(weights) // 2, mode="reflect", reflect_type="odd")
        return oaconvolve(padded, (weights * factor)[::-1], mode="valid")

    mean, second = float(weights @ returns), float(weights @ returns**2)
    variance, feedback = second - mean**2, mean / second
    final = np.broadcast_to(np.exp(grid)[:, None] * settings.growth, (len(grid), settings.n_steps + 1))
    amounts = checked_result("payoff", PAYOFFS.get(settings.payoff).amount(final, settings), grid.shape)
    value, residual, weight = amounts * settings.quantity / settings.growth, np.zeros_like(grid), 1.0
    values, hedges, leftovers = [], [], []
    for _ in range(settings.n_steps):
        average, covariance = expect(value), expect(value, returns - mean)
        leftovers.append(np.maximum(expect(value**2) - average**2 - covariance**2 / variance, 0.0))
        residual = expect(residual) + weight * leftovers[-1]
        value = average - covariance * mean / variance
        weight *= 1 - feedback * mean
        values.append(value)
        hedges.append(covariance / variance / np.exp(grid))
    least, best = (float(np.interp(start, grid, table)) for table in (residual, value))
    return Recursion(grid, np.array(values[::-1]), np.array(hedges[::-1]), leftovers[0], feedback, least, best, weight)
