"""Each underlying's shares against its own delta, or against the least variance across them all."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from agents.hedger import Rule
from agents.rules.bands import NO_BAND, NoTradeBand, WhalleyWilmott, fee_width, proportional_width
from agents.rules.deltas import Value
from agents.rules.min_variance import adjustment_terms
from agents.rules.tuning import Trial, descend
from hedging_env.basics.arrays import Floats, Numbers, clip, stack
from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.underlyings.market import FEW
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

ADJUSTMENT_STEP, LOG_AVERSION_STEP = 0.1, 1.0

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


class Deltas(WhalleyWilmott):
    """Each stock is held in a band around its own underlying's delta. One risk aversion sets all the widths."""

    problem: JointProblem
    goes_across = False

    def __init__(self, settings: Settings, value: Value | None = None) -> None:
        super().__init__(settings, NO_BAND, value=value)
        stocks = [self.problem.instruments[k].frictions for k in self.problem.stocks]
        dearest = {
            key: max((getattr(each, key) for each in stocks), default=0.0) for key in ("cost", "impact", "fee", "lot")
        }
        self.frictions, self.adjustments = self.frictions._replace(**dearest), np.zeros(len(self.problem.underlyings))
        self.patience = 0.0

    @property
    def tuned(self) -> dict[str, float]:
        return {} if self.risk_aversion == NO_BAND else super().tuned

    def plan(self, state: State) -> Any:
        problem, books = self.problem, [each.like(state.price) for each in by_underlying(self.exposure(state))]
        deltas, gammas = (np.array([getattr(each, greek) for each in books]) for greek in ("delta", "gamma"))
        parts = [(part, state.underlyings[name]) for name, part in problem.by_underlying.items()]
        per_gamma = stack([adjustment_terms(part.implied(own), Exposure(gamma=1.0))[0] for part, own in parts], 0)
        sizes, widths, further = problem.shares_needed(self._size).tolist(), [], []
        for k, place in zip(problem.stocks, problem.traded, strict=True):
            frictions, own = problem.instruments[k].frictions, parts[place][1]
            widths.append(proportional_width(own, 1.0, frictions, sizes[place]))
            fee = frictions.fee and fee_width(
                own, gammas[place], frictions.fee, problem.calendar.dt, self._usual_aversion
            )
            further.append(frictions.lot / 2 + fee + 0 * own.price)
        hedges = problem.instrument_exposures(state)
        by_stock = (np.reshape(each, (-1, *state.price.shape)) for each in (widths, further))
        return SharesPlan(state, deltas, gammas, problem.risks(state), per_gamma, hedges, *by_stock)

    def band_rule(
        self,
        plan: Any,
        risk_aversion: float,
        patience: float,
        adjustments: Floats | None = None,
        units: Units | None = None,
    ) -> Rule:
        """A learned delta needs no adjustment, which is then that of the derivatives alone."""
        problem, stocks, traded = self.problem, list(self.problem.stocks), list(self.problem.traded)
        adjustments = (self.adjustments if adjustments is None else adjustments).astype(plan.deltas.dtype)[:, None]
        limits = np.array(problem.limits, plan.deltas.dtype)[:, None]

        def rule(row: int, held: Floats, wealth: Floats) -> Floats:
            targets, deltas, gammas = 0 * held, plan.deltas[:, row].copy(), plan.gammas[:, row].copy()
            for k, wanted in ({} if units is None else units(row, held)).items():
                frictions, wanted = problem.instruments[k].frictions, clip(wanted, -limits[k], limits[k])
                targets[k] = frictions.in_lots(held[k], wanted + 0 * held[k]) if frictions.lot else wanted
                for own, greek in ((deltas, plan.hedges[k].delta), (gammas, plan.hedges[k].gamma)):
                    own[problem.owners[k]] -= targets[k] * (greek[row] if np.ndim(greek) else greek)
            if adjustments.any():
                deltas += (
                    adjustments * plan.per_gamma[:, row] * (gammas - plan.gammas[:, row] * (self.value is not None))
                )
            centres, gammas = (
                problem.across(plan.risks[:, row], deltas, gammas)
                if self.goes_across
                else (deltas[traded], gammas[traded])
            )
            widths: Numbers = (
                0.0 if risk_aversion == NO_BAND else plan.widths[:, row] * np.cbrt(gammas**2 / risk_aversion)
            )
            band = NoTradeBand(centres, widths, patience and patience * plan.further[:, row])
            targets[stocks] = clip(band.target(held[stocks]), -limits[stocks], limits[stocks])
            return targets

        return rule

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        self.patience = float(bool(self.frictions.fee or self.frictions.lot))
        return super().tune(scenarios)


class Across(Deltas):
    """The minimum-variance hedge: stocks stand in for the underlyings that are not traded.

    Each delta also gets Hull and White's constant adjustment, for the volatility's move with its own price.
    """

    goes_across = True

    @property
    def tuned(self) -> dict[str, float]:
        names = [f"{name}_a" for name in self.problem.by_underlying] if self._n_adjustments > 1 else ["a"]
        return dict(zip(names, self.adjustments.tolist(), strict=False)) | super().tuned

    @property
    def _n_adjustments(self) -> int:
        return len(self.adjustments) if len(self.adjustments) <= FEW else 1

    def following(self, shares: Deltas) -> Self:
        """With the band and the adjustments of another."""
        self.risk_aversion, self.patience, self.adjustments = shares.risk_aversion, shares.patience, shares.adjustments
        return self

    def search(
        self, trial: Trial[Any], rule_of: Callable[..., Rule], start: Floats, steps: Floats, adjusts: bool
    ) -> Floats:
        """Take the best band and adjustments, and return the best of a subclass's further parameters.

        `rule_of(plan, further, risk_aversion, patience, adjustments)` is its rule. Real dates are too few to adjust by.
        """
        count, has_band = self._n_adjustments, self.risk_aversion != NO_BAND

        def parts(values: Floats) -> tuple[Floats, float, float, Floats]:
            aversion = self.risk_aversion * math.exp(values[0]) if has_band else NO_BAND
            return values[1 + count :], aversion, self.patience, np.resize(values[1 : 1 + count], len(self.adjustments))

        def errors_at(paths: Trial[Any], values: Floats) -> Floats:
            return paths.errors(lambda plan: rule_of(plan, *parts(values)))

        is_simulated = trial.rough.plans[0][0].starts is None
        start = np.concatenate([[0.0], self.adjustments[:count], start])
        own_steps = np.multiply([LOG_AVERSION_STEP * has_band, *[ADJUSTMENT_STEP * adjusts] * count], is_simulated)
        if (steps := np.concatenate([own_steps, steps])).any():
            near = descend(lambda values: errors_at(trial.rough, values), self.problem.objective, start, steps)
            start = trial.polished(errors_at, near, steps)
        further, self.risk_aversion, _, self.adjustments = parts(start)
        return further

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        super().tune(scenarios := list(scenarios))
        if self.value is None:
            trial, none = Trial(self, self.plan, scenarios), np.zeros(0)
            self.search(trial, lambda plan, _, *band: self.band_rule(plan, *band), none, none, adjusts=True)
        return self
