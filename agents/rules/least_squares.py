"""Hold the options whose values best match the book's some days on, and hedge what is left with shares."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from agents.hedger import Rule
from agents.rules.bands import WhalleyWilmott
from agents.rules.deltas import Baseline, Value, fillable
from agents.rules.hedge_ratios import solve
from agents.rules.ladder import FOR_OPTIONS, FOR_SHARES, Revaluation, regress
from agents.rules.min_variance import mv_adjustment
from agents.rules.tuning import Trial, lives_in, mean_by_life, winsorising_weights
from hedging_env.basics.arrays import Floats, clip
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario

PENALTIES = (0.03, 0.3, 1.0, 3.0, 10.0, 30.0, 300.0)
ADJUSTMENTS = (0.0, -0.1, -0.05, -0.025, 0.025, 0.05, 0.1)

HORIZON_RATIO = 3.0
"""About that of each horizon that tuning tries to the one before."""

USUAL_PENALTY, USUAL_HORIZON, CAUTION = 1.5, 1 / 3, 6.0
"""A few real lives would choose by luck. So tuning leans towards this penalty and this share of the longest horizon: to
be ten times off either, a choice must lower the objective by `CAUTION` over the number of lives."""

LEAST_PENALTY = 0.003
"""Of a share's variance over a step. An option far from the money costs and moves next to nothing, and without this the
regression would buy it by the hundred."""

SHUT = 1e9
"""The penalty, in the same unit, on a contract that cannot be traded."""


class Response(NamedTuple):
    """The options to hold are `aim + inertia @ held`, where `inertia` has two axes of options before the state's."""

    aim: Floats
    inertia: Floats


def response(problem: Problem, state: State, covariance: Floats, penalty: float) -> Response:
    """Minimise the variance that is left, plus each trade's square times a weight that grows with its cost."""
    exposures, options = problem.instrument_exposures(state), problem.held_options
    weights = []
    for option in options:
        part, own = problem.of_instrument(k := problem.instruments.index(option), state)
        move = own.forward * part.implied(own).vol * problem.calendar.dt**0.5
        cost = option.frictions.cost * abs(exposures[k].value)
        cost = cost + option.frictions.fee / option.frictions.limit + state.chain.half_spread(option.prefix)
        least = LEAST_PENALTY + SHUT * (1 - state.chain.is_open(option.prefix))
        weights.append(move * (penalty * cost + least * move))
    places = range(len(options))
    matrix = [[covariance[1 + i, 1 + j] + weights[i] * (i == j) for j in places] for i in places]
    aim, *columns = solve(matrix, [list(covariance[0, 1:]), *([weights[j] * (i == j) for i in places] for j in places)])
    alive = problem.book.alive(state) if problem.book.single_expiry else 1.0
    return Response(np.array(aim) * alive, np.array(columns).swapaxes(0, 1) * alive)


class RegressionPlan(NamedTuple):
    """All that the penalty does not change. `deltas` are over one step, and `gammas` are the formulas'."""

    state: State
    covariance: Floats
    deltas: Floats
    gammas: list[Floats]


def _deltas(problem: Problem, state: State, book: Exposure, learned: Value | None) -> Floats:
    """A learned delta is a regression over one step already."""
    if learned is None:
        return regress(problem, state, Revaluation.of(problem, None), 1, FOR_SHARES).deltas
    of_options = regress(problem, state, Revaluation(lambda _: 0.0, 0.5), 1, FOR_SHARES).deltas[1:]
    return np.concatenate([[book.delta], of_options])


def plan_of(problem: Problem, state: State, book: Exposure, learned: Value | None, horizon: int) -> RegressionPlan:
    deltas = state.once(("ladder", problem, learned), lambda: _deltas(problem, state, book, learned))
    covariance = regress(problem, state, Revaluation.of(problem, learned), horizon, FOR_OPTIONS).covariance
    exposures = problem.instrument_exposures(state)
    gammas = [book.gamma, *(exposures[problem.instruments.index(each)].gamma for each in problem.held_options)]
    return RegressionPlan(state, covariance, deltas, gammas)


def gamma_left(plan: RegressionPlan, aim: Floats) -> Floats:
    """What sets the width of the shares' band."""
    return plan.gammas[0] - sum(units * gamma for units, gamma in zip(aim, plan.gammas[1:], strict=True))


def horizons_of(problem: Problem) -> list[int]:
    """Those that tuning tries, in steps, up to the longest stretch between the claim's dates."""
    longest = int(np.diff([0, *problem.dates]).max())
    return sorted({round(each) for each in np.geomspace(1, longest, 1 + math.ceil(math.log(longest, HORIZON_RATIO)))})


class RegressionParameters(NamedTuple):
    """`horizon` is in steps. `mv_adjustment` is `MinVariance`'s a, for what Black-Scholes deltas miss."""

    horizon: int
    penalty: float
    risk_aversion: float
    mv_adjustment: float = 0.0


