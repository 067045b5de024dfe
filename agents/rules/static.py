"""Buy derivatives and hold them, and hedge what is left with shares."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from agents.hedger import Hedger, Rule
from agents.rules import min_variance_fit
from agents.rules.deltas import fillable
from agents.rules.min_variance import MinVariance, adjustment_terms
from agents.rules.tuning import Trial, descend, lives_in
from hedging_env.basics.arrays import Floats, Indices, Numbers
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import EXPIRED
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario

MAX_RESETS = 5
"""Each adds a parameter for every derivative."""

ADJUSTMENT_STEPS = (0.1, 0.1, 0.1)
LOG_AVERSION_STEP = 1.0
UNIT_STEP = 0.4
"""Of the holding that would carry as much risk as the book."""

CAUTION = 6.0
"""On a chain, that holding must lower the squared error by this over the number of lives. An option far from the
money may never have paid in calm years, and a fit with no caution then sells it by the handful."""


def _held_derivatives(problem: Problem) -> list[int]:
    """The places of those that can be bought once and kept."""
    return [k for k in problem.derivatives if not problem.instruments[k].fresh]


def resets_of(problem: Problem) -> Floats:
    """Years left to the horizon when a leg or a hedging option expires, in the order of time."""
    calendar = problem.calendar
    legs = [-contract.extra for contract, _ in problem.book.dated]
    hedges = [each.days_short_of_horizon(calendar) / calendar.days_per_year for each in problem.instruments]
    years = np.unique([round(each, 9) for each in (*legs, *hedges) if each > 0])[::-1]
    return years[np.unique(np.linspace(0, len(years) - 1, min(len(years), MAX_RESETS)).round().astype(int))]


def period_of(state: State, resets: Floats) -> Indices:
    """How many of them have passed."""
    return np.asarray((state.time_left[..., None] < resets + EXPIRED).sum(-1))


class StaticParameters(NamedTuple):
    """`units` is (n_periods, n_held). The adjustment is in powers of 2 delta - 1, which are less alike than delta's."""

    units: Floats
    adjustment: Floats
    risk_aversion: float


def _centred(coefficients: Sequence[float]) -> Floats:
    """`MinVariance`'s, as `StaticParameters.adjustment`."""
    a, b, c = coefficients
    return np.array([a + b / 2 + c / 4, (b + c) / 2, c / 4])


class StaticPlan(NamedTuple):
    """All that the parameters do not change."""

    state: State
    book: Exposure
    hedges: list[Exposure]
    period: Indices
    alive: Numbers
    adjustment_per_gamma: Floats
    moneyness: Floats


