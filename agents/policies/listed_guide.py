"""What the band policy sees when it starts from a rule that trades a chain's listed contracts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.policies.architecture import Architecture, GreekRule, LeastSquaresRule, Start
from agents.policies.guide import Guide
from agents.policies.perceptron import Layers
from agents.policies.valuer import LearnedValue
from agents.rules import least_squares
from agents.rules.greek_hedges import Looseness, ratios_using
from agents.rules.hedge_ratios import units_for
from agents.rules.min_variance import tilt
from agents.rules.static import period_of, resets_of
from hedging_env.basics.arrays import Array, Floats, at_least, clip
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import EXPIRED
from hedging_env.parts.problem import Problem

SHUT = 1e9
"""The half-width of the band of a contract that cannot be traded."""


class Prior(NamedTuple):
    """A rule as bands. For each option: its centre, half-width and delta, and its centre's weights on what is held."""

    centres: Sequence[Array] | Floats
    widths: Sequence[Array]
    deltas: Sequence[Array] | Floats
    book_delta: Array
    inertia: Floats | None = None


class ListedGuide(Guide):
    """The network is told how each contract misses the wanted one, and how far it is from the money."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        assert architecture.start is not None
        self._start = architecture.start
        self.has_inertia = self._start.least_squares is not None
        self.inputs_per_derivative = 3 + self.has_inertia
        super().__init__(problem, architecture)

    def _exposures(self, state: State) -> list[Exposure]:
        return [self.problem.instrument_exposures(state)[k] for k in self.problem.derivatives]

    def _static(self, state: State, book: Exposure, start: Start) -> Prior:
        """Each option's delta has the rule's tilt, as the book's has."""
        units = np.asarray(start.units, state.price.dtype)[period_of(state, resets_of(self.problem))]
        centres = [each * self.problem.book.claim.alive(state) for each in np.moveaxis(units, -1, 0)]
        per_gamma = tilt(state, Exposure(gamma=1.0), start.coefficients)
        deltas = [own.delta + per_gamma * own.gamma for own in self._exposures(state)]
        return Prior(centres, [0.0] * len(centres), deltas, book.delta)

    def _greeks(self, state: State, book: Exposure, rule: GreekRule) -> Prior:
        greeks = rule.greeks if self.stock is not None else ("delta", *rule.greeks)
        loose, ratios = Looseness(*rule.looseness), ratios_using(self.problem, state, greeks, rule.using, rule.ridge)
        centres = [
            loose.share * clip(units_for(each, book), -loose.cap * size, loose.cap * size)
            for each, size in zip(ratios, rule.sizes, strict=True)
        ]
        widths = [loose.derivative_width * size for size in rule.sizes]
        return Prior(centres, widths, [own.delta for own in self._exposures(state)], book.delta)

    def _least_squares(self, state: State, book: Exposure, rule: LeastSquaresRule, valuer: Layers) -> Prior:
        learned = None if self.valuer is None else LearnedValue(self.valuer, valuer)
        plan = least_squares.plan_of(self.problem, state, book, learned, rule.horizon)
        aim, inertia = least_squares.response(self.problem, state, plan.covariance, rule.penalty)
        return Prior(aim, [0.0] * len(aim), plan.deltas[1:], plan.deltas[0], inertia)

    def _prior(self, state: State, book: Exposure, valuer: Layers) -> Prior:
        if self._start.least_squares is not None:
            return self._least_squares(state, book, self._start.least_squares, valuer)
        if self.architecture.instead is not None:
            return self._greeks(state, book, self.architecture.instead)
        return self._static(state, book, self._start)

    def _derivative_rows(
        self, state: State, book: Exposure, valuer: Layers
    ) -> tuple[list[Array], list[Array], Exposure]:
        problem, calendar, prior = self.problem, self.problem.calendar, self._prior(state, book, valuer)
        inputs, rows, gamma_left, exposures = [], [], book.gamma, self._exposures(state)
        for place, (slot, option) in enumerate(zip(self.derivatives, problem.held_options, strict=True)):
            wanted, contract, listed = option.contract, option.contract_on(state), state.listed.get(option.prefix)
            years, strike = state.time_left + contract.extra, contract.option.strike
            centre = prior.centres[place] * (years > EXPIRED)
            miss = np.log(strike / state.strike * (problem.terms.strike / wanted.option.strike))
            moneyness = np.log(state.forward / strike) / (state.vol * at_least(years, calendar.dt) ** 0.5)
            inputs.append(3 * miss / (problem.quoted_vol * calendar.years**0.5))
            inputs.append((contract.extra - wanted.extra) / calendar.years)
            inputs.append(clip(moneyness, -4.0, 4.0) / 2)
            width = prior.widths[place] + (0.0 if listed is None else SHUT * (1 - listed.is_open))
            rows += [centre, width, *([slot.size / 4] if slot.frictions.fee else []), prior.deltas[place]]
            if prior.inertia is not None:
                inputs.append(np.tanh(centre / slot.size))
                rows += list(prior.inertia[place])
            gamma_left = gamma_left - centre * exposures[place].gamma
        return inputs, rows, Exposure(delta=prior.book_delta, gamma=gamma_left)
