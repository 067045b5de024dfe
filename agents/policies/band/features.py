"""What the band policy sees: the state in the book's own units, and a prior hedge to start from."""

from typing import Any, NamedTuple

from pydantic import PositiveFloat

from agents.policies.joint_valuer import valuer_of
from agents.policies.nests import Packing, packed
from agents.policies.payoff_inputs import payoff_inputs
from agents.policies.spec import Widths
from agents.policies.valuer import LearnedValue, blank_state, clock_inputs, feature_inputs
from agents.rules.bands import fee_width
from agents.rules.hedge_ratios import GREEKS, hedge_ratios, step_risks, units_for
from hedging_env.basics.arrays import Array, clip, exp, namespace
from hedging_env.basics.checked import Checked
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.ledger import Frictions
from hedging_env.parts.problem import Problem

PRIOR_WIDTH = 0.5
"""The stock's starting half-width over (cost ratio * delta move^2)^(1/3), Whalley and Wilmott's law."""

RIDGE, FLOOR = 0.01, 0.15
"""The starting hedge gives up a little of its fit for smaller holdings; see `hedge_ratios`. The floor is in
units of one at-the-money option's risk, and keeps it from loading up on an option that has next to none."""


class BandScales(Checked):
    """What the features need beside the problem."""

    size: PositiveFloat = 1.0
    """The scale of the hedge in shares."""
    sizes: tuple[PositiveFloat, ...] = ()
    """The scale of each derivative's holding."""
    valuer: Widths | None = None
    """Hidden widths of the network that stands in for a pricing formula."""
    gate: Widths | None = None
    """Hidden widths of the network that fades the policy's correction out in rare states. It needs a valuer."""
    yearly_input: bool = False
    """The valuer is that of a checkpoint up to format 5, which took a long payoff's dates for yearly ones."""
    implied: bool = False
    """The valuer goes by the implied volatility in the place of a latent one, as that of the rules does."""
    feedback: float = 0.0
    """E[X] / E[X^2] of a step's return: a quadratic hedger holds this many times its shortfall in extra stock.

    With several underlyings each stock's follows from the market, and this is a factor on those.
    """

    @property
    def scales(self) -> dict[str, Any]:
        """As `RLQHPolicy` takes them. It has no feedback."""
        return self.model_dump(include={"size", "sizes", "valuer", "gate", "yearly_input", "implied"})


class Slot(NamedTuple):
    """An instrument's place in the problem's list, its terms, and the scale of its holding."""

    instrument: int
    frictions: Frictions
    size: float
    hedges: tuple[int, ...] | None = None
    """For a stock, the places of the derivatives whose delta is left to it."""

    @property
    def is_stock(self) -> bool:
        return self.hedges is not None


class PriorBand(NamedTuple):
    """One instrument's band before the network moves it. What the instrument lacks is None."""

    centre: Array
    width: Array
    fee_width: Array = None
    """How far past the band a trade becomes worth its fee."""
    delta: Array = None
    """Of one unit of a derivative."""
    ratios: Array = None
    """Units to shed for each unit of carried delta, gamma and vega."""
    inertia: Array = None
    """What the centre gains for each unit that is held of each derivative."""
    pull: Array = None
    """With `feedback`, the shares to add for each unit that wealth falls short of the value."""


class Features(NamedTuple):
    """All that the policy needs of the path. Each is (..., n_paths), or (..., n_rows, n_paths) if it has several."""

    inputs: Array
    """Those of the network that trading does not change."""
    value: Array
    unit: Array
    """Of cash: about what the book gains or loses in a step."""
    bands: dict[int, PriorBand]
    """By the instrument's place."""
    alive: Array = None
    """If the claim closes its hedge."""
    trust: Array = None
    """With a gate, the share of the network's correction to use."""


def starting_ratios(problem: Problem, state: State, exposures: list[Exposure]) -> list[dict[str, Array]]:
    """The derivatives' hedge that leaves the least risk over a step, given what moves in this market."""
    greeks = ["delta"] * (problem.stock is None) + ["gamma"] + ["vega"] * (problem.market.latent_vol is not None)
    if not problem.trades_gamma:
        greeks.remove("gamma")
    calendar = problem.calendar
    option_risk = 0.28 * problem.market.spot * problem.quoted_vol * calendar.dt / calendar.years**0.5
    return hedge_ratios(problem, exposures, step_risks(problem, state, greeks), RIDGE, FLOOR * option_risk)


