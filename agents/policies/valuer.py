"""A network in place of a pricing formula: the book's value, delta and gamma, learned from its cash flows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents.policies.note_inputs import basis
from agents.policies.payoff_inputs import date_inputs, in_total_vols, payoff_inputs
from hedging_env.basics.arrays import Array, Floats, at_least, clip, exp, namespace, stack
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import exposure_of
from hedging_env.parts.markets.volatility import CONSTANT_VOL
from hedging_env.parts.problem import Problem

VALUER_WIDTHS, GATE_WIDTHS = (48, 48, 48), (16, 16)

RARE = 0.15
"""A state is rare where the market's own paths are less than this share as dense as those with exploring starts. With
less, a policy's correction is used where it has had too few paths to learn on."""

RARE_WITHOUT_SHARES = 0.001
"""The same where the stock is not traded. Options alone follow a learned delta poorly, so the correction is needed."""


def blank_state(problem: Problem) -> State:
    """Any one state of the problem, to count inputs with."""
    one = np.ones(1)
    spot, terms = one * problem.market.spot, problem.terms._replace(vol=one * problem.quoted_vol)
    running, extras = problem.book.claim.path_state and spot, dict.fromkeys(problem.extras, one)
    own = {name: blank_state(part) for name, part in problem.by_underlying.items()}
    time_left = one * problem.calendar.dt
    return State.of(problem.calendar, terms, time_left, spot, running=running, extras=extras, underlyings=own)


class Moves(NamedTuple):
    """Of a `forward` that a valuer takes Greeks in: each step's `move`, and the square of it that was `expected`."""

    forward: Array
    move: Array
    expected: Array


def expected_variance(problem: Problem, state: State) -> Array:
    """Of the step's log return. Heston's volatility can be 0 now, and yet not over the whole step."""
    latent = problem.market.latent_vol or CONSTANT_VOL
    return latent.expected_variance(problem.calendar.dt_at(state.time_left), state.vol)


def clock_inputs(problem: Problem, state: State) -> list[Array]:
    """Moneyness in standard deviations, and the time left on a slow scale and a fast one."""
    dt = problem.calendar.dt
    return [
        in_total_vols(namespace(state.price).log(state.forward / state.strike), state.total_vol),
        2 * at_least(state.time_left / problem.longest.years, 0.0) ** 0.5 - 1,
        2 * (dt / at_least(state.time_left, dt)) ** 0.5 - 1,
    ]


def feature_inputs(problem: Problem, state: State) -> list[Array]:
    values = ((feature.definition.is_vol, state.extras[feature.name]) for feature in problem.features)
    return [value / problem.quoted_vol - 1 if is_vol else value for is_vol, value in values]


