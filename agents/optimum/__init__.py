"""The best possible hedge of a European payoff under Black-Scholes."""

import math

import numpy as np

from agents.hedger import Hedger, Rule
from agents.optimum.cache import cached
from agents.optimum.programme import Programme, Resolution, solve_programme
from agents.optimum.recursion import Walk, solve_recursion
from hedging_env.arrays import Floats
from hedging_env.errors import InputError
from hedging_env.payoffs import PAYOFFS
from hedging_env.pricing import fair_premium
from hedging_env.settings import RANGES, Settings
from hedging_env.state import State

FINE, COARSE = Resolution(2.5, 61, 49), Resolution(1.75, 43, 35)
RECURSION_CELLS = 100
"""Per step's standard deviation: five digits of the MSHE."""

MAX_CELLS = 130_000_000
"""Of the programme's grid, at four bytes each: about 130 steps."""

MAX_STEPS = 400
MAX_SPREAD = 1.0
"""Of vol * sqrt(years). Past it the squares of prices on the grid drown the residual in rounding."""

METHOD_VERSION = 1
"""Part of the cache key: raise it when the solution changes."""


def why_no_optimum(settings: Settings) -> str | None:
    """Why the exact optimum does not apply, or None if it does. Answers at once."""
    cells = math.prod(FINE.shape(settings))
    reasons = (
        (settings.market != "bs", "it is known only for the Black-Scholes market"),
        (not PAYOFFS.get(settings.payoff).european, "it is known only for European payoffs"),
        (settings.objective != "quadratic", "it minimises the MSHE, and the objective here is another"),
        (settings.option_days is not None, "it hedges with the stock alone"),
        (settings.cost_function is not None, "it does not cover a user's own cost function"),
        (any(getattr(settings, name) for name in RANGES), "it solves one problem, not a range"),
        (settings.n_steps > MAX_STEPS, f"{settings.n_steps} steps are past its limit of {MAX_STEPS}"),
        (
            Walk.of(settings).reach(settings.n_steps, 8) > 8 * MAX_SPREAD,
            f"vol * sqrt(years to expiry), with the drift, is past its limit of {MAX_SPREAD:g}",
        ),
        (
            cells > MAX_CELLS and bool(settings.cost or settings.impact),
            f"{settings.n_steps} steps with cost need {cells:,} grid cells; the limit is {MAX_CELLS:,}",
        ),
    )
    return next((reason for applies, reason in reasons if applies), None)


class Optimum(Hedger):
    """The hedger with the least MSHE.

    Attributes: `mshe`, its value by the solver; `grid_error`, how much that value moves on a coarser
    grid; `method`, "recursion" or "programme"; and `best_wealth`, the best premium without costs.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if reason := why_no_optimum(settings):
            raise InputError(f"no exact optimum: {reason}")
        self._premium = fair_premium(settings) if settings.premium is None else settings.premium
        self._free = solve_recursion(settings, RECURSION_CELLS)
        self.best_wealth = self._free.best_wealth
        self._programme: Programme | None = None
        if settings.cost or settings.impact or self._limit_binds():
            self.method = "programme"
            arrays = cached(self._key(), self._solve)
            coarse = float(arrays.pop("coarse_mshe"))
            self._programme = Programme(**arrays)
            self.mshe = self.value_of(self._programme)
        else:
            self.method = "recursion"
            self.mshe = self._free.mshe(self._premium)
            coarse = solve_recursion(settings, RECURSION_CELLS // 2).mshe(self._premium)
        self.grid_error = abs(self.mshe - coarse)

    def _limit_binds(self) -> bool:
        """Whether the cost-free hedge, which knows no position limit, would pass it by over 1%."""
        settings, free = self.settings, self._free
        likely = np.abs(free.log_prices - np.log(settings.spot)) < Walk.of(settings).reach(settings.n_steps, 4)
        pull = abs(free.feedback * (self._premium - free.best_wealth)) / settings.spot
        binds = np.abs(free.hedges[:, likely]).max() + pull > 1.01 * settings.position_limit
        if binds and math.prod(FINE.shape(settings)) > MAX_CELLS:
            raise InputError("no exact optimum: the position limit binds, and there are too many steps for that")
        return bool(binds)

    def _key(self) -> bytes:
        """The payoff enters by its values, so that a user's edited function is solved afresh."""
        names = "spot days days_per_year rebalance_days drift vol rate cost impact closing_cost position_limit premium"
        terms = [METHOD_VERSION, FINE, COARSE, *(getattr(self.settings, name) for name in names.split())]
        return repr(terms).encode() + self._free.values[-1].tobytes()

    def _solve(self) -> dict[str, Floats]:
        coarse = self.value_of(solve_programme(self.settings, self._free, COARSE))
        return {**solve_programme(self.settings, self._free, FINE)._asdict(), "coarse_mshe": np.array(coarse)}

    def value_of(self, programme: Programme) -> float:
        """A programme's least MSHE from the start."""
        start = np.array([[np.log(self.settings.spot)], [0.0], [self._premium - self._free.best_wealth]])
        hedges = (self._free.log_prices, self._free.hedges[0])
        return float(programme.decide(self.settings, 0, start[0], start[1], start[2], hedges)[0][0])

    def rule(self, state: State) -> Rule:
        settings, free = self.settings, self._free
        prices = state.forward / settings.growth
        steps = settings.n_steps - np.round(state.time_left[:, 0] / settings.dt).astype(int)

        def best(row: int, held: Floats, wealth: Floats) -> Floats:
            step, log_price = steps[row], np.log(prices[row])
            surplus = wealth / settings.growth - np.interp(log_price, free.log_prices, free.values[step])
            hedges = (free.log_prices, free.hedges[step])
            if self._programme is None:
                target = np.interp(log_price, *hedges) - free.feedback * surplus / prices[row]
            else:
                target = self._programme.decide(settings, step, log_price, held[0], surplus, hedges)[1]
            return target.clip(-settings.position_limit, settings.position_limit)[None]

        return best