class FeatureMap:
    """Turns states into `Features`. The prior hedge is the one with the least risk over a step."""

    inputs_per_derivative = 1
    """Of those that are held."""
    has_inertia = False
    """Whether a `PriorBand` may have that."""

    def __init__(self, problem: Problem, scales: BandScales) -> None:
        self.problem, self.scales, self.size = problem, scales, scales.size
        form = {"implied": scales.implied, "yearly_input": scales.yearly_input}
        self.valuer = None if scales.valuer is None else valuer_of(problem, self.size, **form)
        self.has_greeks = problem.book.has_formula or self.valuer is not None
        sizes = dict(zip(problem.derivatives, scales.sizes, strict=False))
        self.derivatives = [
            Slot(k, problem.instruments[k].frictions, sizes.get(k, self.size)) for k in problem.derivatives
        ]
        self.slots = [*self._stocks(), *self.derivatives]
        held_derivatives = sum(not problem.instruments[k].fresh for k in problem.derivatives)
        self.n_inputs = self._n_own_inputs() + self.inputs_per_derivative * held_derivatives

    def _stocks(self) -> list[Slot]:
        problem = self.problem
        return [Slot(k, problem.instruments[k].frictions, self.size, problem.derivatives) for k in problem.stocks]

    def _n_own_inputs(self) -> int:
        return len(self._inputs(blank_state(self.problem), Exposure(), 0.0))

    def widths(self) -> dict[str, list[int]]:
        """Of the layers of the "valuer" and the "gate", where it has those."""
        if self.valuer is None:
            return {}
        hidden = {"valuer": (self.scales.valuer, None), "gate": (self.scales.gate, 1)}
        return {name: self.valuer.widths(each, n_outputs) for name, (each, n_outputs) in hidden.items() if each}

    def is_free(self, slot: Slot) -> bool:
        """Whether it costs nothing to trade, on any path."""
        return slot.frictions.is_free and not (slot.is_stock and self.problem.ranges.cost)

    @property
    def _stock_frictions(self) -> Frictions:
        stock = self.problem.stock
        return Frictions(1e30) if stock is None else self.problem.instruments[stock].frictions

    def _step_sd_and_cost(self, state: State) -> tuple[Array, Array]:
        return state.vol * self.problem.calendar.dt**0.5, state.cost + self._stock_frictions.impact * self.size / 4

    def _inputs(self, state: State, book: Exposure, move: Array) -> list[Array]:
        problem, xp = self.problem, namespace(state.price)
        total_vol = state.vol * problem.longest.years**0.5
        inputs = clock_inputs(problem, state)
        if self.valuer is not None:
            inputs.append(self.valuer.level(state))
        if self.has_greeks:
            inputs += [book.delta / self.size, 5 * move]
        else:
            inputs.append(xp.log(state.forward / state.strike) / total_vol)
        if (of_the_payoff := payoff_inputs(problem.book.claim, state, problem.calendar.watched)) is not None:
            inputs += of_the_payoff
        elif state.running is not None:
            lead = (state.running / state.price - 1) / total_vol
            inputs.append(lead if self.valuer is None else clip(lead, -4.0, 4.0))
        if problem.vol_varies:
            inputs.append(clip(namespace(state.vol).log(state.vol / problem.quoted_vol), -2.0, 2.0))
        if problem.vol_varies or problem.cost_varies:
            step_sd, cost = self._step_sd_and_cost(state)
            inputs.append(3 * (cost / (cost + step_sd)) ** 0.5 - 1)
        return inputs + feature_inputs(problem, state)

    def _hedge_ratios(self, state: State, exposures: list[Exposure]) -> list[dict[str, Array]]:
        return starting_ratios(self.problem, state, exposures)

    def _derivative_width(self, slot: Slot, state: State, own: Exposure) -> Array:
        if not slot.frictions.cost:
            return 0.0
        greek = "gamma" if self.problem.instruments[slot.instrument].has_gamma else "vega"
        risk = step_risks(self.problem, state, [greek])[greek] * abs(getattr(own, greek)) + 1e-30
        ratio = clip(slot.frictions.cost * abs(own.value) / risk, 1e-30, 8.0)
        return 0.3 * slot.size * exp(namespace(state.price).log(ratio) / 3)

    def _derivatives(
        self, state: State, book: Exposure, value: LearnedValue | None
    ) -> tuple[list[Array], list[PriorBand], Exposure]:
        """Their inputs and bands; and for the stock, the book's delta and the gamma that they leave."""
        problem, exposures = self.problem, self.problem.instrument_exposures(state)
        inputs, bands, gamma_left = [], [], book.gamma
        for slot, ratios in zip(self.derivatives, self._hedge_ratios(state, exposures), strict=True):
            own, limit, hedge = exposures[slot.instrument], slot.frictions.limit, units_for(ratios, book)
            if not problem.instruments[slot.instrument].fresh:
                bounded = clip(hedge, -limit, limit)
                inputs.append(bounded / slot.size)
                hedge = hedge if problem.has_fresh else bounded
            gamma_left = gamma_left - hedge * own.gamma
            per_carried = [ratios.get(name, 0.0) for name in GREEKS] if problem.has_fresh else None
            bands.append(PriorBand(hedge, self._derivative_width(slot, state, own), None, own.delta, per_carried))
        return inputs, bands, book._replace(gamma=gamma_left)

    def _stock(self, state: State, book: Exposure, left: Exposure) -> PriorBand:
        if not self.has_greeks:  # a band that held the flat start would never trade, and so never learn
            return PriorBand(left.delta, -0.01 * self.size)
        step_sd, cost = self._step_sd_and_cost(state)
        move = self.gamma_input(state, left)
        width = self.size * PRIOR_WIDTH * exp(namespace(move).log(cost / step_sd * move * move + 1e-30) / 3)
        return PriorBand(left.delta, width)

    def _fee_width(self, slot: Slot, state: State, gamma: Array) -> Array:
        if not slot.is_stock:
            return slot.size / 4
        step_sd = self._step_sd_and_cost(state)[0]
        aversion = 1.5 / (PRIOR_WIDTH**3 * self.size * state.forward * step_sd)  # the one that its width implies
        return fee_width(state, gamma, slot.frictions.fee, self.problem.calendar.dt, aversion)

    def _within_the_limit(self, delta: Array) -> Array:
        """With derivatives, more is added before the limit applies."""
        return delta if self.scales.sizes else clip(delta, -self._stock_frictions.limit, self._stock_frictions.limit)

    def exposure(self, state: State, value: LearnedValue | None) -> Exposure:
        """The book's value and Greeks: the learned ones, or else by its formula."""
        return self.problem.exposure(state) if value is None else value(state)

    def gamma_input(self, state: State, book: Exposure) -> Array:
        """How far delta moves in a step, over the size of the hedge."""
        return clip(book.gamma * state.forward * self._step_sd_and_cost(state)[0] / self.size, -1.0, 1.0)

    def derivatives_of(
        self, state: State, book: Exposure, value: LearnedValue | None
    ) -> tuple[list[Array], list[PriorBand], Exposure]:
        return self._derivatives(state, book, value) if self.derivatives else ([], [], book)

    def bands(
        self, state: State, book: Exposure, left: Exposure, of_derivatives: list[PriorBand], feedback: float
    ) -> dict[int, PriorBand]:
        """Those of the derivatives, with the stock's and with the widths for fees."""
        bands = dict(zip(self.problem.derivatives, of_derivatives, strict=True))
        if (stock := self.problem.stock) is not None:
            pull = feedback * state.shares_per_forward / state.forward if feedback else None
            bands[stock] = self._stock(state, book, left)._replace(pull=pull)
        for k, slot in ((slot.instrument, slot) for slot in self.slots if slot.frictions.fee):
            bands[k] = bands[k]._replace(fee_width=self._fee_width(slot, state, left.gamma))
        return bands

    def _features(
        self,
        state: State,
        value: LearnedValue | None,
        inputs: list[Array],
        owed: Array,
        unit: Array,
        bands: dict[int, PriorBand],
    ) -> Features:
        alive = self.problem.book.alive(state) if self.problem.book.closes_its_hedge else None
        return Features(inputs, owed, unit, bands, alive, trust=None if value is None else value.trust(state))

    def columns(self, state: State, value: LearnedValue | None) -> Features:
        """Before they are `packed`: numbers and arrays that broadcast, in lists where there are several."""
        problem, size = self.problem, self.size
        book, (step_sd, cost) = self.exposure(state, value), self._step_sd_and_cost(state)
        at_the_strike = value is None and problem.book.single_expiry
        unit, move = size * (state.strike if at_the_strike else state.forward) * (step_sd + cost), 0.0
        if self.has_greeks:
            move = self.gamma_input(state, book)
            book = book._replace(delta=self._within_the_limit(book.delta))
        else:
            unit = unit * problem.calendar.n_steps**0.5 / 2
        inputs, of_derivatives, left = self.derivatives_of(state, book, value)
        bands = self.bands(state, book, left, of_derivatives, self.scales.feedback)
        return self._features(state, value, [*self._inputs(state, book, move), *inputs], book.value, unit, bands)

    def __call__(self, state: State, value: LearnedValue | None) -> Features:
        """For arrays or tensors."""
        columns = self.columns(state, value)
        return Packing(columns).unpack(packed(columns))
