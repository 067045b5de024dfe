"""What training on a chain keeps: the best rule, or a share of the network's correction."""

from typing import NamedTuple

import numpy as np

from agents.hedger import Hedger
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Floats
from hedging_lab.backtests.base import MIN_LIVES
from hedging_lab.backtests.windows import Windows

SHARES = (0.25, 0.5, 0.75, 1.0)
"""Of the network's correction to the rule that it starts from."""

AMONG_MANY = 2.0
"""Standard errors by which a rule must beat the first where options are traded, and so the rules are many."""


class Choice(NamedTuple):
    """The `share` of the network's correction to the `rule`, which at 0 leaves that rule. The note says why."""

    share: float
    rule: str
    note: str


def shrunk(model: LearnedHedger, share: float) -> LearnedHedger:
    """The network's last layer times `share`. At 0 it is the rule that it starts from."""
    manifest, weights, _ = model.contents
    last = len(manifest.architecture.hidden)
    scaled = {name: share * weights[name] for name in (f"network/body.weights.{last}", f"network/body.biases.{last}")}
    return LearnedHedger(model.settings, model.contents._replace(weights=weights | scaled))


def errors_on(windows: Windows, hedger: Hedger) -> Floats:
    return np.concatenate([hedger.account(scenario).errors for scenario in windows.scenarios()])


def _is_proven(errors: Floats, classical: Floats, held_out: Windows, margin: float = 1.0) -> bool:
    """Whether the objective is lower by `margin` standard errors, and losses are no larger."""
    objective, lives = held_out.problem.objective, held_out.uncertainty.pairs
    error = lives.error(lives.figures(objective, classical) - lives.figures(objective, errors))
    lower = objective(classical) - objective(errors) > margin * error
    return bool(lower and np.mean(np.maximum(errors, 0) ** 2) <= np.mean(np.maximum(classical, 0) ** 2))


def best_rule(held_out: Windows, rules: dict[str, Floats]) -> str:
    """A few lives would pick a lucky rule, so any other must be proven against the first."""
    first, *others = rules if held_out.n_lives >= MIN_LIVES else list(rules)[:1]
    margin = AMONG_MANY if held_out.problem.derivatives else 1.0
    proven = (name for name in others if _is_proven(rules[name], rules[first], held_out, margin))
    return min([first, *proven], key=lambda name: held_out.problem.objective(rules[name]))


def choose(held_out: Windows, rules: dict[str, Floats], by_share: dict[float, Floats]) -> Choice:
    """From errors on dates that nothing was fitted on. The network corrects the first rule.

    It must lead every rule, and be proven against the one that would else be kept.
    """
    objective = held_out.problem.objective
    ranked = sorted(rules, key=lambda name: objective(rules[name]))
    classical, start, kept = rules[ranked[0]], next(iter(rules)), best_rule(held_out, rules)

    def against(errors: Floats, reference: Floats) -> str:
        return f"{(objective(errors) - objective(reference)) / (abs(objective(reference)) or np.nan):+.1%}"

    dates = f"on the held-out dates {held_out.first} to {held_out.last}"
    leading = [share for share, errors in by_share.items() if objective(errors) < objective(classical)]
    if passed := [share for share in leading if _is_proven(by_share[share], rules[kept], held_out)]:
        share = min(passed, key=lambda each: objective(by_share[each]))
        evidence = f"it changed the objective of the best rule, {ranked[0]}, by {against(by_share[share], classical)}"
        return Choice(share, start, f"kept {share:.0%} of the network's correction to {start}: {dates} {evidence}")
    network = "there are too few dates to test a network"
    if by_share:
        best = min(by_share.values(), key=objective)
        network = f"the network did not prove better, changing the best rule's by {against(best, classical)} at best"
    runner_up = next(name for name in ranked if name != kept)
    ranking = f"its objective was {against(rules[kept], rules[runner_up])} from that of {runner_up}"
    luck = ", which may be luck" * (kept != ranked[0])
    return Choice(0.0, kept, f"kept the classical hedge, {kept}: {dates} {ranking}{luck}, and {network}")
