"""What the band policy sees when it starts from the `static` hedge in a chain's listed contracts."""

from agents.policies.guide import Guide
from agents.rules.min_variance import tilt
from agents.rules.static import period_of, resets_of
from hedging_env.basics.arrays import Array, at_least, clip, namespace
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import EXPIRED

SHUT = 1e9
"""The half-width of the band of a contract that cannot be traded."""


class StaticGuide(Guide):
    """Each option's band starts with no width at the rule's units. Its delta has the rule's tilt, as the book's has.

    The network is told how each contract misses the wanted one, and how far it is from the money.
    """

    inputs_per_derivative = 3

    def _derivative_rows(self, state: State, book: Exposure) -> tuple[list[Array], list[Array], Array]:
        problem, start, xp = self.problem, self.architecture.start, namespace(state.price)
        assert start is not None
        calendar, exposures = problem.calendar, problem.instrument_exposures(state)
        units = xp.asarray(start.units, dtype=state.price.dtype)[period_of(state, resets_of(problem))]
        alive, per_gamma = problem.book.claim.alive(state), tilt(state, Exposure(gamma=1.0), start.coefficients)
        inputs, rows, gamma_left = [], [], book.gamma
        for place, (slot, option) in enumerate(zip(self.derivatives, problem.held_options, strict=True)):
            own, wanted, contract = exposures[slot.instrument], option.contract, option.contract_on(state)
            years, strike = state.time_left + contract.extra, contract.option.strike
            miss = xp.log(strike / state.strike * (problem.terms.strike / wanted.option.strike))
            moneyness = xp.log(state.forward / strike) / (state.vol * at_least(years, calendar.dt) ** 0.5)
            inputs.append(3 * miss / (problem.quoted_vol * calendar.years**0.5))
            inputs.append((contract.extra - wanted.extra) / calendar.years)
            inputs.append(clip(moneyness, -4.0, 4.0) / 2)
            listed = state.listed.get(option.prefix)
            centre = units[..., place] * alive * (years > EXPIRED)
            width = 0.0 if listed is None else SHUT * (1 - listed.is_open)
            rows += [centre, width, *([slot.size / 4] if slot.frictions.fee else []), own.delta + per_gamma * own.gamma]
            gamma_left = gamma_left - centre * own.gamma
        return inputs, rows, gamma_left
