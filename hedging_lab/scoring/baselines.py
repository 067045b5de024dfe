"""The classical hedgers of an evaluation, fitted on what the model was trained on and never on test dates."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from agents.hedger import Hedger
from agents.learning.baselines import learned_value, value_to_share
from agents.rules.baselines import checked_effort, tuned_rules
from hedging_env.basics.errors import InputError
from hedging_env.settings import Settings
from hedging_lab.backtests.base import MIN_LIVES, RealData, on_history

if TYPE_CHECKING:
    from hedging_lab.backtests.windows import Windows


class Baselines(NamedTuple):
    """The hedgers, what they were fitted on in words, and a warning if that is not what it should be."""

    hedgers: dict[str, Hedger]
    fitted_on: str
    warning: str | None = None
    value_of: str | None = None
    """The name of the model whose learned value they go by, if they have none of their own."""


def on_simulated_paths(
    settings: Settings, seed: int, effort: float, models: Mapping[str, Hedger] | None = None
) -> Baselines:
    """Black-Scholes stands in for a user's market that is not at hand."""
    fitted_on = "simulated validation paths"
    if not settings.problem.market.is_supplied:
        settings, fitted_on = settings.replace(market="bs"), "simulated Black-Scholes paths"
    values = ((name, value_to_share(model, settings.problem, effort)) for name, model in (models or {}).items())
    name, value = next((each for each in values if each[1] is not None), (None, None))
    value = value or learned_value(settings.problem, seed, effort)
    return Baselines(tuned_rules(settings, seed, None, value, effort), fitted_on, value_of=name)


def _without_history(settings: Settings) -> Settings:
    return settings.replace(market="bs", history=None, vol=Settings().vol, resample="blocks")


def _where_to_learn(settings: Settings, training: "Windows", data: RealData) -> Settings:
    """Real dates are too few to learn a value on, so it is learned in a simulator that knows no later ones."""
    if settings.problem.book.has_formula:
        return settings
    try:
        return on_history(settings, data.history(training))
    except InputError:  # the file has too few of these dates, or the instruments cannot be priced on them
        is_past = settings.history is None or settings.history.last <= training.last
        return settings if is_past and settings.problem.market.is_supplied else _without_history(settings)


def on_windows(settings: Settings, training: "Windows", data: RealData, effort: float) -> Baselines:
    value = learned_value(_where_to_learn(settings, training, data).problem, 0, effort)
    dates = f"the real dates from {training.first} to {training.last}"
    return Baselines(tuned_rules(settings, 0, training.scenarios(), value), dates)


def _training_windows(settings: Settings, everything: "Windows", before: dt.date) -> "Windows | None":
    """The model's training dates, or with no such model all the earlier ones, as far as they precede the test."""
    from hedging_lab.backtests.prices import windows_of_history

    history = settings.history
    since, until = (None, before) if history is None else (history.first, min(history.last, before))
    candidates = [everything.within(since, until)]
    if history is not None and history.last <= before and everything.contracts is None:
        candidates.append(windows_of_history(history, everything.problem))
    return next((each for each in candidates if len(each) and each.n_lives >= MIN_LIVES), None)


def for_backtest(
    settings: Settings,
    seed: int,
    data: RealData,
    everything: "Windows",
    scored: "Windows",
    models: Mapping[str, Hedger],
    effort: float,
) -> Baselines:
    """A model of a simulated market is compared with rules that know that market, and no more.

    A product on a chain, or a hedge in listed options, is held to rules that know the chain's past.
    """
    histories = [each.history for each in (settings, *(model.settings for model in models.values()))]
    if models and not any(histories) and everything.surface is None:
        found = on_simulated_paths(settings, seed, effort)
        return found._replace(fitted_on=f"{found.fitted_on} of the model's market, since it saw no real dates")
    training = _training_windows(settings, everything, scored.first)
    if training is not None:
        return on_windows(settings, training, data, effort)
    if settings.history is not None:  # resampling it would fit on the test dates
        settings = _without_history(settings)
    warning = (
        f"there are no training dates to fit min-variance and the bands on ({MIN_LIVES} option lives before the test "
        "are needed), so they were fitted on simulated paths and are weak baselines; leave earlier dates with --since"
    )
    return on_simulated_paths(settings, seed, effort)._replace(warning=warning)


def about_the_effort(effort: float) -> list[str]:
    """Refuses a bad one. Weaker rules flatter a model, so the result says that they are."""
    if checked_effort(effort) >= 1:
        return []
    return [f"the rules were tuned with effort={effort:g}, so they may be weaker than usual"]
