"""What the band policy sees of several underlyings. Each has the prior hedge that it would have alone."""

from functools import cached_property

import numpy as np

from agents.policies.band.features import BandScales, FeatureMap, Features, PriorBand, Slot
from agents.policies.joint_inputs import leads, own_inputs
from agents.policies.payoff_inputs import payoff_inputs
from agents.policies.valuer import LearnedValue, blank_state, clock_inputs, feature_inputs
from hedging_env.basics.arrays import Array, Floats, clip, namespace, stack
from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.underlyings.market import FEW, SAME
from hedging_env.parts.underlyings.problem import JointProblem


def feedback_of(problem: JointProblem) -> tuple[Floats, float]:
    """solve(E[X X'], E[X]) for the stocks' excess returns X over a step; and the horizon's squared Sharpe ratio."""
    underlyings, calendar, traded = problem.underlyings, problem.calendar, list(problem.traded)
    means = np.array([underlyings.members[place].market.drift - calendar.rate for place in traded]) * calendar.dt
    covariance = (underlyings.of_returns * np.outer(underlyings.vols, underlyings.vols))[np.ix_(traded, traded)]
    feedback = np.linalg.pinv(covariance * calendar.dt + np.outer(means, means), SAME, hermitian=True) @ means
    return feedback, float(feedback @ means * calendar.n_steps)


class JointFeatureMap(FeatureMap):
    """The stocks start from the minimum-variance hedge across the underlyings."""

    problem: JointProblem

    @cached_property
    def _parts(self) -> list[FeatureMap]:
        """Of each underlying's own problem."""
        problem, sizes, parts = self.problem, {slot.instrument: slot.size for slot in self.derivatives}, []
        for (name, part), size in zip(problem.by_underlying.items(), problem.shares_needed(self.size), strict=True):
            own = [sizes[k] for k in problem.places[name] if k in sizes]
            parts.append(FeatureMap(part, BandScales(size=size, sizes=own)))
        return parts

    @cached_property
    def _feedback(self) -> dict[int, float]:
        """By the place of each traded underlying."""
        feedback = self.scales.feedback * feedback_of(self.problem)[0]
        return dict(zip(self.problem.traded, feedback.tolist(), strict=True))

    def _stocks(self) -> list[Slot]:
        problem, slots = self.problem, []
        for k, place in zip(problem.stocks, problem.traded, strict=True):
            hedges = tuple(j for j in problem.derivatives if problem.owners[j] == place)
            slots.append(Slot(k, problem.instruments[k].frictions, self._parts[place].size, hedges))
        return slots

    def _n_own_inputs(self) -> int:
        return len(self._joint_inputs(blank_state(self.problem), [Exposure()] * len(self._parts)))

    def _joint_inputs(self, state: State, books: list[Exposure]) -> list[Array]:
        problem, one, own_states = self.problem, self.problem.as_one(state), state.underlyings.values()
        in_cash = sum(abs(book.delta) * own.price for book, own in zip(books, own_states, strict=True))
        moves = [part.gamma_input(own, book) for part, own, book in zip(self._parts, own_states, books, strict=True)]
        inputs = [*clock_inputs(problem, one), in_cash / (self.size * one.price), 5 * sum(moves) / len(moves)]
        inputs += [] if self.valuer is None else [self.valuer.level(state)]
        inputs += [*(payoff_inputs(problem.book.claim, one, problem.calendar.watched) or []), *leads(problem, state)]
        if problem.vol_varies:
            inputs.append(clip(namespace(one.price).log(one.vol / problem.quoted_vol + 0 * one.price), -2.0, 2.0))
        for place, part in enumerate(self._parts if len(self._parts) <= FEW else ()):
            inputs += [books[place].delta / part.size, 5 * moves[place], *own_inputs(problem, state, place)]
        return inputs + feature_inputs(problem, state)

    def columns(self, state: State, value: LearnedValue | None) -> Features:
        problem, whole = self.problem, self.exposure(state, value)
        books, states = by_underlying(whole), list(state.underlyings.values())
        inputs, priors, deltas, gammas = self._joint_inputs(state, books), [], [], []
        for part, own, book in zip(self._parts, states, books, strict=True):
            more, of_derivatives, left = part.derivatives_of(own, book, value)
            is_proxied = part.problem.stock is None  # else the policy itself takes the derivatives' deltas off
            deltas.append(book.delta - sum(each.centre * each.delta for each in of_derivatives if is_proxied))
            gammas.append(left.gamma)
            priors.append(of_derivatives)
            inputs += more
        across = zip(*problem.across(problem.risks(state), stack(deltas, 0), stack(gammas, 0)), strict=True)
        hedges = {place: Exposure(0.0, *greeks) for place, greeks in zip(problem.traded, across, strict=True)}
        bands: dict[int, PriorBand] = {}
        for place, (part, places) in enumerate(zip(self._parts, problem.places.values(), strict=True)):
            left = hedges.get(place, Exposure(gamma=gammas[place]))
            own_bands = part.bands(states[place], books[place], left, priors[place], self._feedback.get(place, 0.0))
            bands |= {places[k]: band for k, band in own_bands.items()}
        one = problem.as_one(state)
        unit = self.size * one.forward * sum(self._step_sd_and_cost(one))
        return self._features(state, value, inputs, whole.value, unit, bands)
