"""One model for a chain's calls and puts, which keeps the classical hedge unless held-out years say otherwise."""

import datetime as dt
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agents.learning.loop import Job, Progress, fit
from agents.learning.recipes import make_recipe
from agents.policies.architecture import PLAIN_DELTA, Architecture, Start
from agents.rules.deltas import Delta
from agents.rules.min_variance import MinVariance
from agents.storage.learned import LearnedHedger
from hedging_env.calendar import lives_of
from hedging_env.errors import DoubtWarning, InputError
from hedging_env.markets.history import History
from hedging_env.settings import Settings
from hedging_lab.chains.choice import SHARES, choose, errors_on, shrunk
from hedging_lab.chains.contracts import ChainBacktest
from hedging_lab.evaluation import idle_settings
from hedging_lab.windows import Windows
from hedging_lab.yardsticks import MIN_LIVES

HELD_OUT = 0.4
"""The share of the training lives, at their end, on which the rules and the network are compared."""

RECIPE = {"optimiser": "adam", "updates": 800, "wealth": False}


def _split(windows: Windows) -> tuple[Windows, Windows]:
    """The earlier lives, and the held-out ones. No window of the first reaches into the second."""
    life = lives_of(windows.starts, windows.problem.calendar.days)
    held_out = windows.taking(life >= round((life.max() + 1) * (1 - HELD_OUT)))
    return windows.within(None, held_out.first), held_out


def _history_to_test_on(data: ChainBacktest, earlier: Windows, held_out: Windows) -> History | None:
    """None if the dates are too few to train a network on and to judge it."""
    if min(earlier.n_lives, held_out.n_lives) < MIN_LIVES:
        return None
    try:
        return data.history(earlier)
    except InputError:  # short lives, and too few days in all to resample
        return None


def _start_of(rule: MinVariance) -> Start:
    return Start(coefficients=rule.centre.coefficients, risk_aversion=rule.risk_aversion)


def _fitted(windows: Windows, settings: Settings) -> MinVariance:
    return MinVariance(settings).tune(each.in_float32() for each in windows.scenarios())


def _job(history: History, settings: Settings, start: Start, seed: int, changes: dict[str, Any]) -> Job:
    """DTSOC on the simulator of a history."""
    days, every = settings.days, round(settings.rebalance_days)
    settings = settings.replace(
        market="history",
        history=history,
        resample="shocks",
        vol=float(np.median(history.quotes or ())),
        drift=settings.rate,
        days_range=(max(every, days // (2 * every) * every), days) if days > every else None,
    )
    recipe = make_recipe("dtsoc", "default", settings.problem, RECIPE | changes)
    if recipe.wealth or not recipe.guided or settings.problem.sees_wealth:
        raise InputError("a model of a chain is a band that does not see wealth, so that it cannot give gains away")
    form = Architecture(kind="band", hidden=recipe.hidden, size=abs(settings.quantity), start=start)
    return Job(settings, "dtsoc", "default", recipe, seed, form)


def train_on_windows(
    data: ChainBacktest,
    windows: Windows,
    settings: Settings,
    *,
    seed: int,
    device: str = "cpu",
    progress: Callable[[Progress], None] | None = None,
    **changes: Any,
) -> LearnedHedger:
    """As `train_on_chain`, on contracts that have been chosen."""
    if windows.n_lives < MIN_LIVES:
        raise InputError(
            f"the chain covers {windows.n_lives} separate option lives of days={settings.days}, and fitting needs "
            f"{MIN_LIVES}; give more dates, or fewer --days"
        )

    def trained(job: Job) -> LearnedHedger:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "nothing was learned")
            return fit(job, device, progress)

    history = data.history(windows)
    earlier, held_out = _split(windows)
    rule, by_share = _fitted(earlier, settings), {}
    if (earlier_history := _history_to_test_on(data, earlier, held_out)) is not None:
        trial = trained(_job(earlier_history, settings, _start_of(rule), seed, changes))
        by_share = {share: errors_on(held_out, shrunk(trial, share)) for share in SHARES}
    choice = choose(held_out, errors_on(held_out, Delta(settings)), errors_on(held_out, rule), by_share)

    start = PLAIN_DELTA if choice.plain_delta else _start_of(_fitted(windows, settings))
    job = _job(history, settings, start, seed, changes)
    if choice.share:
        model = trained(job)
    else:  # its correction is dropped, so the shortest run will do
        model = trained(_job(history, settings, start, seed, changes | {"updates": 1, "validations": 1}))
        model = model.with_record(curve=(), recipe=job.recipe.model_dump(mode="json"))
    doubts = (*model.manifest.warnings, *windows.warnings)
    return shrunk(model, choice.share).with_record(notes=(choice.note,), warnings=doubts)


def train_on_chain(
    chain: pd.DataFrame,
    settings: Settings | None = None,
    *,
    since: dt.date | None = None,
    until: dt.date | None = None,
    prices: pd.Series | None = None,
    implied_carry: bool = True,
    seed: int = 0,
    device: str = "cpu",
    progress: Callable[[Progress], None] | None = None,
    **recipe: Any,
) -> LearnedHedger:
    """One model for calls and puts of any strike, and any life up to `settings.days`.

    It starts from the minimum-variance hedge of the real contracts, and learns on a simulator fitted to the chain.
    Its `manifest.notes` say what was kept: a share of what it learned, that hedge, or plain delta. The data's
    keywords are those of `ChainBacktest`, and further ones change DTSOC's recipe.
    """
    data, asked = ChainBacktest(chain, since, until, prices, implied_carry), settings or Settings()
    settings = data.settings_for(asked)
    windows = data.scored(data.windows(settings.problem))
    idle = [each for each in idle_settings(asked, {}, data) if each not in settings.ignored()]
    windows = replace(windows, warnings=[*windows.warnings, *idle])
    for doubt in windows.warnings[len(chain.attrs.get("warnings", ())) :]:
        warnings.warn(doubt, DoubtWarning, stacklevel=2)
    return train_on_windows(data, windows, settings, seed=seed, device=device, progress=progress, **recipe)
