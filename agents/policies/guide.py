"""What the band policy sees: the state in the book's own units, and a classical hedge to start from."""

from typing import NamedTuple

from agents.policies.architecture import Architecture
from agents.policies.perceptron import Layers
from agents.policies.valuer import Valuer, blank_state, clock_inputs, feature_inputs
from agents.rules.bands import fee_width, proportional_width
from agents.rules.hedge_ratios import GREEKS, hedge_ratios, step_risks, units_for
from agents.rules.min_variance import tilt
from hedging_env.basics.arrays import Array, clip, exp, namespace, stack
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.ledger import Frictions
from hedging_env.parts.problem import Problem

PRIOR_WIDTH = 0.5
"""The stock's starting half-width over (cost ratio * delta move^2)^(1/3), Whalley and Wilmott's law."""

RIDGE, FLOOR = 0.01, 0.15
"""The starting hedge gives up a little of its fit for smaller holdings; see `hedge_ratios`. The floor is in
units of one at-the-money option's risk, and keeps it from loading up on an option that has next to none."""


class Slot(NamedTuple):
    """One instrument as the policy sees it: its scale, and its rows of a view. A row that it lacks is None."""

    instrument: int
    """Its place in the problem's list."""
    frictions: Frictions
    size: float
    centre: int
    width: int
    fee_width: int | None
    delta: int | None
    ratios: slice | None
    """Units to shed for each unit of carried delta, gamma and vega."""
    inertia: slice | None
    """What its band's centre gains for each unit that is held of each derivative."""


def starting_ratios(problem: Problem, state: State, exposures: list[Exposure]) -> list[dict[str, Array]]:
    """The derivatives' hedge that leaves the least risk over a step, given what moves in this market."""
    greeks = ["delta"] * (problem.stock is None) + ["gamma"] + ["vega"] * problem.market.latent_vol
    if not problem.trades_gamma:
        greeks.remove("gamma")
    calendar = problem.calendar
    option_risk = 0.28 * problem.market.spot * problem.quoted_vol * calendar.dt / calendar.years**0.5
    return hedge_ratios(problem, exposures, step_risks(problem, state, greeks), RIDGE, FLOOR * option_risk)


