"""The classical hedgers of any book. One with no formula first gets a learned value, which alone needs torch."""

from collections.abc import Iterable
from dataclasses import replace

from agents.hedger import Hedger
from agents.policies.joint_valuer import valuer_of
from agents.policies.scales import hedge_size, sample_of
from agents.policies.valuer import VALUER_WIDTHS, LearnedValue
from agents.rules.baselines import checked_effort, tuned_rules
from agents.storage.learned import LearnedHedger
from hedging_env.basics.parallel import on_threads, together
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import fill_caches
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

_OF_A_VALUE = "calendar", "market", "book", "ranges", "features", "observes_vol"
"""What a learned value depends on, of a problem."""


def _as_rules_see(problem: Problem) -> Problem:
    """With the volatility, where a formula would see it."""
    return replace(problem, sees_vol=problem.sees_vol or problem.has_smile)


def value_to_share(model: Hedger, problem: Problem, effort: float) -> LearnedValue | None:
    """A model's own, if `learned_value` would only learn the same again from another seed, and with no more effort."""
    if not isinstance(model, LearnedHedger) or (value := model.value) is None:
        return None
    if problem.runs_custom_code:  # it may read a variable that has changed since
        return None
    own, wanted = model.problem, _as_rules_see(problem)
    if own.has_smile and not value.valuer.goes_by_implied_vol:
        return None
    is_alike = all(getattr(own, key) == getattr(wanted, key) for key in _OF_A_VALUE)
    return value if is_alike and (model.manifest.value_effort or 0) >= effort else None


def learned_value(problem: Problem, seed: int, effort: float = 1.0) -> LearnedValue | None:
    """From training paths of its market; None if it has a formula."""
    if problem.book.has_formula:
        return None
    import torch

    from agents.learning.valuation import fit_on_simulated_paths
    from agents.policies.layers import TwinMLP
    from agents.policies.threads import one_torch_thread

    problem = _as_rules_see(problem)
    valuer = valuer_of(problem, hedge_size(sample_of(problem)) or problem.book.size, implied=True)
    with torch.random.fork_rng(devices=[]), one_torch_thread(), on_threads(serial=problem.runs_custom_code):
        torch.manual_seed(seed)
        body = TwinMLP(valuer.widths(VALUER_WIDTHS))
        together(lambda: fit_on_simulated_paths(valuer, body, seed, effort), lambda: fill_caches(problem))
    return LearnedValue(valuer, body.on_arrays())


def classical_hedgers(
    settings: Settings, seed: int = 0, fit_on: Iterable[Scenario] | None = None, *, effort: float = 1.0
) -> dict[str, Hedger]:
    """Return every classical hedger that applies to a problem, by name, and tuned for its objective.

    For a payoff with no formula, they go by a value and Greeks that are learned on simulated paths.

    Args:
        settings: The problem.
        seed: Seeds the paths that they are tuned on.
        fit_on: Scenarios to tune on, in the place of simulated validation paths.
        effort: A factor on the paths that they are tuned on, and on the training of a learned value. Less than 1 is
            quicker, and gives weaker rules.
    """
    with on_threads(serial=settings.problem.runs_custom_code):
        value = learned_value(settings.problem, seed, checked_effort(effort))
        return tuned_rules(settings, seed, fit_on, value, effort)
