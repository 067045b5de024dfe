"""Each underlying's shares against its own delta, or against the least variance across them all."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from agents.hedger import Rule
from agents.rules.bands import NO_BAND, NoTradeBand, WhalleyWilmott, cube_root, fee_width, proportional_width
from agents.rules.deltas import Value
from agents.rules.min_variance import adjustment_terms
from agents.rules.tuning import Trial, descend
from hedging_env.basics.arrays import Floats, clip, stack
from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.underlyings.market import FEW
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

ADJUSTMENT_STEP, LOG_AVERSION_STEP = 0.1, 1.0

NO_MORE = np.zeros(0)
"""For a rule that has no parameters but its shares'."""

_CHARGES = ("cost", "impact", "fee", "lot")

Units = Callable[[int, Floats], Mapping[int, Floats]]
"""From a row and the holdings, what to hold of each derivative, by its place."""


class SharesPlan(NamedTuple):
    """All that no parameter changes. Arrays have a first axis for the underlyings, or for the stocks."""

    state: State
    deltas: Floats
    gammas: Floats
    risks: Floats
    per_gamma: Floats
    """The shares that a minimum-variance adjustment of 1 adds, for each unit of gamma."""
    hedges: list[Exposure]
    widths: Floats
    """Of each stock's band, at a gamma and a risk aversion of 1."""
    further: Floats


class SharesParameters(NamedTuple):
    """`adjustments` has `MinVariance`'s a for each underlying, or one for all."""

    risk_aversion: float
    patience: float
    adjustments: Floats


class Deltas(WhalleyWilmott):
    """Each stock is held in a band around its own underlying's delta. One risk aversion sets all the widths."""

    problem: JointProblem

    def __init__(self, settings: Settings, value: Value | None = None) -> None:
        super().__init__(settings, NO_BAND, value=value)
        stocks = [self.problem.instruments[k].frictions for k in self.problem.stocks]
        cost, impact, fee, lot = (max((getattr(each, key) for each in stocks), default=0.0) for key in _CHARGES)
        self.frictions, self.patience = self.frictions._replace(cost=cost, impact=impact, fee=fee, lot=lot), 0.0
        self.adjustments: Floats = np.zeros(count if (count := len(self.problem.underlyings)) <= FEW else 1)

    @property
    def tuned(self) -> dict[str, float]:
        return {} if self.risk_aversion == NO_BAND else super().tuned

    @property
    def parameters(self) -> SharesParameters:
        return SharesParameters(self.risk_aversion, self.patience, self.adjustments)

    def plan(self, state: State) -> Any:
        problem, books = self.problem, [each.like(state.price) for each in by_underlying(self.exposure(state))]
        deltas, gammas = (np.array([getattr(each, greek) for each in books]) for greek in ("delta", "gamma"))
        parts = [(part, state.underlyings[name]) for name, part in problem.by_underlying.items()]
        per_gamma = stack([adjustment_terms(part.implied(own), Exposure(gamma=1.0))[0] for part, own in parts], 0)
        sizes, dt = problem.shares_needed(self._size).tolist(), problem.calendar.dt
        widths, further = np.zeros((2, len(problem.stocks), *state.price.shape), state.price.dtype)
        for row, (k, place) in enumerate(zip(problem.stocks, problem.traded, strict=True)):
            frictions, own = problem.instruments[k].frictions, parts[place][1]
            widths[row], further[row] = proportional_width(own, 1.0, frictions, sizes[place]), frictions.lot / 2
            if frictions.fee:
                further[row] += fee_width(own, gammas[place], frictions.fee, dt, self._usual_aversion)
        hedges = [each.like(state.price) for each in problem.instrument_exposures(state)]
        return SharesPlan(state, deltas, gammas, problem.risks(state), per_gamma, hedges, widths, further)

    def _for_the_stocks(self, risks: Floats, deltas: Floats, gammas: Floats) -> tuple[Floats, Floats]:
        """Their centres and gammas, from all the underlyings'."""
        return deltas[list(self.problem.traded)], gammas[list(self.problem.traded)]

    def shares_rule(self, plan: SharesPlan, parameters: SharesParameters, units: Units | None = None) -> Rule:
        """The derivatives' `units`, and shares against what those leave.

        A learned delta needs no adjustment, which is then that of the derivatives alone.
        """
        problem, stocks, (risk_aversion, patience, adjustments) = self.problem, list(self.problem.stocks), parameters
        limits, factors = (np.array(each, plan.deltas.dtype)[:, None] for each in (problem.limits, adjustments))

        def rule(row: int, held: Floats, wealth: Floats) -> Floats:
            targets, deltas, gammas = 0 * held, plan.deltas[:, row].copy(), plan.gammas[:, row].copy()
            for k, wanted in ({} if units is None else units(row, held)).items():
                frictions, wanted = problem.instruments[k].frictions, clip(wanted, -limits[k], limits[k])
                targets[k] = frictions.in_lots(held[k], wanted) if frictions.lot else wanted
                deltas[problem.owners[k]] -= targets[k] * plan.hedges[k].delta[row]
                gammas[problem.owners[k]] -= targets[k] * plan.hedges[k].gamma[row]
            if adjustments.any():
                adjusted = gammas if self.value is None else gammas - plan.gammas[:, row]
                deltas += factors * plan.per_gamma[:, row] * adjusted
            centres, gammas = self._for_the_stocks(plan.risks[:, row], deltas, gammas)
            widths = 0.0 if risk_aversion == NO_BAND else plan.widths[:, row] * cube_root(gammas**2 / risk_aversion)
            band = NoTradeBand(centres, widths, patience and patience * plan.further[:, row])
            targets[stocks] = clip(band.target(held[stocks]), -limits[stocks], limits[stocks])
            return targets

        return rule

    def band_rule(self, plan: Any, risk_aversion: float, patience: float) -> Rule:
        return self.shares_rule(plan, SharesParameters(risk_aversion, patience, self.adjustments))

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        self.patience = float(bool(self.frictions.fee or self.frictions.lot))
        return super().tune(scenarios)


