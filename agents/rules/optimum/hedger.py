"""The optimum as a hedger: where it applies, and which of the two solvers it takes."""

import math
from collections.abc import Iterator

import numpy as np

from agents.hedger import Hedger, Rule
from agents.rules.optimum.cache import cached
from agents.rules.optimum.programme import Programme, Resolution, solve_programme
from agents.rules.optimum.recursion import on_grid, solve_recursion
from agents.rules.optimum.walk import Walk
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem
from hedging_env.paths.pricing import premium_of
from hedging_env.settings import Settings

FINE, COARSE = Resolution(2.5, 61, 49), Resolution(1.75, 43, 35)
RECURSION_CELLS = 100
"""Per width of a step: five digits of the MSHE."""

MAX_WIDTHS = 4000
"""That the recursion's grid may reach to either side. Large jumps over a small volatility pass it."""

MAX_CELLS = 130_000_000
"""Of the programme's grid, at four bytes each: about 130 steps."""

MAX_STEPS = 400
MAX_TOTAL_VOL = 1.0
"""Of vol * sqrt(years). Past it the squares of prices on the grid drown the residual in rounding."""

METHOD_VERSION = 2
"""Part of the cache key: raise it when the solution changes."""


def _reasons_against(problem: Problem) -> Iterator[str]:
    """Why the exact optimum does not apply. Answers at once."""
    frictions, n_steps = problem.instruments[0].frictions, problem.calendar.n_steps
    if problem.by_underlying:
        yield "it does not cover the setting underlyings"
        return
    if problem.market.returns is None:
        yield "it is known only for markets with independent returns, such as Black-Scholes and Merton"
    if not problem.is_lognormal and not problem.is_frictionless:
        yield "with costs it is known only for the Black-Scholes market; use cost=0"
    if not problem.book.european:
        yield "it is known only for European payoffs that expire at the horizon"
    if not problem.objective.is_mshe:
        yield "it minimises the MSHE, and the objective here is another"
    if problem.derivatives:
        yield "it hedges with the stock alone"
    if frictions.custom_cost is not None:
        yield "it does not cover a user's own cost function"
    if frictions.fee or frictions.lot:
        yield "it does not cover fees or lots"
    if problem.ranges.any or problem.strike_varies:
        yield "it solves one problem, not a range"
    if n_steps > MAX_STEPS:
        yield f"{n_steps} steps are past its limit of {MAX_STEPS}"
    walk = Walk.of(problem)
    if walk.reach(n_steps, 8) > 8 * MAX_TOTAL_VOL:
        yield f"vol * sqrt(years to expiry), with the drift, is past its limit of {MAX_TOTAL_VOL:g}"
    too_wide = walk.span > 4 * MAX_TOTAL_VOL or walk.reach(n_steps, 8) + 2 * walk.span > MAX_WIDTHS * walk.width
    if too_wide and not problem.is_lognormal:
        yield "the jumps are too large for its grid, or the volatility between them too small"
    if (cells := math.prod(FINE.shape(problem))) > MAX_CELLS and not problem.is_frictionless:
        yield f"{n_steps} steps with cost need {cells:,} grid cells; the limit is {MAX_CELLS:,}"


class Optimum(Hedger):
    """The hedger with the least MSHE, for a European payoff that is hedged with the stock.

    It raises `InputError` with the reason for a problem that it cannot solve.

    Attributes:
        mshe: The least MSHE, by the solver.
        grid_error: How much that value moves on a coarser grid.
        method: "recursion" without costs, and "programme" with them.
        best_wealth: The premium with the least MSHE when there are no costs.
    """

    is_markov = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        problem = self.problem
        for reason in _reasons_against(problem):
            raise InputError(f"no exact optimum: {reason}")
        self._premium, self._frictions = premium_of(problem), problem.instruments[0].frictions
        self._walk = Walk.of(problem)
        self._free = solve_recursion(problem, self._walk, RECURSION_CELLS)
        self.best_wealth = self._free.best_wealth
        self._programme: Programme | None = None
        if not problem.is_frictionless or self._limit_binds():
            self.method = "programme"
            arrays = cached(self._key(), self._solve)
            coarse = float(arrays.pop("coarse_mshe"))
            self._programme = Programme(**arrays)
            self.mshe = self.value_of(self._programme)
        else:
            self.method = "recursion"
            self.mshe = self._free.mshe(self._premium)
            coarse = solve_recursion(problem, self._walk, RECURSION_CELLS // 2).mshe(self._premium)
        self.grid_error = abs(self.mshe - coarse)

    def _limit_binds(self) -> bool:
        """Whether the cost-free hedge, which knows no position limit, would pass it by over 1%."""
        problem, free, spot = self.problem, self._free, self.problem.market.spot
        likely = np.abs(free.log_prices - np.log(spot)) < self._walk.reach(problem.calendar.n_steps, 4)
        pull = abs(free.feedback * (self._premium - free.best_wealth)) / spot
        binds = np.abs(free.hedges[:, likely]).max() + pull > 1.01 * self._frictions.limit
        if binds and not problem.is_lognormal:
            raise InputError("no exact optimum: the position limit binds, which it covers only under Black-Scholes")
        if binds and math.prod(FINE.shape(problem)) > MAX_CELLS:
            raise InputError("no exact optimum: the position limit binds, and there are too many steps for that")
        return bool(binds)

    def _key(self) -> bytes:
        """The payoff enters by its values, so that a user's edited function is solved afresh."""
        problem = self.problem
        terms = [problem.calendar, problem.market, self._frictions, problem.closing_cost, problem.book.premium]
        return repr([METHOD_VERSION, FINE, COARSE, *terms]).encode() + self._free.values[-1].tobytes()

    def _solve(self) -> dict[str, Floats]:
        coarse = self.value_of(solve_programme(self.problem, self._free, COARSE))
        return {**solve_programme(self.problem, self._free, FINE)._asdict(), "coarse_mshe": np.array(coarse)}

    def value_of(self, programme: Programme) -> float:
        """A programme's least MSHE from the start."""
        start = np.log(self.problem.market.spot), self._frictions.start_holding, self._premium - self.best_wealth
        log_price, held, surplus = np.array(start)[:, None]
        hedges = (self._free.log_prices, self._free.hedges[0])
        return float(programme.decide(self.problem, 0, log_price, held, surplus, hedges)[0][0])

    def rule(self, state: State) -> Rule:
        calendar, free, limit = self.problem.calendar, self._free, self._frictions.limit
        steps = calendar.n_steps - np.round(state.time_left[:, 0] / calendar.dt).astype(int)
        prices = state.price * calendar.discounts[steps]

        def best(row: int, held: Floats, wealth: Floats) -> Floats:
            step, log_price, held = steps[row], np.log(prices[row]), np.asarray(held, float)
            surplus = wealth / calendar.growth - on_grid(log_price, free.log_prices, free.values[step])
            hedges = (free.log_prices, free.hedges[step])
            if self._programme is None:
                target = on_grid(log_price, *hedges) - free.feedback * surplus / prices[row]
            else:
                target = self._programme.decide(self.problem, step, log_price, held[0], surplus, hedges)[1]
            return target.clip(-limit, limit)[None]

        return best