class Guide:
    """Turns states into views.

    The rows are the network's inputs, the book's value, a unit of cash, the shares to add for each unit that
    wealth falls short (with `feedback`), whether the claim is alive (if it closes its hedge), the share of the
    network's correction to use (with a gate), and then each slot's.
    """

    inputs_per_derivative = 1
    """Of those that are held."""
    has_inertia = False

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        self.problem, self.architecture, self.size = problem, architecture, architecture.size
        self.valuer = None if architecture.valuer is None else Valuer(problem, self.size)
        self.has_greeks = problem.book.has_formula or self.valuer is not None
        held_derivatives = sum(not problem.instruments[k].fresh for k in problem.derivatives)
        self.n_inputs = len(self._inputs(blank_state(problem), Exposure(), 0.0))
        self.n_inputs += self.inputs_per_derivative * held_derivatives
        self.value, self.unit = self.n_inputs, self.n_inputs + 1
        self.n_rows = self.n_inputs + 2
        self.pull = self._take() if architecture.feedback and problem.stock is not None else None
        self.alive = self._take() if problem.book.closes_its_hedge else None
        self.trust = self._take() if architecture.gate is not None and self.valuer is not None else None
        sizes = architecture.sizes or (self.size,) * len(problem.derivatives)
        self.derivatives = [self._slot(k, size) for k, size in zip(problem.derivatives, sizes, strict=True)]
        self.stock = None if problem.stock is None else self._slot(problem.stock, self.size)

    def _take(self, count: int = 1) -> int:
        """Add rows to the view, and return the first."""
        self.n_rows += count
        return self.n_rows - count

    def _slot(self, index: int, size: float) -> Slot:
        instrument, take = self.problem.instruments[index], self._take
        centre, width, fee_row = take(), take(), take() if instrument.frictions.fee else None
        delta = None if instrument.linear else take()
        ratios = slice(take(3), self.n_rows) if self.problem.has_fresh and not instrument.linear else None
        inertia = slice(take(len(self.problem.derivatives)), self.n_rows) if self.has_inertia and delta else None
        return Slot(index, instrument.frictions, size, centre, width, fee_row, delta, ratios, inertia)

    @property
    def _stock_frictions(self) -> Frictions:
        stock = self.problem.stock
        return Frictions(1e30) if stock is None else self.problem.instruments[stock].frictions

    def _step_sd_and_cost(self, state: State) -> tuple[Array, Array]:
        return state.vol * self.problem.calendar.dt**0.5, state.cost + self._stock_frictions.impact * self.size / 4

    def _inputs(self, state: State, book: Exposure, move: Array) -> list[Array]:
        problem, xp = self.problem, namespace(state.price)
        whole_spread = state.vol * problem.longest.years**0.5
        inputs = clock_inputs(problem, state)
        if self.valuer is not None:
            inputs.append(self.valuer.level(state))
        if self.has_greeks:
            inputs += [book.delta / self.size, 5 * move]
        else:
            inputs.append(xp.log(state.forward / state.strike) / whole_spread)
        hints = problem.book.claim.hints(state, problem.calendar)
        if hints is not None:
            inputs += hints
        elif state.running is not None:
            lead = (state.running / state.price - 1) / whole_spread
            inputs.append(lead if self.valuer is None else clip(lead, -4.0, 4.0))
        if problem.vol_varies:
            inputs.append(clip(namespace(state.vol).log(state.vol / problem.quoted_vol), -2.0, 2.0))
        if problem.vol_varies or problem.cost_varies:
            step_sd, cost = self._step_sd_and_cost(state)
            inputs.append(3 * (cost / (cost + step_sd)) ** 0.5 - 1)
        return inputs + feature_inputs(problem, state)

    def _derivative_rows(
        self, state: State, book: Exposure, valuer: Layers
    ) -> tuple[list[Array], list[Array], Exposure]:
        """The derivatives' inputs and rows; and for the stock, the book's delta and the gamma that they leave."""
        problem, xp = self.problem, namespace(state.price)
        exposures = problem.instrument_exposures(state)
        if self.architecture.sizes:
            all_ratios = starting_ratios(problem, state, exposures)
        else:
            all_ratios = hedge_ratios(problem, exposures, {"gamma": 1.0})
        inputs, rows, gamma_left = [], [], book.gamma
        for slot, ratios in zip(self.derivatives, all_ratios, strict=True):
            own, frictions, hedge = exposures[slot.instrument], slot.frictions, units_for(ratios, book)
            if not problem.instruments[slot.instrument].fresh:
                bounded = clip(hedge, -frictions.limit, frictions.limit)
                inputs.append(bounded / slot.size)
                hedge = hedge if problem.has_fresh else bounded
            width: Array = 0.0
            if self.architecture.sizes:
                gamma_left = gamma_left - hedge * own.gamma
                if frictions.cost:
                    greek = "gamma" if problem.instruments[slot.instrument].has_gamma else "vega"
                    risk = step_risks(problem, state, [greek])[greek] * abs(getattr(own, greek)) + 1e-30
                    ratio = clip(frictions.cost * abs(own.value) / risk, 1e-30, 8.0)
                    width = 0.3 * slot.size * exp(xp.log(ratio) / 3)
            rows += [hedge, width, *([slot.size / 4] if frictions.fee else []), own.delta]
            if slot.ratios is not None:
                rows += [ratios.get(name, 0.0) for name in GREEKS]
        return inputs, rows, book._replace(gamma=gamma_left)

    def _stock_rows(self, state: State, book: Exposure, left: Exposure) -> list[Array]:
        size, frictions, start = self.size, self._stock_frictions, self.architecture.start
        step_sd, cost = self._step_sd_and_cost(state)
        centre, gamma = left.delta, left.gamma
        if start is not None:
            if start.tilts_the_book:
                centre = centre + tilt(state, book, start.coefficients)
            width = proportional_width(state, gamma, frictions, size) / start.risk_aversion ** (1 / 3)
        elif self.has_greeks:
            move = clip(gamma * state.forward * step_sd / size, -1.0, 1.0)
            width = size * PRIOR_WIDTH * exp(namespace(move).log(cost / step_sd * move * move + 1e-30) / 3)
        else:
            width = -0.01 * size  # a band that held the flat start would never trade, and so never learn
        if not frictions.fee:
            return [centre, width]
        aversion = 1.5 / (PRIOR_WIDTH**3 * size * state.forward * step_sd)  # the one that the width above implies
        return [centre, width, fee_width(state, gamma, frictions.fee, self.problem.calendar.dt, aversion)]

    def exposure(self, state: State, valuer: Layers) -> Exposure:
        """The book's value and Greeks by its formula, or else by the valuer with these weights."""
        if self.valuer is not None:
            return self.valuer.exposure(valuer, state)
        start = self.architecture.start
        return self.problem.exposure(state, implied=start is not None and start.at_the_money)

    def view(self, state: State, valuer: Layers = (), gate: Layers = ()) -> Array:
        """States (..., n_paths) -> (..., n_rows, n_paths), as arrays or tensors."""
        problem, size = self.problem, self.size
        book, (step_sd, cost) = self.exposure(state, valuer), self._step_sd_and_cost(state)
        at_the_strike = self.valuer is None and problem.book.single_expiry
        unit = size * (state.strike if at_the_strike else state.forward) * (step_sd + cost)
        move = 0.0
        if self.has_greeks:
            move = clip(book.gamma * state.forward * step_sd / size, -1.0, 1.0)
            if not (self.architecture.sizes or self.architecture.start):  # else more is added before the limit applies
                book = book._replace(delta=clip(book.delta, -self._stock_frictions.limit, self._stock_frictions.limit))
        else:
            unit = unit * problem.calendar.n_steps**0.5 / 2
        inputs, rows, left = self._derivative_rows(state, book, valuer) if self.derivatives else ([], [], book)
        if self.stock is not None:
            rows += self._stock_rows(state, book, left)
        pull = [] if self.pull is None else [self.architecture.feedback * state.shares_per_forward / state.forward]
        alive = [] if self.alive is None else [problem.book.claim.alive(state)]
        trust = [] if self.trust is None or self.valuer is None else [self.valuer.trust(gate, state)]
        inputs = [*self._inputs(state, book, move), *inputs]
        return stack([*inputs, book.value, unit, *pull, *alive, *trust, *rows], axis=-2)