class Across(Deltas):
    """The minimum-variance hedge: stocks stand in for the underlyings that are not traded.

    Each delta also gets Hull and White's constant adjustment, for the volatility's move with its own price.
    """

    @property
    def tuned(self) -> dict[str, float]:
        names = [f"{name}_a" for name in self.problem.by_underlying] if len(self.adjustments) > 1 else ["a"]
        return dict(zip(names, self.adjustments.tolist(), strict=True)) | super().tuned

    def _for_the_stocks(self, risks: Floats, deltas: Floats, gammas: Floats) -> tuple[Floats, Floats]:
        return self.problem.across(risks, deltas, gammas)

    def following(self, shares: Deltas) -> Self:
        """With the band and the adjustments of another."""
        self.risk_aversion, self.patience, self.adjustments = shares.parameters
        return self

    def rule_with(self, plan: Any, parameters: SharesParameters, more: Floats) -> Rule:
        """`more` has a subclass's own parameters."""
        return self.shares_rule(plan, parameters)

    def search(self, trial: Trial[Any], start: Floats = NO_MORE, steps: Floats = NO_MORE) -> Floats:
        """Take the best band and adjustments, and return the best `more`. Real dates are too few for the first two."""
        count, has_band = len(self.adjustments), self.risk_aversion != NO_BAND

        def parts(values: Floats) -> tuple[SharesParameters, Floats]:
            aversion = self.risk_aversion * math.exp(values[0])
            return SharesParameters(aversion, self.patience, values[1 : 1 + count]), values[1 + count :]

        def errors_at(paths: Trial[Any], values: Floats) -> Floats:
            return paths.errors(lambda plan: self.rule_with(plan, *parts(values)))

        is_simulated = trial.rough.plans[0][0].starts is None
        own_steps = np.multiply([LOG_AVERSION_STEP * has_band, *[ADJUSTMENT_STEP] * count], is_simulated)
        best, steps = np.concatenate([[0.0], self.adjustments, start]), np.concatenate([own_steps, steps])
        if steps.any():
            near = descend(lambda values: errors_at(trial.rough, values), self.problem.objective, best, steps)
            best = trial.polished(errors_at, near, steps)
        (self.risk_aversion, _, self.adjustments), more = parts(best)
        return more

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        super().tune(scenarios := list(scenarios))
        if self.value is None:
            self.search(Trial(self, self.plan, scenarios))
        return self