class LeastSquares(Baseline):
    """The options by `response`. Shares hedge the rest over one step, in a band like that of `shares`."""

    def __init__(self, shares: WhalleyWilmott) -> None:
        super().__init__(shares.settings, shares.value)
        self.shares, self.parameters = shares, RegressionParameters(1, USUAL_PENALTY, shares.risk_aversion)
        self._places = [self.problem.instruments.index(each) for each in self.problem.held_options]

    @staticmethod
    def applies(problem: Problem) -> bool:
        return bool(problem.held_options) and problem.stock is not None and problem.book.orders is None

    @property
    def tuned(self) -> dict[str, float]:
        """What `tune` chose."""
        horizon, penalty, aversion, a = self.parameters
        days = horizon * self.problem.calendar.rebalance_days
        return {"horizon_days": days, "penalty": penalty, "a": a, "risk_aversion": aversion}

    def plan(self, state: State, horizon: int) -> RegressionPlan:
        return plan_of(self.problem, state, self.exposure(state), self.value, horizon)

    def _adjusted(self, plan: RegressionPlan, a: float) -> list[Floats]:
        """A learned delta needs no adjustment."""
        per_gamma = a and mv_adjustment(self.problem.implied(plan.state), Exposure(gamma=1.0), (a, 0.0, 0.0))
        gammas = [plan.gammas[0] * (self.value is None), *plan.gammas[1:]]
        return [delta + per_gamma * gamma for delta, gamma in zip(plan.deltas, gammas, strict=True)]

    def _rule(self, plan: RegressionPlan, parameters: RegressionParameters) -> Rule:
        problem, state, stock = self.problem, plan.state, self.problem.stock or 0
        aim, inertia = response(problem, state, plan.covariance, parameters.penalty)
        owed, *deltas = self._adjusted(plan, parameters.mv_adjustment)
        band = self.shares.plan_around(state, owed, gamma_left(plan, aim))
        shares = self.shares.band_rule(band, parameters.risk_aversion, self.shares.patience)

        def rule(row: int, held: Floats, wealth: Floats) -> list[Floats]:
            targets, hedged = list(0 * held), 0.0
            wanted = aim[:, row] + np.einsum("ijp,jp->ip", inertia[:, :, row], held[self._places])
            for k, units, delta in zip(self._places, wanted, deltas, strict=True):
                frictions = problem.instruments[k].frictions
                units = clip(units, -frictions.limit, frictions.limit)
                units = frictions.in_lots(held[k], units) if frictions.lot else units
                targets[k] = fillable(state, problem.instruments[k], row, held[k], units)
                hedged = hedged + targets[k] * delta[row]
            targets[stock] = shares(row, held, wealth, -hedged)[stock]
            return targets

        return rule

    def rule(self, state: State) -> Rule:
        return self._rule(self.plan(state, self.parameters.horizon), self.parameters)

    def _luck(self, parameters: RegressionParameters, longest: int, n_lives: int) -> float:
        """The share of the objective that a choice must gain on real dates; see `CAUTION`."""
        ratios = parameters.horizon / (USUAL_HORIZON * longest), parameters.penalty / USUAL_PENALTY
        return CAUTION * sum(math.log10(each) ** 2 for each in ratios) / n_lives

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Take the best horizon and penalty for the objective; on simulated paths, the band and adjustment too."""
        scenarios, objective = list(scenarios), self.problem.objective
        life, horizons = lives_in(scenarios), horizons_of(self.problem)
        trials = {each: Trial(self, partial(self.plan, horizon=each), scenarios).rough for each in horizons}

        def errors(parameters: RegressionParameters) -> Floats:
            return trials[parameters.horizon].errors(partial(self._rule, parameters=parameters))

        def best_of(choices: Iterable[RegressionParameters]) -> RegressionParameters:
            return min(choices, key=lambda each: objective(errors(each)))

        grid = [self.parameters._replace(horizon=h, penalty=penalty) for h, penalty in product(horizons, PENALTIES)]
        if life is not None:
            tried = np.array([errors(each) for each in grid])
            factors = winsorising_weights(mean_by_life(np.median(tried**2, axis=0), life))[life] ** 0.5
            scores = np.array([objective(factors * each) for each in tried])
            luck = np.array([self._luck(each, horizons[-1], life.max() + 1) for each in grid])
            self.parameters = grid[np.argmin(scores + abs(scores.min()) * luck)]
            return self
        best = best_of(grid)
        if self.problem.market.latent_vol is not None:
            best = best_of(best._replace(mv_adjustment=each) for each in ADJUSTMENTS)
        if not self.shares.frictions.is_free:
            best = best_of(best._replace(risk_aversion=best.risk_aversion * 10 ** (k / 2)) for k in range(-4, 5))
        self.parameters = best
        return self
