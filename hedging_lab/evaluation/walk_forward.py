"""Walking forward: refitting each year on the past alone, and scoring the joined test years."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from agents.learning.bar import Bar
from agents.serving.suitability import check_serves
from agents.storage.learned import LearnedHedger
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.basics.parallel import on_threads
from hedging_env.parts.markets.history import History
from hedging_env.settings import Settings
from hedging_env.settings.plausibility import about_the_contract, warnings_about
from hedging_lab.backtests.base import RealData, unused_settings
from hedging_lab.backtests.chains.contracts import ChainBacktest
from hedging_lab.backtests.windows import Windows
from hedging_lab.evaluation.holdout import Evaluation
from hedging_lab.scoring import baselines
from hedging_lab.scoring.metrics import Outcome
from hedging_lab.scoring.model_checks import check_models
from hedging_lab.scoring.models import opened

MIN_LIVES = 24
"""Option lives before the first year that is scored."""


def _has_fitted_vol(settings: Settings, sources: Iterable[Settings]) -> bool:
    """Whether `vol` is that of some history, and not the user's own choice."""
    vols = (each.history.vol(each.days_per_year) for each in sources if each.history is not None)
    return any(math.isclose(settings.vol, vol, rel_tol=1e-9) for vol in vols)


def _as_of(settings: Settings, history: History, fitted_vol: bool) -> Settings:
    """The settings with an earlier history in the place of theirs."""
    changes: dict[str, Any] = {} if settings.history is None else {"history": history}
    if fitted_vol:
        changes["vol"] = history.vol(settings.days_per_year)
    return settings.replace(**changes)


class _Refitter:
    """Trains new models by an old one's settings, recipe and seed. Nothing that it took from its dates is kept."""

    def __init__(self, name: str, model: LearnedHedger, data: RealData) -> None:
        manifest = model.manifest
        if model.settings.history is None or manifest.preset is None:
            raise InputError(
                f"model {name!r} was not trained on real dates, so there is nothing to refit; train it on them"
            )
        self._data, self._algo, self._preset = data, manifest.algo, manifest.preset
        self._options = {"seed": manifest.seed or 0, **manifest.recipe, **manifest.architecture.code}
        if self._options.get("max_updates"):  # it went on until flat, so the budget that it ended with is not its own
            del self._options["updates"]
        if not manifest.curve:  # release 0.2 recorded that of its last, empty run for a chain's classical hedge
            self._options.pop("validations", None)
        self.learned_premium = model.settings.premium if self._options.get("learn_premium") else None
        self._settings = model.settings if self.learned_premium is None else model.settings.replace(premium=None)

    @cached_property
    def _contracts(self) -> Windows:
        return self._data.windows(self._on_a_chain.problem)

    @cached_property
    def _on_a_chain(self) -> Settings:
        settings = self._settings.without_ranges()
        if settings.history is not None and settings.history.surfaces is None:  # release 0.2 took `vol` from the quotes
            settings = settings.replace(vol=Settings().vol)
        return self._data.settings_for(settings)

    def trained(self, past: Windows, until: dt.date, effort: float) -> LearnedHedger:
        from agents.learning.loop import train  # torch is slow to import, and rules do without
        from hedging_lab.backtests.chains.training import train_on_windows

        if isinstance(self._data, ChainBacktest):
            sales = self._contracts.within(None, until)
            return train_on_windows(self._data, sales, self._on_a_chain, effort=effort, **self._options)
        settings = _as_of(self._settings, self._data.history(past), _has_fitted_vol(self._settings, [self._settings]))
        return train(settings, self._algo, preset=self._preset, **self._options)


class _WalkForward:
    """What every year shares."""

    def __init__(self, models: Mapping[str, LearnedHedger], data: RealData, settings: Settings, effort: float) -> None:
        self.data, self.settings, self.effort = data, settings, effort
        self.refitters = {name: _Refitter(name, model, data) for name, model in models.items()}
        self.fitted_vol = _has_fitted_vol(settings, [settings, *(model.settings for model in models.values())])
        for name, model in models.items():
            if model.problem.book.draws_terms == settings.problem.book.draws_terms:
                check_serves(name, model, settings)

    def _settings_of_year(self, past: Windows, refitted: dict[str, LearnedHedger]) -> Settings:
        """The premium and the rules go by the volatility and the history, so those too must be the past's."""
        settings = self.settings
        for name, refitter in self.refitters.items():
            if self.settings.premium is not None and self.settings.premium == refitter.learned_premium:
                settings = settings.replace(premium=refitted[name].settings.premium)
        if isinstance(self.data, ChainBacktest) and refitted:
            simulator = next(iter(refitted.values())).settings
            names = ("market", "history", "resample", "vol")
            return settings.replace(**{name: getattr(simulator, name) for name in names})
        if settings.history is None and not self.fitted_vol:
            return settings
        return _as_of(settings, self.data.history(past), self.fitted_vol)

    def fold(self, year: int, past: Windows, scored: Windows) -> Evaluation:
        until = dt.date(year - 1, 12, 31)
        refitted = {name: each.trained(past, until, self.effort) for name, each in self.refitters.items()}
        settings = self._settings_of_year(past, refitted)
        past, scored = (replace(each, problem=settings.problem) for each in (past, scored))
        fold = Evaluation(settings, 0, list(refitted), dict(refitted), scored, backtest=self.data)
        fold.add_baselines(baselines.on_windows(settings, past, self.data, self.effort))
        fold.notes = []
        check_models(fold, refitted)
        fold.run(0)
        return fold


