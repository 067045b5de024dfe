"""The specs of a corrected rule, and its guard: the states that it knows from training."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import NoReturn

import numpy as np

from agents.hedger import Rule, unroll
from agents.policies.band.band import Band
from agents.policies.band.spec import BandPolicy, BandSpec
from agents.policies.corrected_rule.features import RuleFeatureMap
from agents.policies.corrected_rule.rules import FittedRule, GreekOptions
from agents.policies.nests import by_step
from agents.rules.greek_hedges import GreekHedge, Looseness
from hedging_env.basics.arrays import Flags, Floats
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

ROUNDING = 1e-3


class GuardedPolicy(BandPolicy):
    def __init__(self, band: Band, weights: Mapping[str, Floats]) -> None:
        super().__init__(band, weights)
        self.has_guard = bool(band.guard)
        if len(band.guard) not in (0, band.n_inputs):
            raise KeyError("guard")

    def _inputs_along(self, scenario: Scenario) -> Floats:
        """What the network is given at every decision: (n_inputs, n_steps * n_paths)."""
        steps, seen = list(by_step(self.features(scenario.state(self.problem)))), []

        def rule(row: int, held: Floats, wealth: Floats) -> Floats:
            seen.append(self.band.inputs(steps[row], held, wealth))
            return self(steps[row], held, wealth)

        unroll(rule, scenario.ledger, scenario.growth, sees_carried=False)
        return np.hstack(seen)

    def input_ranges(self, scenarios: Iterable[Scenario]) -> list[tuple[float, float]]:
        """For the guard. Rare states count too: a cliff is one, and there the network gains most."""
        inputs = np.hstack([self._inputs_along(each.in_float32()) for each in scenarios])
        return [(float(row.min()) - ROUNDING, float(row.max()) + ROUNDING) for row in inputs]

    def in_distribution(self, state: State, held: Floats) -> Flags | bool:
        features = self.features(state)
        features = next(by_step(features)) if features.value.ndim == 2 else features
        return self.band.in_distribution(self.band.inputs(features, held, 0 * held[0]))

    def fallback_share(self, scenarios: Iterable[Scenario]) -> float:
        """With no guard, no network was kept."""
        if not self.has_guard:
            return 1.0
        return 1 - float(np.hstack([self.band.in_distribution(self._inputs_along(each)) for each in scenarios]).mean())


class CorrectedRuleSpec(BandSpec):
    kind: str = "corrected-rule"
    rule: FittedRule
    guard: tuple[tuple[float, float], ...] = ()
    """The range of each of the network's inputs in training. Outside any, the policy is its `rule`."""

    @classmethod
    def for_problem(cls, problem: Problem, hidden: tuple[int, ...]) -> NoReturn:
        raise InputError("this policy corrects a rule that was fitted to real dates; get it from train --chain")

    def band(self, problem: Problem) -> Band:
        return Band(RuleFeatureMap(problem, self, self.rule), self.hidden, self.guard)

    def policy(self, settings: Settings, weights: Mapping[str, Floats]) -> GuardedPolicy:
        return GuardedPolicy(self.band(settings.problem), weights)

    def warnings(self, problem: Problem) -> Iterator[str]:
        if problem.book.claim.vol_at_the_money and problem.book.has_formula and not self.rule.at_the_money:
            yield (
                "this model is from an earlier release, and values the barrier at its strike's volatility; a model "
                "that is trained again uses the one at the money, and hedges better"
            )


class GreekRulePolicy(GuardedPolicy):
    def __init__(self, band: Band, weights: Mapping[str, Floats], settings: Settings, tuned: GreekOptions) -> None:
        super().__init__(band, weights)
        hedge = self._hedge = GreekHedge(settings, tuned.greeks, partial(band.feature_map.exposure, value=self.value))
        hedge.using, hedge.ridge, hedge.sizes = tuned.using, tuned.ridge, list(tuned.sizes)
        hedge.looseness = Looseness(*tuned.looseness)

    def rule(self, state: State) -> Rule:
        return self._hedge.rule(state)


class GreekRuleSpec(CorrectedRuleSpec):
    """A hedge of Greeks that was kept with no correction. A band only comes near it, so the rule itself trades."""

    kind: str = "greek-rule"

    def policy(self, settings: Settings, weights: Mapping[str, Floats]) -> GreekRulePolicy:
        if not isinstance(self.rule.options, GreekOptions):
            raise KeyError("options")
        return GreekRulePolicy(self.band(settings.problem), weights, settings, self.rule.options)
