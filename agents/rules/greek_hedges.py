"""Derivatives against gamma, vega or both, and shares against the rest: in full, or in part inside bands."""

from collections.abc import Iterable, Sequence
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np

from agents.hedger import Rule
from agents.rules.bands import NoTradeBand, fee_width, proportional_width
from agents.rules.deltas import Baseline, Value, fillable
from agents.rules.hedge_ratios import GREEKS, hedge_ratios, step_risks, units_for
from agents.rules.tuning import Trial
from hedging_env.basics.arrays import Floats, clip
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

MAX_SUBSETS = 16


class GreekPlan(NamedTuple):
    """The book's exposure, and for each derivative its exposure, its hedge ratios and its full hedge."""

    state: State
    book: Exposure
    exposures: list[Exposure]
    ratios: list[dict[str, Floats]]
    hedges: list[Floats]


class Looseness(NamedTuple):
    """How far a hedge falls short of the full one. Widths are multiples of their natural ones."""

    share: float = 1.0
    derivative_width: float = 0.0
    stock_width: float = 0.0
    patience: float = 0.0
    cap: float = np.inf
    """The most that is wanted of a derivative, in its usual holdings."""


def _offsettable(units: Floats, per_unit: Floats, delta: Floats, limit: float) -> Floats:
    """Delta comes first: no more of a derivative than the shares, within their `limit`, can offset."""
    if abs(delta - units * per_unit).max(initial=0.0) <= limit:  # the usual case
        return units
    safe = np.where(abs(per_unit) > 1e-30, per_unit, 1e-30)
    room = np.maximum(limit, abs(delta) * (abs(per_unit) < 1e-6))
    return clip(units, delta / safe - room / abs(safe), delta / safe + room / abs(safe))


def ratios_using(
    problem: Problem, state: State, greeks: Sequence[str], using: Sequence[int], ridge: float, *, exactly: bool = False
) -> list[dict[str, Floats]]:
    """`hedge_ratios`, for the derivatives at the places `using` alone.

    Far from the money the square of a gamma is too small for float32. With `exactly` they are solved in float64.
    """
    ridge = max(ridge, 1e-5 * (len(greeks) > 1))  # like options cannot tell two Greeks apart
    usable = [each if k in using else each.times(0.0) for k, each in enumerate(problem.instrument_exposures(state))]
    risks, precision = step_risks(problem, state, greeks), state.price.dtype
    if not exactly or precision == np.float64:
        return hedge_ratios(problem, usable, risks, ridge)
    found = hedge_ratios(problem, usable, {name: np.asarray(each, float) for name, each in risks.items()}, ridge)
    return [{name: each.astype(precision) for name, each in ratios.items()} for ratios in found]