class Static(Hedger):
    """A fixed number of each held derivative, which is reset when a leg or a hedge expires, and sold if the claim dies.

    Shares hedge the rest as `shares` would: with its adjustment and its band, around the net delta and gamma. A learned
    delta needs no adjustment, so the adjustment is then that of the derivatives alone.
    """

    is_markov = True

    def __init__(self, shares: MinVariance) -> None:
        super().__init__(shares.settings)
        self.shares, self.sees_latent_vol = shares, shares.sees_latent_vol
        self._held, self._resets = _held_derivatives(self.problem), resets_of(self.problem)
        self._frictions = [self.problem.instruments[k].frictions for k in self._held]
        units = np.tile([each.start_holding for each in self._frictions], (len(self._resets) + 1, 1))
        self.parameters = StaticParameters(units, _centred(shares.centre.coefficients), shares.risk_aversion)

    @staticmethod
    def applies(problem: Problem) -> bool:
        return bool(_held_derivatives(problem))

    @property
    def tuned(self) -> dict[str, float]:
        """The units of each derivative at the start, and from each day on which they are reset."""
        calendar = self.problem.calendar
        found: dict[str, float] = {}
        days = ["", *(f"_from_day_{calendar.days - years * calendar.days_per_year:.6g}" for years in self._resets)]
        for day, row in zip(days, self.parameters.units.tolist(), strict=True):
            names = (f"{self.problem.instruments[k].prefix}units{day}" for k in self._held)
            found |= dict(zip(names, row, strict=True))
        if self.problem.stock is not None:
            found |= dict(zip("abc", self.coefficients, strict=True)) | {"risk_aversion": self.parameters.risk_aversion}
        return found

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """The adjustment, as `MinVariance` writes it."""
        u, v, w = self.parameters.adjustment.tolist()
        return u - v + w, 2 * v - 4 * w, 4 * w

    def state_of(self, scenario: Scenario) -> State:
        return self.shares.state_of(scenario)

    def plan(self, state: State) -> StaticPlan:
        problem, exposures = self.problem, self.problem.instrument_exposures(state)
        period = period_of(state, self._resets)
        per_gamma, delta = adjustment_terms(problem.implied(state), Exposure(gamma=1.0))
        book, hedges = self.shares.exposure(state), [exposures[k] for k in self._held]
        return StaticPlan(state, book, hedges, period, problem.book.alive(state), per_gamma, 2 * delta - 1)

    def _rule(self, plan: StaticPlan, parameters: StaticParameters) -> Rule:
        precision, stock = plan.state.price.dtype, self.problem.stock
        units = [column[plan.period] * plan.alive for column in parameters.units.T.astype(precision)]
        delta = plan.book.delta - sum(count * each.delta for count, each in zip(units, plan.hedges, strict=True))
        gamma = plan.book.gamma - sum(count * each.gamma for count, each in zip(units, plan.hedges, strict=True))
        u, v, w = parameters.adjustment.tolist()
        adjustment = plan.adjustment_per_gamma * (u + plan.moneyness * (v + w * plan.moneyness))
        adjusted = gamma if self.shares.value is None else gamma - plan.book.gamma
        band = self.shares.plan_around(plan.state, delta + adjusted * adjustment, gamma)
        shares = self.shares.band_rule(band, parameters.risk_aversion, self.shares.patience)

        def rule(row: int, held: Floats, wealth: Floats) -> list[Floats]:
            targets, stuck = list(0 * held), 0.0
            for k, count, hedge in zip(self._held, units, plan.hedges, strict=True):
                targets[k] = fillable(plan.state, self.problem.instruments[k], row, held[k], targets[k] + count[row])
                if plan.state.chain.listed:
                    stuck = stuck + (targets[k] - count[row]) * (hedge.delta[row] + hedge.gamma[row] * adjustment[row])
            if stock is not None:
                targets[stock] = shares(row, held, wealth, -stuck)[stock]
            return targets

        return rule

    def rule(self, state: State) -> Rule:
        return self._rule(self.plan(state), self.parameters)

    def _parameters(self, values: Floats) -> StaticParameters:
        """From the search's vector: the adjustment, the log of the risk aversion, and each period's trades."""
        units = np.cumsum(values[4:].reshape(self.parameters.units.shape), axis=0)
        for column, frictions in zip(units.T, self._frictions, strict=True):
            column[:] = (column + frictions.start_holding).clip(-frictions.limit, frictions.limit)
            if frictions.lot:
                column[:] = frictions.in_lots(frictions.start_holding, column)
        return StaticParameters(units, values[:3], math.exp(values[3]))

    def _unit_steps(self, scenario: Scenario, plan: StaticPlan) -> list[float]:
        """Of each derivative, a part of the holding that would carry as much risk as the book, once both are hedged."""
        series, stock = scenario.ledger.series, self.problem.stock

        def risk(total: Floats, exposure: Exposure) -> float:
            hedge = 0.0 if stock is None else (exposure.delta * series[stock].gains).sum(0)
            return float(np.std(total - hedge)) + 1e-30

        owed, steps = risk(scenario.payoff - scenario.ledger.premium, plan.book), []
        for k, exposure, frictions in zip(self._held, plan.hedges, self._frictions, strict=True):
            step = min(UNIT_STEP * owed / risk(series[k].gains.sum(0), exposure), frictions.limit / 3)
            steps.append(max(step, frictions.lot))
        return steps

    def _daily_rows(self, scenario: Scenario, plan: StaticPlan) -> Floats:
        """As `min_variance_fit` takes them, for one of each derivative."""
        series = scenario.ledger.series
        gains, together = series[self.problem.stock or 0].gains, Exposure.total(plan.hedges)
        left = sum(series[k].gains for k in self._held) - together.delta * gains
        terms = (plan.adjustment_per_gamma * together.gamma * ((plan.moneyness + 1) / 2) ** power for power in range(3))
        return np.stack([*(term * gains for term in terms), left], axis=-1, dtype=float)

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Take the best units, band and adjustment for the objective. Real dates are too few for the last."""
        problem, scenarios = self.problem, list(scenarios)
        trial, life = Trial(self, self.plan, scenarios), lives_in(scenarios)
        scenario, plan = trial.plans[0]
        has_shares = problem.stock is not None
        if has_shares and self.shares.value is not None:
            rows = np.hstack([self._daily_rows(*each) for each in trial.plans])
            fitted = min_variance_fit.on_steps(rows, life).tolist()
            self.parameters = self.parameters._replace(adjustment=_centred(fitted))
        adjustment_steps = np.multiply(ADJUSTMENT_STEPS, has_shares and scenario.starts is None)
        band_step = LOG_AVERSION_STEP * bool(has_shares and (problem.cost or self.shares.frictions.impact))
        trade_steps = np.tile(self._unit_steps(scenario, plan), len(self.parameters.units))
        start = np.concatenate([self.parameters.adjustment, [math.log(self.parameters.risk_aversion)], 0 * trade_steps])

        def errors_at(paths: Trial[StaticPlan], values: Floats) -> Floats:
            parameters = self._parameters(values)
            rule_of = partial(self._rule, parameters=parameters)
            if life is None or not scenario.chain.listed:
                return paths.errors(rule_of)
            size = (parameters.units**2).sum(axis=1).mean() * (UNIT_STEP / trade_steps.min()) ** 2
            return paths.errors_without_bets(rule_of) * math.sqrt(1 + CAUTION * size / (life.max() + 1))

        steps = np.concatenate([adjustment_steps, [band_step], trade_steps])
        near = descend(partial(errors_at, trial.rough), problem.objective, start, steps)
        self.parameters = self._parameters(trial.polished(errors_at, near, steps))
        return self
