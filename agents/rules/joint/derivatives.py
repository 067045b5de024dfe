"""Derivatives on several underlyings, with the minimum-variance shares against what they leave."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from agents.hedger import Rule
from agents.rules.deltas import Value
from agents.rules.greek_hedges import ratios_using
from agents.rules.hedge_ratios import units_for
from agents.rules.joint.shares import Across, SharesParameters, SharesPlan
from agents.rules.static import UNIT_STEP, period_of, resets_of
from agents.rules.tuning import Trial
from hedging_env.basics.arrays import Floats
from hedging_env.basics.state import State, by_underlying
from hedging_env.parts.instruments.listing import MAX_INSTRUMENTS
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings


class OwnGreeks(Across):
    """Each underlying's derivatives cancel its own `greeks`, as far as the limits allow."""

    def __init__(self, settings: Settings, greeks: Sequence[str]) -> None:
        super().__init__(settings)
        self.greeks = greeks

    @property
    def tuned(self) -> dict[str, float]:
        return {}

    def rule(self, state: State) -> Rule:
        problem, books = self.problem, by_underlying(self.exposure(state))
        hedges: dict[int, Floats] = {}
        for (name, part), book in zip(problem.by_underlying.items(), books, strict=True):
            if part.derivatives:
                own = ratios_using(part, state.underlyings[name], self.greeks, part.derivatives, 0.0, exactly=True)
                for k, ratios in zip(part.derivatives, own, strict=True):
                    hedges[problem.places[name][k]] = units_for(ratios, book)
        return self.shares_rule(self.plan(state), self.parameters, lambda row, _: {k: hedges[k][row] for k in hedges})


class JointStatic(Across):
    """A fixed number of each derivative, which is reset when a leg or a hedge expires, and sold if the claim dies."""

    def __init__(self, settings: Settings, value: Value | None = None) -> None:
        super().__init__(settings, value)
        self._resets = resets_of(self.problem)
        self._held = np.array([self.problem.instruments[k].frictions.start_holding for k in self.problem.derivatives])
        self.trades: Floats = np.zeros((len(self._resets) + 1) * len(self._held))
        """In each derivative, at the start and then at each reset."""

    @staticmethod
    def applies(problem: Problem) -> bool:
        """With more derivatives the search would take too long."""
        return 0 < len(problem.derivatives) <= MAX_INSTRUMENTS

    def _units(self, trades: Floats) -> Floats:
        limits = np.array(self.problem.limits)[list(self.problem.derivatives)]
        return np.asarray((self._held + trades.reshape(-1, len(limits)).cumsum(0)).clip(-limits, limits))

    @property
    def tuned(self) -> dict[str, float]:
        """The units of each derivative at the start, and its shares' parameters."""
        names = (f"{self.problem.instruments[k].prefix}units" for k in self.problem.derivatives)
        return dict(zip(names, self._units(self.trades)[0].tolist(), strict=True)) | super().tuned

    def rule_with(self, plan: SharesPlan, parameters: SharesParameters, more: Floats) -> Rule:
        state, places = plan.state, self.problem.derivatives
        alive = np.broadcast_to(self.problem.book.alive(state), state.price.shape)
        counts, period = self._units(more).astype(state.price.dtype), period_of(state, self._resets)[:, 0]

        def units(row: int, held: Floats) -> dict[int, Floats]:
            return dict(zip(places, np.outer(counts[period[row]], alive[row]), strict=True))

        return self.shares_rule(plan, parameters, units)

    def rule(self, state: State) -> Rule:
        return self.rule_with(self.plan(state), self.parameters, self.trades)

    def _unit_steps(self, trial: Trial[SharesPlan]) -> Floats:
        """Of each derivative, a part of the holding that would add as much risk as the shares leave without it."""

        def errors(trades: Floats) -> Floats:
            return trial.errors(lambda plan: self.rule_with(plan, self.parameters, trades))

        without, steps = errors(self.trades), []
        for place, k in enumerate(self.problem.derivatives):
            frictions, trades = self.problem.instruments[k].frictions, 0 * self.trades
            trades[place] = frictions.limit / 3
            share = UNIT_STEP * without.std() / ((errors(trades) - without).std() + 1e-30)
            steps.append(max(min(share, 1.0) * trades[place], frictions.lot))
        return np.resize(steps, len(self.trades))

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        trial = Trial(self, self.plan, scenarios)
        self.trades = self.search(trial, self.trades, self._unit_steps(trial.rough))
        return self
