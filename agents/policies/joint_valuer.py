"""The valuer of a claim on several underlyings: a sum of valuers of one, which share a network.

Each takes its delta and gamma along one direction, which is a portfolio of the underlyings. The first directions follow
the level, and are all that a hundred underlyings need. Where there are few, each is a direction too.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.policies.joint_inputs import apart, leads, own_inputs, singled_out
from agents.policies.valuer import Moves, Valuer, expected_variance
from hedging_env.basics.arrays import Array, by_row, clip, mixed, namespace, stack
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.state import Exposure, JointExposure, State
from hedging_env.parts.contracts import exposure_of
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.levels import Worst, variance_of
from hedging_env.parts.underlyings.problem import JointProblem

LOGISTIC = 0.6
"""The scale at which the logistic function is nearest to the normal distribution's."""

SHARES_OF_THE_TIME = (1.0, 0.2, 0.02)
"""Among many underlyings, the directions go by the chance of being the worst after these shares of the time left."""


class Direction(NamedTuple):
    """`state` is that of one underlying which stands for it, whose forward gains `loadings` times the real ones'."""

    state: State
    loadings: Array


class JointValuer(Valuer):
    """Legs that have an underlying of their own go by their formulas, and only the rest is learned."""

    problem: JointProblem

    def __init__(self, problem: JointProblem, size: float) -> None:
        super().__init__(problem, size, implied=True)
        self._one, self._singled_out = Valuer(problem, size), singled_out(problem)
        self._level = problem.underlyings.level
        self._is_shared = not self._singled_out and len(self._level.members) > 1
        self.n_directions = (3 if self._is_shared else 1) + len(self._singled_out)

    def _elasticities(self, state: State) -> list[Array]:
        """Of the directions that follow the level. Many in a basket differ by their betas and their sizes."""
        problem, level, (prices, _, vols) = self.problem, self._level, self.problem.stacked(state)
        shares = SHARES_OF_THE_TIME if self._is_shared and isinstance(level, Worst) else (1.0,)
        widths = (LOGISTIC * apart(problem, share * state.time_left) for share in shares)
        found = [level.elasticities(prices, state.strike, width) for width in widths]
        if not self._is_shared or isinstance(level, Worst):
            return found
        (own,) = found
        betas = vols * mixed(problem.underlyings.of_returns, own * vols) / problem.as_one(state).vol ** 2
        return [own, own * (betas - 1), own * (own / (own * own).sum(0) - 1)]

    def _alone(self, state: State, place: int) -> State:
        """The claim's state if this underlying were its level."""
        (prices, _, vols), name = self.problem.stacked(state), self.problem.underlyings.names[place]
        price, dividend_yield = self._level.scales[place] * prices[place], state.underlyings[name].dividend_yield
        return replace(self.problem.as_one(state), price=price, vol=vols[place], dividend_yield=dividend_yield)

    def directions(self, state: State) -> list[Direction]:
        return state.once(("directions", self), lambda: self._directions(state))

    def _directions(self, state: State) -> list[Direction]:
        one, prices = self.problem.as_one(state), self.problem.stacked(state).prices
        found = [Direction(one, each * one.price / prices) for each in self._elasticities(state)]
        for place in self._singled_out:
            only = by_row(np.arange(len(prices)) == place, prices)
            if isinstance(self._level, Worst):
                found.append(Direction(self._alone(state, place), only * self._level.scales[place]))
            else:
                found.append(Direction(one, only * found[0].loadings))
        return found

    def level(self, state: State) -> Array:
        return self._one.level(self.problem.as_one(state))

    def _inputs(self, state: State) -> Array:
        problem, directions, xp = self.problem, self.directions(state), namespace(state.price)
        one, prices = problem.as_one(state), problem.stacked(state).prices
        rows = [one.price * 0 + clip(3 * xp.log(one.vol / problem.quoted_vol), -3.0, 3.0), *leads(problem, state)]
        tables = [self._one.inputs(one)]
        if isinstance(self._level, Worst) and self._is_shared:  # about how many have a chance
            rows += [-xp.log(xp.amax(each.loadings * prices, 0) / one.price) / 2 for each in directions]
        elif isinstance(self._level, Worst):
            tables += [self._one.inputs(each.state) for each in directions[1:]]
        else:
            rows += [row for place in self._singled_out for row in own_inputs(problem, state, place)]
        return xp.concatenate([*tables, stack(rows, axis=-2)], axis=-2)

    def factors(self, state: State) -> Array:
        """Those of each direction in turn."""
        own = [seen.once(("factors", self), partial(self._one.factors, seen)) for seen, _ in self.directions(state)]
        return namespace(state.price).concatenate(own, axis=-2)

    def n_outputs(self, state: State) -> int:
        return len(self.directions(state)) * self._one.n_outputs(self.problem.as_one(state))

    def greeks(self, outputs: Array, factors: Array) -> Greeks:
        """Delta and gamma have an axis for the directions, before that of the paths."""
        count = self.n_directions
        outputs, factors = (each.reshape(*each.shape[:-2], count, -1, each.shape[-1]) for each in (outputs, factors))
        values, deltas, gammas = self._one.greeks(outputs, factors)
        principals = 0.0 if self._note is None else factors[..., 1:, 2, :].sum(-2)  # each has added it
        return Greeks(values.sum(-2) - principals, deltas, gammas)

    def moves(self, whole: State, state: State) -> list[Moves]:
        problem, parts = self.problem, self.problem.by_underlying.items()
        moves, forwards = np.diff(problem.stacked(whole).forwards, axis=1), problem.stacked(state).forwards
        variances = [expected_variance(part, state.underlyings[name]) + 0 * state.price for name, part in parts]
        risks, found = forwards * stack(variances, 0) ** 0.5, []
        for own, loadings in self.directions(state):
            expected = variance_of(loadings * risks, problem.underlyings.of_returns) + 1e-12 * own.forward**2
            found.append(Moves(own.forward, (loadings * moves).sum(0), expected))
        return found

    def exposure(self, outputs: Array, state: State) -> JointExposure:
        problem, directions = self.problem, self.directions(state)
        value, deltas, gammas = self.greeks(outputs, self.factors(state))
        delta = sum(deltas[..., d, :] * each.loadings for d, each in enumerate(directions))
        gamma = sum(gammas[..., d, :] * each.loadings**2 for d, each in enumerate(directions))
        legs, own = problem.exposure(state, implied=True), []
        for place, (name, part) in enumerate(problem.by_underlying.items()):
            greeks = Greeks(0.0, delta[place], gamma[place])
            learned = exposure_of(greeks, state.underlyings[name], part.market, state.time_left)
            learned = self._while_alive(learned, state)
            own.append(Exposure.total([learned, legs.own[place]]) if part.book.dated else learned)
        return JointExposure.of(self._while_alive(Exposure(value), state).value + legs.value, own)


def valuer_of(problem: Problem, size: float, *, implied: bool = False, yearly_input: bool = False) -> Valuer:
    if isinstance(problem, JointProblem):
        return JointValuer(problem, size)
    return Valuer(problem, size, implied=implied, yearly_input=yearly_input)