class Valuer:
    """Inputs and outputs in units that follow the problem, whatever its prices, horizon and rates.

    With `implied` it measures distances by the implied volatility, which unlike a latent one is never near 0.

    A note's value is its principal, plus what the network gives, plus the options of its `basis`. The network gives the
    size of each of those, which changes slowly where the value itself is steep.
    """

    n_directions = 1
    """Those that it takes a delta and a gamma along."""

    def __init__(self, problem: Problem, size: float, *, implied: bool = False, yearly_input: bool = False) -> None:
        self.problem, self.size, self._note = problem, size, problem.book.note
        self.goes_by_implied_vol, self._yearly_input = implied or self._note is not None, yearly_input
        self._total_vol = problem.quoted_vol * problem.longest.years**0.5

    def level(self, state: State) -> Array:
        """How far the price is from where it was expected to be, in standard deviations of the whole horizon."""
        market, calendar = self.problem.market, self.problem.longest
        expected = market.price_drift(calendar) * (calendar.years - state.time_left)
        return (namespace(state.price).log(state.price / market.spot) - expected) / self._total_vol

    def _seen(self, state: State) -> State:
        return self.problem.implied(state) if self.goes_by_implied_vol else state

    def inputs(self, state: State) -> Array:
        return state.once((self,), lambda: self._inputs(state))

    def _inputs(self, state: State) -> Array:
        problem, xp, state = self.problem, namespace(state.price), self._seen(state)
        rows = [*clock_inputs(problem, state), 2 * self.level(state), *feature_inputs(problem, state)]
        if state.running is not None:
            lead = (state.running - state.price) / (abs(state.running) + state.price)
            rows += [4 * lead / min(self._total_vol, 1.0), clip(lead / state.total_vol, -2.0, 2.0)]
            rows.append(xp.tanh((state.running / problem.market.spot - 1) / (2 * self._total_vol)) * 2)
        rows += payoff_inputs(problem.book.claim, state, problem.calendar.watched) or []
        if not self._yearly_input:
            rows += date_inputs(problem.book.claim, state, problem.calendar.watched)
        elif problem.longest.years > 1.5:
            elapsed = problem.longest.years - state.time_left + problem.calendar.dt / 2
            rows.append(2 * (elapsed - xp.floor(elapsed)) - 1)
        if problem.vol_varies:
            rows.append(clip(xp.log(state.vol / problem.quoted_vol + 0 * state.price), -2.0, 2.0))
        if problem.strike_varies:
            rows += [(state.strike / problem.strike - 1) / self._total_vol, state.sign]
        return stack(rows, axis=-2)

    def widths(self, hidden: Sequence[int], n_outputs: int | None = None) -> list[int]:
        """Of its network's layers, or of the gate's."""
        state = blank_state(self.problem)
        return [len(self.inputs(state)), *hidden, n_outputs or self.n_outputs(state)]

    def n_outputs(self, state: State) -> int:
        return max(len(self.factors(state)), 3)

    def moves(self, whole: State, state: State) -> list[Moves]:
        """Along episodes with every date. `state` lacks the last."""
        expected = state.forward**2 * expected_variance(self.problem, state)
        return [Moves(state.forward, np.diff(whole.forward, axis=0), expected)]

    def factors(self, state: State) -> Array:
        """The units of value and of gamma. For a note, then its principal, and the three Greeks of each option."""
        cash = self.size * min(self._total_vol, 1.0) * state.forward
        seen, book, calendar = self._seen(state), self.problem.book, self.problem.calendar
        total_vol = seen.vol * at_least(state.time_left, calendar.dt) ** 0.5
        rows = [cash, self.size / (state.forward * total_vol)]
        if self._note is not None:
            rows.append(book.quantity * self._note.sheet.notional * exp(state.rate * state.time_left))
            options = basis(self._note, seen, calendar.watched, calendar.dt_at(state.time_left))
            rows += [cash * greek for option in options for greek in option]
        return stack(rows, axis=-2)

    def greeks(self, outputs: Array, factors: Array) -> Greeks:
        value, delta, gamma = (outputs[..., row, :] for row in range(3))
        greeks = [factors[..., 0, :] * value, self.size * delta, factors[..., 1, :] * gamma]
        if self._note is not None:
            parts = outputs[..., 3:, :] * factors[..., 3:, :]
            greeks = [own + parts[..., order::3, :].sum(-2) for order, own in enumerate(greeks)]
            greeks[0] = greeks[0] + factors[..., 2, :]
        return Greeks(*greeks)

    def slopes(self, factors: Floats) -> tuple[Floats, Floats]:
        """For a note, `greeks` as a linear form: slopes (..., n_directions, n_terms, 3, n_paths) and the principal."""
        terms = factors.reshape(*factors.shape[:-2], self.n_directions, -1, 3, factors.shape[-1]).copy()
        principal, first = terms[..., 0, 0, 2, :].copy(), terms[..., 0, :, :]
        first[..., 2, :], first[..., 1, :] = first[..., 1, :], self.size
        return terms, principal

    def exposure(self, outputs: Array, state: State) -> Exposure:
        """Of the whole book. Clients' orders come with their own."""
        problem = self.problem
        learned = exposure_of(self.greeks(outputs, self.factors(state)), state, problem.market, state.time_left)
        learned = self._while_alive(learned, state)
        return learned if state.orders is None else Exposure.total([learned, state.orders])

    def _while_alive(self, learned: Exposure, state: State) -> Exposure:
        if (end := self.problem.book.claim.termination) is None or not end.closes_its_hedge:
            return learned
        ended = learned.times(end.alive(state))
        return ended if self._note else ended._replace(value=learned.value)  # a note's is learned only while it lives


@dataclass(frozen=True, eq=False)
class LearnedValue:
    """A valuer with its network, in NumPy or torch: what hedgers go by where there is no formula."""

    valuer: Valuer
    network: Callable[[Array], Array]
    gate: Callable[[Array], Array] | None = None
    """It gives the log of the ratio that `RARE` bounds."""

    def __call__(self, state: State) -> Exposure:
        return state.once((self,), lambda: self.valuer.exposure(self.network(self.valuer.inputs(state)), state))

    def trust(self, state: State) -> Array:
        """1 in usual states, and down to 0 in rare ones. None with no gate."""
        if self.gate is None:
            return None
        rare = RARE_WITHOUT_SHARES if self.valuer.problem.stock is None else RARE
        return exp(clip(self.gate(self.valuer.inputs(state))[..., 0, :] - math.log(rare), -30.0, 0.0))
