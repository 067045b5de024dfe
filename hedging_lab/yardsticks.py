"""The classical hedgers of an evaluation, fitted on what the model was trained on and never on test dates."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from agents.hedger import Hedger
from agents.rules.classical import classical_hedgers
from hedging_env.settings import Settings

if TYPE_CHECKING:
    from hedging_lab.windows import Windows

MIN_LIVES = 6
"""Option lives, end to end, below which real dates are too few to fit on."""


class Yardsticks(NamedTuple):
    """The hedgers, what they were fitted on in words, and a warning if that is not what it should be."""

    hedgers: dict[str, Hedger]
    fitted_on: str
    warning: str | None = None


def on_simulated_paths(settings: Settings, seed: int) -> Yardsticks:
    """Black-Scholes stands in for a user's market that is not at hand."""
    if not settings.problem.market.at_hand:
        return Yardsticks(classical_hedgers(settings.replace(market="bs"), seed), "simulated Black-Scholes paths")
    return Yardsticks(classical_hedgers(settings, seed), "simulated validation paths")


def on_windows(settings: Settings, training: "Windows") -> Yardsticks:
    dates = f"the real dates from {training.first} to {training.last}"
    return Yardsticks(classical_hedgers(settings, fit_on=training.scenarios()), dates)


def _training_windows(settings: Settings, everything: "Windows", before: dt.date) -> "Windows | None":
    """The model's training dates, or with no such model all the earlier ones, as far as they precede the test."""
    from hedging_lab.backtest import windows_of_history

    history = settings.history
    since, until = (None, before) if history is None else (history.first, min(history.last, before))
    candidates = [everything.within(since, until)]
    if history is not None and history.last <= before and everything.contracts is None:
        candidates.append(windows_of_history(history, everything.problem))
    return next((each for each in candidates if len(each) and each.n_lives >= MIN_LIVES), None)


def for_backtest(
    settings: Settings, seed: int, everything: "Windows", scored: "Windows", models: Mapping[str, Hedger]
) -> Yardsticks:
    """A model of a simulated market is compared with rules that know that market, and no more.

    A product on a chain, or a hedge in listed options, is held to rules that know the chain's past.
    """
    histories = [each.history for each in (settings, *(model.settings for model in models.values()))]
    if models and not any(histories) and everything.surface is None:
        found = on_simulated_paths(settings, seed)
        return found._replace(fitted_on=f"{found.fitted_on} of the model's market, since it saw no real dates")
    training = _training_windows(settings, everything, scored.first)
    if training is not None:
        return on_windows(settings, training)
    if settings.history is not None:  # resampling it would fit on the test dates
        settings = settings.replace(market="bs", history=None, vol=Settings().vol, resample="blocks")
    warning = (
        f"there are no training dates to fit min-variance and the bands on ({MIN_LIVES} option lives before the test "
        "are needed), so they were fitted on simulated paths and are weak yardsticks; leave earlier dates with --since"
    )
    return on_simulated_paths(settings, seed)._replace(warning=warning)
