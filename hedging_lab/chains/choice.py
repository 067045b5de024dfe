"""What training on a chain keeps: plain delta, the minimum-variance hedge, or a share of the network's correction."""

from typing import NamedTuple

import numpy as np

from agents.hedger import Hedger
from agents.storage.learned import LearnedHedger
from hedging_env.arrays import Floats
from hedging_lab.windows import Windows

SHARES = (0.25, 0.5, 0.75, 1.0)
"""Of the network's correction to min-variance."""


class Choice(NamedTuple):
    """A `share` of 0 leaves a classical hedge: min-variance, or `plain_delta`. The note says why."""

    share: float
    plain_delta: bool
    note: str


def shrunk(model: LearnedHedger, share: float) -> LearnedHedger:
    """The network's last layer times `share`. At 0 it is the classical hedge."""
    manifest, weights, _ = model.contents
    last = len(manifest.architecture.hidden)
    scaled = {name: share * weights[name] for name in (f"network/body.weights.{last}", f"network/body.biases.{last}")}
    return LearnedHedger(model.settings, model.contents._replace(weights=weights | scaled))


def errors_on(windows: Windows, hedger: Hedger) -> Floats:
    return np.concatenate([hedger.account(scenario).errors for scenario in windows.scenarios()])


def _is_proven(errors: Floats, classical: Floats, held_out: Windows) -> bool:
    """Whether the objective is lower by a standard error, and losses are no larger."""
    objective, lives = held_out.problem.objective, held_out.uncertainty.pairs
    error = lives.error(lives.figures(objective, classical) - lives.figures(objective, errors))
    lower = objective(classical) - objective(errors) > error
    return bool(lower and np.mean(np.maximum(errors, 0) ** 2) <= np.mean(np.maximum(classical, 0) ** 2))


def choose(held_out: Windows, delta: Floats, min_variance: Floats, by_share: dict[float, Floats]) -> Choice:
    """From the errors on dates that nothing was fitted on. The network must prove itself against the better rule."""
    objective = held_out.problem.objective
    plain_delta = bool(objective(delta) < objective(min_variance))
    name, classical = ("plain delta", delta) if plain_delta else ("min-variance", min_variance)

    def against(errors: Floats, reference: Floats) -> str:
        return f"{(objective(errors) - objective(reference)) / (abs(objective(reference)) or np.nan):+.1%}"

    dates = f"on the held-out dates {held_out.first} to {held_out.last}"
    if passed := [share for share, errors in by_share.items() if _is_proven(errors, classical, held_out)]:
        share = min(passed, key=lambda each: objective(by_share[each]))
        evidence = f"{dates} it changed {name}'s objective by {against(by_share[share], classical)}"
        return Choice(share, False, f"kept {share:.0%} of the network's correction to min-variance: {evidence}")
    network = "there are too few dates to test a network"
    if by_share:
        best = min(by_share.values(), key=objective)
        network = f"the network did not prove better, changing the better one's by {against(best, classical)} at best"
    rules = f"min-variance changed plain delta's objective by {against(min_variance, delta)}"
    return Choice(0.0, plain_delta, f"kept the classical hedge, {name}: {dates} {rules}, and {network}")
