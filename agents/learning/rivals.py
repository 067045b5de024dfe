"""The classical hedgers of any book. One with no formula first gets a learned value, which alone needs torch."""

from collections.abc import Iterable
from dataclasses import replace

from agents.hedger import Hedger
from agents.policies.scales import VALUER_WIDTHS, hedge_size, sample_of
from agents.policies.valuer import LearnedValue, Valuer
from agents.rules.classical import tuned_rules
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

EFFORT = 1.0
"""Over that which DTSOC gives to its own valuer."""


def learned_value(problem: Problem, seed: int) -> LearnedValue | None:
    """From training paths of its market; None if it has a formula. It sees the volatility where a formula would."""
    if problem.book.has_formula:
        return None
    import torch

    from agents.learning.valuation import fit_on_simulated_paths
    from agents.policies.layers import Perceptrons
    from agents.policies.threads import one_thread

    problem = replace(problem, sees_vol=problem.sees_vol or problem.market.implies_vol)
    valuer = Valuer(problem, hedge_size(sample_of(problem)) or abs(problem.book.quantity), implied=True)
    with torch.random.fork_rng(devices=[]), torch.enable_grad(), one_thread():
        torch.manual_seed(seed)
        body = Perceptrons(valuer.widths(VALUER_WIDTHS)).start_at_zero()
        fit_on_simulated_paths(valuer, body, seed, EFFORT)
    return LearnedValue(valuer, [(weight.numpy(), bias.numpy()) for weight, bias in body.layers])


def classical_hedgers(settings: Settings, seed: int = 0, fit_on: Iterable[Scenario] | None = None) -> dict[str, Hedger]:
    """Return every classical hedger that applies to a problem, by name, and tuned for its objective.

    For a payoff with no formula, they go by a value and Greeks that are learned on simulated paths.

    Args:
        settings: The problem.
        seed: Seeds the paths that they are tuned on.
        fit_on: Scenarios to tune on, in the place of simulated validation paths.
    """
    return tuned_rules(settings, seed, fit_on, learned_value(settings.problem, seed))
