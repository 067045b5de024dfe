"""What the band policy sees when its prior hedge is a fitted rule."""

import numpy as np

from agents.policies.band.features import BandScales, FeatureMap, PriorBand, Slot
from agents.policies.corrected_rule.rules import FittedRule, LeastSquaresOptions
from agents.policies.payoff_inputs import in_total_vols
from agents.policies.valuer import LearnedValue
from agents.rules.bands import proportional_width
from agents.rules.min_variance import mv_adjustment
from hedging_env.basics.arrays import Array, at_least
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import EXPIRED
from hedging_env.parts.problem import Problem

SHUT = 1e9
"""The half-width of the band of a contract that cannot be traded."""


class RuleFeatureMap(FeatureMap):
    """The network is also told how each contract misses the wanted one, and how far it is from the money."""

    has_inertia = True

    def __init__(self, problem: Problem, scales: BandScales, rule: FittedRule) -> None:
        self.rule, self.inputs_per_derivative = rule, 3 + isinstance(rule.options, LeastSquaresOptions)
        super().__init__(problem, scales)

    def is_free(self, slot: Slot) -> bool:
        """A listed contract may have a spread."""
        return slot.is_stock and super().is_free(slot)

    def exposure(self, state: State, value: LearnedValue | None) -> Exposure:
        return self.problem.exposure(state, implied=self.rule.at_the_money) if value is None else value(state)

    def _within_the_limit(self, delta: Array) -> Array:
        """The adjustment is added before the limit applies."""
        return delta

    def _stock(self, state: State, book: Exposure, left: Exposure) -> PriorBand:
        rule, width = self.rule, proportional_width(state, left.gamma, self._stock_frictions, self.size)
        centre = left.delta + mv_adjustment(state, book, rule.coefficients) if rule.adjusts_the_book else left.delta
        return PriorBand(centre, width / rule.risk_aversion ** (1 / 3))

    def _derivatives(
        self, state: State, book: Exposure, value: LearnedValue | None
    ) -> tuple[list[Array], list[PriorBand], Exposure]:
        assert self.rule.options is not None
        problem, calendar, exposures = self.problem, self.problem.calendar, self.problem.instrument_exposures(state)
        prior = self.rule.options.bands(self.rule, problem, state, book, value)
        inputs, bands, gamma = [], [], book.gamma
        for place, (slot, option) in enumerate(zip(self.derivatives, problem.held_options, strict=True)):
            wanted, contract = option.contract, option.contract_on(state)
            years, strike = state.time_left + contract.extra, contract.option.strike
            centre = prior.centres[place] * (years > EXPIRED)
            miss = np.log(strike / state.strike * (problem.strike / wanted.option.strike))
            inputs.append(3 * miss / (problem.quoted_vol * calendar.years**0.5))
            inputs.append((contract.extra - wanted.extra) / calendar.years)
            total_vol = state.vol * at_least(years, calendar.dt) ** 0.5
            inputs.append(in_total_vols(np.log(state.forward / strike), total_vol))
            width = prior.widths[place] + SHUT * (1 - state.chain.is_open(option.prefix))
            bands.append(PriorBand(centre, width, delta=prior.deltas[place]))
            if prior.inertia is not None:
                inputs.append(np.tanh(centre / slot.size))
                bands[-1] = bands[-1]._replace(inertia=list(prior.inertia[place]))
            gamma = gamma - centre * exposures[slot.instrument].gamma
        return inputs, bands, Exposure(delta=prior.book_delta, gamma=gamma)
