"""Refitting each year on the past alone, and scoring the joined test years."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from agents.learning.loop import train
from agents.storage.learned import LearnedHedger
from hedging_env.doubts import doubts
from hedging_env.errors import InputError
from hedging_env.settings import Settings
from hedging_lab import yardsticks
from hedging_lab.backtest import RealData
from hedging_lab.chains.contracts import ChainBacktest
from hedging_lab.chains.training import train_on_windows
from hedging_lab.evaluation import Evaluation, run_hedgers
from hedging_lab.metrics import Outcome
from hedging_lab.windows import Windows

MIN_LIVES = 2 * yardsticks.MIN_LIVES


def _refitted(name: str, model: LearnedHedger, settings: Settings, data: RealData, past: Windows) -> LearnedHedger:
    """A new model by the old one's recipe and seed. Nothing that the old one learned is kept."""
    manifest = model.manifest
    if model.settings.history is None or manifest.preset is None:
        raise InputError(
            f"model {name!r} was not trained on real dates, so there is nothing to refit; train it on them"
        )
    recipe = dict(manifest.recipe)
    if recipe.get("max_updates"):  # it went on until flat, so the budget that it ended with is not the recipe's
        del recipe["updates"]
    options = {"seed": manifest.seed or 0, **recipe}
    settings = settings.replace(features=model.settings.features)
    if isinstance(data, ChainBacktest):
        return train_on_windows(data, past, settings, **options)
    history = data.history(past)
    settings = settings.replace(history=history, vol=history.vol(settings.days_per_year))
    return train(settings, manifest.algo, preset=manifest.preset, **options)


def _joined(folds: list[Evaluation], name: str) -> Outcome:
    parts, counts = [fold.outcomes[name] for fold in folds], [fold.n_paths for fold in folds]
    cost, turnover = np.average([part[1:] for part in parts], axis=0, weights=counts).tolist()
    return Outcome(np.concatenate([part.errors for part in parts]), cost, turnover)


def walk_forward(
    models: Mapping[str, LearnedHedger], settings: Settings, data: RealData, say: Callable[[str], None] = lambda _: None
) -> Evaluation:
    """Each year's windows get hedgers fitted on the windows that ended before that year began."""
    settings = data.settings_for(settings.without_ranges())
    everything = data.windows(settings.problem)
    scored = data.scored(everything)
    years = scored.dates[:, 0].astype("datetime64[Y]").astype(int) + 1970
    folds, tested = [], []
    for year in np.unique(years).tolist():
        past = everything.within(None, dt.date(year - 1, 12, 31))
        if not len(past) or past.n_lives < MIN_LIVES:
            continue
        say(f"{year}: fitting on {past.first} to {past.last}")
        refitted = {name: _refitted(name, model, settings, data, past) for name, model in models.items()}
        fold = Evaluation(settings, 0, list(models), dict(refitted), scored.taking(years == year))
        fold.add_yardsticks(yardsticks.on_windows(settings, past))
        fold.outcomes, fold.premium = run_hedgers(fold.hedgers, fold.scenarios(0))
        fold.notes = [f"{year}, {name}: {note}" for name, model in refitted.items() for note in model.manifest.notes]
        folds.append(fold)
        tested.append(year)
    if not folds:
        raise InputError(f"--walk-forward needs {MIN_LIVES} option lives before the first test year; give more years")
    rows = np.concatenate([np.flatnonzero(years == year) for year in tested])
    whole = replace(folds[-1], windows=scored.taking(rows), folds=folds, warnings=doubts(settings))
    whole.outcomes = {name: _joined(folds, name) for name in whole.hedgers}
    whole.premium = float(np.average([fold.premium for fold in folds], weights=[fold.n_paths for fold in folds]))
    whole.notes = [
        f"each year from {tested[0]} to {tested[-1]} was hedged by {'models and ' * bool(models)}rules refitted on the "
        "dates before it; pictures and parameters are the last year's",
        *(note for fold in folds for note in fold.notes),
    ]
    whole.add_scores()
    return whole
