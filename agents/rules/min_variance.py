"""The minimum-variance delta of Hull and White (2017), inside a no-trade band."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from agents.hedger import Rule
from agents.rules import min_variance_fit
from agents.rules.bands import BandPlan, WhalleyWilmott
from agents.rules.deltas import Baseline, Delta, Value
from agents.rules.tuning import Trial, lives_in, minimise
from hedging_env.basics.arrays import Array, Floats, normal_cdf
from hedging_env.basics.black_scholes import d1
from hedging_env.basics.state import Exposure, State
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings


def adjustment_terms(state: State, exposure: Exposure) -> tuple[Array, Array]:
    """vega / (S sqrt(T)) in shares, and the delta of a call at the state's strike.

    A put goes by its call's delta, so that their hedges differ by one share, as parity demands.
    """
    per_coefficient = exposure.gamma * state.forward * state.total_vol * state.shares_per_forward
    return per_coefficient, normal_cdf(d1(state.forward, state.strike, state.total_vol))


def mv_adjustment(state: State, exposure: Exposure, coefficients: Sequence[float]) -> Array:
    """vega / (S sqrt(T)) * (a + b delta + c delta^2): the shares that allow for volatility's move with the price."""
    scale, delta = adjustment_terms(state, exposure)
    a, b, c = coefficients
    return scale * (a + delta * (b + c * delta))


class MinVarianceDelta(Delta):
    """Delta plus the adjustment."""

    coefficients: Sequence[float] = (0.0, 0.0, 0.0)

    def shares(self, state: State) -> Floats:
        exposure = self.exposure(state)
        return exposure.delta + mv_adjustment(self.problem.implied(state), exposure, self.coefficients)


def _daily_rows(rule: Baseline, scenario: Scenario) -> Floats:
    """For each step and path, the three terms' gains, and what the delta hedge loses without costs."""
    problem, state = rule.problem, rule.state_of(scenario)
    exposure, ledger = rule.exposure(state), scenario.ledger
    scale, delta = adjustment_terms(problem.implied(state), exposure)
    gains = ledger.series[problem.stock or 0].gains
    owed = np.vstack([ledger.premium, (exposure.value / scenario.growth)[1:], 0 * ledger.premium])
    losses = np.diff(owed, axis=0) - exposure.delta * gains
    for step, paid in ledger.payments.items():
        losses[step] += paid
    return np.stack([*(scale * delta**power * gains for power in range(3)), losses], axis=-1, dtype=float)


def _losses_by_vol(rule: Baseline, scenario: Scenario) -> Floats:
    """For each step and path, how much the quoted volatility's move added to what is owed, unknown to delta."""
    state = rule.state_of(scenario)
    if rule.value is not None:
        return 0 * state.price
    vol = state.vol + 0 * state.price
    unmoved = replace(state, vol=np.vstack([vol[:1], vol[:-1]]))
    changes = rule.exposure(state).value - rule.exposure(unmoved).value
    return np.vstack([changes[1:] / scenario.growth, 0 * changes[:1]])


class MinVariance(WhalleyWilmott):
    """The adjustment that makes the final error's variance least, and the best band around it."""

    def __init__(self, settings: Settings, value: Value | None = None) -> None:
        self.centre = MinVarianceDelta(settings, value)
        super().__init__(settings, around=self.centre, value=value)

    @property
    def tuned(self) -> dict[str, float]:
        return dict(zip("abc", self.centre.coefficients, strict=True)) | super().tuned

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Fit the coefficients, then the band."""
        scenarios = list(scenarios)
        rows = (_daily_rows(self, each) for each in scenarios)
        if (life := lives_in(scenarios)) is None:
            fitted = min_variance_fit.on_paths(np.concatenate([each.sum(axis=0) for each in rows]))
        else:
            by_vol = np.hstack([_losses_by_vol(self, each) for each in scenarios])
            fitted = min_variance_fit.on_real_dates(np.hstack(list(rows)), by_vol, life)
        self.centre.coefficients = fitted.tolist()
        return super().tune(scenarios)

    def refine(self, scenarios: Iterable[Scenario]) -> Self:
        """Move coefficients and band together to lower the objective itself, costs and drift included.

        That needs many independent paths: a rough sample leaves it worse, and real windows would fit their luck.
        """

        def plan(state: State) -> tuple[BandPlan, Floats]:
            scale, delta = adjustment_terms(self.problem.implied(state), self.exposure(state))
            return self.plan(state), np.stack([scale, scale * (2 * delta - 1), scale * (2 * delta - 1) ** 2])

        def score(values: Floats) -> float:
            shift, aversion = values[:3].astype(np.float32), self.risk_aversion * math.exp(values[3])

            def rule_of(parts: tuple[BandPlan, Floats]) -> Rule:
                band, terms = parts
                moved = band._replace(centre=band.centre + np.tensordot(shift, terms, 1))
                return self.band_rule(moved, aversion, self.patience)

            return trial.risk(rule_of)

        trial = Trial(self, plan, scenarios)
        u, v, w, log_factor = minimise(score, [0.0] * 4, [0.05, 0.08, 0.1, 0.3 * (not self.problem.is_frictionless)])
        self.centre.coefficients = np.add(self.centre.coefficients, [u - v + w, 2 * v - 4 * w, 4 * w]).tolist()
        self.risk_aversion *= math.exp(log_factor)
        return self
