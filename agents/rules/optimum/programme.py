"""The variance-optimal hedge with costs: dynamic programming over price, holding and surplus.

Each step is split in two: an expectation over the next price for each new holding, then a minimum
over the new holding. The surplus is wealth less the cost-free value, which keeps its range narrow.
"""

from typing import NamedTuple

import numpy as np

from agents.rules.optimum.recursion import Recursion, on_grid
from agents.rules.optimum.walk import Walk
from hedging_env.basics.arrays import Floats
from hedging_env.parts.problem import Problem

PRICE_REACH = 5.0
"""Standard deviations of the final log price that the grid covers."""

STEP_REACH = 5.5
"""The same for one step's move."""

HOLDING_MARGIN = 0.15
"""Room past the cost-free hedges, as a share of their range: the optimum overshoots when ahead."""

PRICE_SUBCELLS = 32
"""A decision rounds its log price to this fraction of a cell; see `Programme.decide`."""


class Resolution(NamedTuple):
    """How fine the grid is: price cells per step's standard deviation, holdings and surpluses."""

    cells_per_sd: float
    n_holdings: int
    n_surpluses: int

    def shape(self, problem: Problem) -> tuple[int, int, int, int]:
        walk = Walk.of(problem)
        half = int((walk.reach(problem.calendar.n_steps, PRICE_REACH) / walk.sd + 2) * self.cells_per_sd)
        return problem.calendar.n_steps, 2 * half + 1, self.n_holdings, self.n_surpluses


class Programme(NamedTuple):
    """The solved cost-to-go just after trading, (n_steps, prices, holdings, surpluses), and its axes."""

    after: Floats
    log_prices: Floats
    holdings: Floats
    surpluses: Floats

    def costs(self, problem: Problem, prices: Floats) -> Floats:
        """Linear and quadratic cost, in surplus cells, of trading one holding cell at each price."""
        frictions = problem.instruments[0].frictions
        lot, cell = self.holdings[1] - self.holdings[0], self.surpluses[1] - self.surpluses[0]
        return np.outer([frictions.cost * lot, frictions.impact * lot**2], prices) / cell

    def decide(
        self,
        problem: Problem,
        step: int,
        log_price: Floats,
        held: Floats,
        surplus: Floats,
        hedges: tuple[Floats, Floats],
    ) -> tuple[Floats, Floats]:
        """The cost-to-go and the best holding. `hedges` is the cost-free hedge and its log prices.

        The price is rounded so that many paths share one table. The holding is shifted there and back
        by the change of the cost-free hedge, which removes the rounding error to first order.
        """
        from agents.rules.optimum.kernels import decide

        def cells(value: Floats, axis: Floats) -> Floats:
            return (value - axis[0]) / (axis[1] - axis[0])

        at = np.round(cells(log_price, self.log_prices).clip(0, len(self.log_prices) - 1) * PRICE_SUBCELLS)
        at /= PRICE_SUBCELLS
        guess = on_grid(self.log_prices[0] + at * (self.log_prices[1] - self.log_prices[0]), *hedges)
        shift = on_grid(log_price, *hedges) - guess
        start = cells(held - shift, self.holdings).clip(0, len(self.holdings) - 1)
        states = np.stack([at, start, cells(surplus, self.surpluses), cells(guess, self.holdings)])
        order = np.argsort((at * PRICE_SUBCELLS).astype(np.uint16), kind="stable")  # a radix sort
        costs = self.costs(problem, np.exp(log_price[order]))
        found = np.empty((2, len(at)))
        cell = self.surpluses[1] - self.surpluses[0]
        decide(self.after[step], np.ascontiguousarray(states[:, order]), costs, cell, found)
        found[:, order] = found.copy()
        return found[0], self.holdings[0] + found[1] * (self.holdings[1] - self.holdings[0]) + shift


def _axes(problem: Problem, free: Recursion, resolution: Resolution) -> tuple[Floats, Floats, Floats]:
    n_prices, walk = resolution.shape(problem)[1], Walk.of(problem)
    log_prices = np.log(problem.market.spot) + (np.arange(n_prices) - n_prices // 2) * walk.sd / resolution.cells_per_sd
    hedges = np.array([np.interp(log_prices, free.log_prices, row) for row in free.hedges])
    frictions, premium = problem.instruments[0].frictions, problem.book.premium
    limit, start = frictions.limit, frictions.start_holding
    allowed = hedges.clip(-limit, limit)
    low, high = min(allowed.min(), start, 0.0), max(allowed.max(), start, 0.0)
    margin = HOLDING_MARGIN * (high - low) or limit
    holdings = np.linspace(max(low - margin, -limit), min(high + margin, limit), resolution.n_holdings)

    # The surplus ranges over the hedging noise, what costs can take, and any gap in the premium.
    cut = np.abs(hedges - allowed)[:, n_prices // 3 : -n_prices // 3].max()
    noise = free.least_mshe**0.5 + cut * problem.market.spot * walk.sd * problem.calendar.n_steps**0.5 / 2
    fees = (frictions.cost + frictions.impact * (high - low) / 2) * problem.market.spot * (high - low)
    noise = max(noise + fees / 2, 0.01 * problem.market.spot * walk.sd * (holdings[-1] - holdings[0]))
    gap = 0.0 if premium is None else premium - free.best_wealth
    surpluses = np.linspace(
        min(gap, 0) - 3 * noise - 2 * fees, max(gap, 0) + 3.5 * noise + fees, resolution.n_surpluses
    )
    return log_prices, holdings, surpluses


def _last_step(problem: Problem, free: Recursion, solved: Programme) -> Floats:
    """E[L^2] after the last trade, exactly: the payoff is value + hedge * move + an orthogonal rest."""
    walk = Walk.of(problem)
    growth = walk.mean + walk.dividend + walk.sd**2 / 2
    mean, second = np.expm1(growth), np.expm1(walk.sd**2) * np.exp(2 * growth)
    price, hedge, rest = (
        np.interp(solved.log_prices, free.log_prices, table)[:, None, None]
        for table in (np.exp(free.log_prices), free.hedges[-1], free.last_residual)
    )
    held = solved.holdings[:, None]
    closing = problem.instruments[0].frictions.charge(held, price) * problem.closing_cost
    closing *= np.exp(-walk.dividend)  # the last trade is at the price without its dividend
    exposure = (held - hedge) * price - closing
    return (solved.surpluses - closing + exposure * mean) ** 2 + exposure**2 * second + rest


def solve_programme(problem: Problem, free: Recursion, resolution: Resolution) -> Programme:
    """Solve backwards from expiry."""
    from agents.rules.optimum.kernels import expectation, minimise  # Numba is slow to import

    solved = Programme(np.empty(resolution.shape(problem), np.float32), *_axes(problem, free, resolution))
    prices, cell = np.exp(solved.log_prices), solved.surpluses[1] - solved.surpluses[0]
    values = np.array([np.interp(solved.log_prices, free.log_prices, row) for row in free.values])
    walk = Walk.of(problem)
    quadrature = walk.quadrature(solved.log_prices[1] - solved.log_prices[0], STEP_REACH * walk.sd)
    linear, quadratic = solved.costs(problem, prices)
    after = _last_step(problem, free, solved)
    before = np.empty_like(after)
    solved.after[-1] = after
    for step in reversed(range(problem.calendar.n_steps - 1)):
        minimise(after, linear, quadratic, cell, before)
        expectation(before, values[step : step + 2], prices, solved.holdings, quadrature, cell, after)
        solved.after[step] = after
    return solved