class GreekHedge(Baseline):
    """Cancels the `greeks` as far as the limits allow. Without a stock, derivatives must cancel delta too."""

    sees_carried = True

    def __init__(self, settings: Settings, greeks: Sequence[str], value: Value | None = None) -> None:
        super().__init__(settings, value)
        self.greeks = tuple(greeks) if self.problem.stock is not None else ("delta", *greeks)
        self.looseness, self.ridge = Looseness(), 0.0
        self.using = self.problem.derivatives
        self.sizes = [1.0] * len(self.problem.derivatives)

    @property
    def tuned(self) -> dict[str, float]:
        """What `tune` chose."""
        return {} if self.looseness == Looseness() else self.looseness._asdict() | {"ridge": self.ridge}

    def plan(self, state: State, exactly: bool = False) -> GreekPlan:
        problem = self.problem
        book, exposures = self.exposure(state), problem.instrument_exposures(state)
        ratios = ratios_using(problem, state, self.greeks, self.using, self.ridge, exactly=exactly)
        own = [exposures[k].like(state.price) for k in problem.derivatives]
        return GreekPlan(state, book, own, ratios, [units_for(each, book) for each in ratios])

    def _derivatives(
        self, plan: GreekPlan, loose: Looseness, row: int, held: Floats, carried: Floats | None
    ) -> list[Floats]:
        problem, targets = self.problem, []
        for k, ratios, hedge, size in zip(problem.derivatives, plan.ratios, plan.hedges, self.sizes, strict=True):
            wanted = hedge[row]
            if carried is not None:
                wanted = wanted - sum(ratio[row] * carried[GREEKS.index(name)] for name, ratio in ratios.items())
            wanted = clip(wanted, -loose.cap * size, loose.cap * size)
            width = loose.derivative_width * size
            fee_adds = loose.patience * size * (problem.instruments[k].frictions.fee > 0)
            targets.append(NoTradeBand(loose.share * wanted, width, fee_adds).target(held[k]))
        return targets

    def _shares(self, plan: GreekPlan, loose: Looseness, row: int, held: Floats, left: Exposure) -> Floats:
        problem = self.problem
        frictions, size = problem.instruments[problem.stock or 0].frictions, problem.book.size
        if loose.stock_width or loose.patience:
            state = plan.state.once(("rows",), lambda: [*map(plan.state.at, range(len(plan.state.price)))])[row]
            aversion = 100 / (size * problem.market.spot)
            width, further = loose.stock_width * proportional_width(state, left.gamma, frictions, size), 0.0
            if frictions.fee:
                further = loose.patience * fee_width(state, left.gamma, frictions.fee, problem.calendar.dt, aversion)
            return clip(NoTradeBand(left.delta, width, further).target(held), -frictions.limit, frictions.limit)
        return clip(left.delta, -frictions.limit, frictions.limit)

    def loose_rule(self, plan: GreekPlan, loose: Looseness) -> Rule:
        problem, stock = self.problem, self.problem.stock

        def rule(row: int, held: Floats, wealth: Floats, carried: Floats | None = None) -> list[Floats]:
            delta, gamma = plan.book.delta[row], plan.book.gamma[row]
            if carried is not None:
                delta, gamma = delta - carried[0], gamma - carried[1]
            targets = list(held)
            wanted = self._derivatives(plan, loose, row, held, carried)
            for k, units, exposure in zip(problem.derivatives, wanted, plan.exposures, strict=True):
                frictions, per_unit = problem.instruments[k].frictions, exposure.delta[row]
                if stock is not None:
                    units = _offsettable(units, per_unit, delta, problem.limits[stock])
                units = clip(units, -frictions.limit, frictions.limit)
                units = frictions.in_lots(held[k], units) if frictions.lot else units
                targets[k] = fillable(plan.state, problem.instruments[k], row, held[k], units)
                delta, gamma = delta - targets[k] * per_unit, gamma - targets[k] * exposure.gamma[row]
            if stock is not None:
                targets[stock] = self._shares(plan, loose, row, held[stock], Exposure(delta=delta, gamma=gamma))
            return targets

        return rule

    def rule(self, state: State) -> Rule:
        return self.loose_rule(self.plan(state, exactly=True), self.looseness)

    def _choices(self) -> list[tuple[tuple[int, ...], float]]:
        """Which derivatives to use, and the ridge: all of them, or just as many as there are Greeks."""
        every, n_greeks = self.problem.derivatives, len(self.greeks)
        subsets = dict.fromkeys([every, *list(combinations(every, n_greeks))[:MAX_SUBSETS]])
        return [(subset, ridge) for subset in subsets for ridge in ((0.0, 0.03) if n_greeks > 1 else (0.0,))]

    def _trial(self, choice: tuple[tuple[int, ...], float], scenarios: Sequence[Scenario]) -> Trial[GreekPlan]:
        self.using, self.ridge = choice
        trial = Trial(self, self.plan, scenarios)
        fresh = (self.problem.instruments[k].fresh for k in self.problem.derivatives)
        self.sizes = list(map(typical_holding, trial.rough.plans[0][1].hedges, fresh))
        return trial

    def _errors(self, trial: Trial[GreekPlan], values: Floats) -> Floats:
        return trial.errors(lambda plan: self.loose_rule(plan, Looseness(*np.abs(values).tolist())))

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Take the derivatives, the share, the cap and the bands that do best on the objective over `scenarios`."""
        problem, scenarios, choices = self.problem, list(scenarios), self._choices()

        def score(trial: Trial[GreekPlan], values: Sequence[float]) -> float:
            return float(problem.objective(self._errors(trial.rough, np.array(values))))

        if len(choices) > 1:
            choices.sort(key=lambda each: score(self._trial(each, scenarios), [0.8, 0, 0, 0, 1.5]))
        trial = self._trial(choices[0], scenarios)
        stock_width = (problem.book.size * problem.market.spot / 100) ** (1 / 3) * (problem.cost > 0)
        waits = float(any(each.frictions.fee for each in problem.instruments))
        shapes = product((0.1, 0.5, 1.0), (0.0, 0.5), (1.0, 4.0))
        starts = [[share, width, stock_width / 2, waits / 2, cap] for share, width, cap in shapes]
        start = min(starts, key=lambda values: score(trial, values))
        steps = [0.2, 0.3, stock_width / 3, waits / 3, start[-1] / 2]
        self.looseness = Looseness(*np.abs(trial.search(self._errors, np.array(start), np.array(steps))).tolist())
        return self


def typical_holding(hedge: Floats, fresh: bool) -> float:
    """The usual size of a derivative's full hedge (n_steps, n_paths); for a fresh one, of a step's purchase."""
    sizes = np.abs(np.diff(hedge, axis=0, prepend=0.0) if fresh else hedge)
    return max(float(np.quantile(sizes, 0.8)), 1e-9)
