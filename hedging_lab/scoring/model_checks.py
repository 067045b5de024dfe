"""What must be refused or said before a model is scored."""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from agents.hedger import Hedger, checked_hedge, is_custom
from agents.holdings import LimitWarning
from agents.interop.agent_hedger import AgentHedger
from agents.serving.suitability import check_serves
from agents.storage.learned import LearnedHedger
from hedging_env.basics.errors import InputError
from hedging_env.basics.look_ahead import cuts, first_difference
from hedging_env.paths.scenario import Scenario
from hedging_lab.scoring.models import about_model
from hedging_lab.scoring.results import Scoring

if TYPE_CHECKING:
    from hedging_lab.backtests.windows import Windows

TAKEN = ("delta-gamma", "delta-vega", "bartlett", "delta", "leland", "whalley-wilmott", "unhedged", "optimum")
"""Names that no model may have. One with any other reserved name keeps it, and that rule gets a suffix."""

TRIAL_PATHS = 250


def _about_real_dates(name: str, model: LearnedHedger | AgentHedger, windows: "Windows") -> Iterator[str]:
    if model.problem.observes_vol and windows.quotes is None:
        raise InputError(
            f"model {name!r} observes the volatility, which prices do not give; "
            "add --vol-source trailing or --implied-vol FILE"
        )
    history = (model.trained_on if isinstance(model, AgentHedger) else model.settings).history
    if history is None:
        return
    if shared := windows.n_overlapping(history.first, history.last):
        yield (
            f"IN-SAMPLE: {shared:,} of {len(windows):,} windows overlap the training dates of {name!r} "
            f"({history.first} to {history.last}), which flatters it; test on dates after {history.last} (--since)"
        )
    elif history.last > windows.first:
        yield f"{name} was trained on later dates than some that it is scored on, which no desk could have done"
    if history.vol_source != windows.vol_source:
        yield f"{name}: trained with {history.vol_source} volatility, used with {windows.vol_source}"


def _look_ahead(model: Hedger, scenario: Scenario) -> Iterator[str]:
    """Refuse a hedger whose holdings change with later prices. Yields a warning if that cannot be told."""
    rng, before = np.random.default_rng(0), checked_hedge(model, scenario)
    if first_difference(before, checked_hedge(model, scenario), scenario.n_steps) is not None:
        yield "it holds other amounts when it is run again on the same paths, so it was not tested for look-ahead"
        return
    for cut in cuts(scenario.n_steps):
        if (step := first_difference(before, checked_hedge(model, scenario.changed_after(cut, rng)), cut)) is not None:
            raise InputError(
                f"it looks ahead: its holding at step {step} changes with the prices after step {cut}; for a step, "
                "use the state's rows up to that one alone"
            )


def _about_a_custom_hedger(name: str, model: Hedger, evaluation: Scoring) -> list[str]:
    scenario = next(evaluation.scenarios(TRIAL_PATHS)).first(TRIAL_PATHS)
    with about_model(name), warnings.catch_warnings(action="ignore", category=LimitWarning):  # the run itself will say
        return [f"{name}: {each}" for each in _look_ahead(model, scenario)]


def check_models(evaluation: Scoring, models: Mapping[str, Hedger]) -> None:
    """Refuse a model that cannot serve, and pass on all that should be known about those that can."""
    for name, model in models.items():
        if name in TAKEN:
            raise InputError(f"a model cannot be named {name!r}, which is a built-in hedger's name")
        if isinstance(model, LearnedHedger | AgentHedger):
            remarks = check_serves(name, model, evaluation.settings)
            known = [*evaluation.warnings]
            if evaluation.windows is not None:
                evaluation.warnings[:0] = _about_real_dates(name, model, evaluation.windows)
                known += evaluation.windows.warnings
            evaluation.warnings += [each for each in remarks if each.partition(": ")[2] not in known]
            evaluation.notes += [f"{name}: {note}" for note in model.notes]
        if is_custom(model):
            evaluation.warnings += _about_a_custom_hedger(name, model, evaluation)