def _joined(folds: list[Evaluation], name: str) -> Outcome:
    parts, counts = [fold.outcomes[name] for fold in folds], [fold.n_paths for fold in folds]
    cost, turnover = np.average([part[1:] for part in parts], axis=0, weights=counts).tolist()
    return Outcome(np.concatenate([part.errors for part in parts]), cost, turnover)


def _whole(folds: dict[int, Evaluation], windows: Windows, fitted_vol: bool) -> Evaluation:
    parts = list(folds.values())
    whole = replace(parts[-1], windows=replace(windows, problem=parts[-1].problem), folds=[*parts])
    sizes = [fold.n_paths for fold in parts]
    whole.fallbacks = {
        name: float(np.average([fold.fallbacks[name] for fold in parts], weights=sizes)) for name in whole.fallbacks
    }
    whole.outcomes = {name: _joined(parts, name) for name in whole.hedgers}
    whole.premium = float(np.average([fold.premium for fold in parts], weights=sizes))
    hedgers = "models and rules" if whole.models else "rules"
    whole.notes = [
        f"each year from {min(folds)} to {max(folds)} was hedged by {hedgers} refitted on the dates before it; "
        "pictures and parameters are the last year's"
    ]
    if fitted_vol and windows.quotes is None:
        whole.notes.append("each year's fixed volatility, which sets its premium, is that of the dates before it")
    whole.notes += [f"{year}, {note}" for year, fold in folds.items() for note in fold.notes]
    whole.warnings = list(dict.fromkeys(warning for fold in parts for warning in fold.warnings))
    return whole


def walk_forward(
    models: Mapping[str, LearnedHedger | PathLike] | None,
    backtest: RealData,
    settings: Settings | None = None,
    *,
    progress: bool = False,
    say: Callable[[str], None] = lambda _: None,
    effort: float = 1.0,
    threads: int | None = None,
) -> Evaluation:
    """Score each year of a backtest with hedgers that were fitted on the dates before that year.

    Args:
        models: Models of real dates, or their paths, by name. Each is trained afresh for each year, by its own
            settings, recipe and seed. With None, the classical hedgers are scored alone.
        backtest: A `Backtest` or a `ChainBacktest`.
        settings: The problem to score on. By default it is the first model's.
        progress: Show a progress bar over the years.
        say: A function that is told as each year begins.
        effort: As for `evaluate`.
        threads: As for `evaluate`.
    """
    given: dict[str, LearnedHedger] = opened(models)
    for name in (name for name, model in given.items() if not isinstance(model, LearnedHedger)):
        raise InputError(f"model {name!r} was not made by train, so it cannot be refitted each year; use evaluate")
    asked = (settings or next((model.settings for model in given.values()), Settings())).without_ranges()
    asked.problem.refuse_underlyings("walking forward", "fit them up to a date, and backtest from that date on")
    notes = baselines.about_the_effort(effort)
    walk = _WalkForward(given, backtest, backtest.settings_for(asked), effort)
    everything = backtest.windows(walk.settings.problem)
    scored = backtest.scored(everything)
    years = scored.dates[:, 0].astype("datetime64[Y]").astype(int) + 1970
    pasts = {year: everything.within(None, dt.date(year - 1, 12, 31)) for year in np.unique(years).tolist()}
    pasts = {year: past for year, past in pasts.items() if past.n_lives >= MIN_LIVES}
    folds: dict[int, Evaluation] = {}
    with on_threads(threads, serial=asked.problem.runs_custom_code), Bar(progress) as bar:
        for year, past in pasts.items():
            say(line := f"{year}: fitting on {past.first} to {past.last}")
            bar.report(len(folds), len(pasts), line)
            folds[year] = walk.fold(year, past, scored.taking(years == year))
        bar.update(len(folds), len(pasts), "years")
    if not folds:
        raise InputError(f"--walk-forward needs {MIN_LIVES} option lives before the first test year; give more years")
    whole = _whole(folds, scored.taking(years >= min(folds)), walk.fitted_vol)
    whole.warnings += [*unused_settings(asked, given, backtest), *warnings_about(whole.settings)]
    whole.notes[:0] = [*notes, *about_the_contract(whole.problem)]
    whole.threads = threads
    whole.add_scores()
    return whole
