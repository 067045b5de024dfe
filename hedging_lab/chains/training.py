"""A model of a chain: it learns on the simulator, and keeps the best rule unless held-out years say otherwise."""

import datetime as dt
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from agents.learning.loop import Job, Progress, fit
from agents.learning.recipes import make_recipe
from agents.policies.architecture import Architecture
from agents.policies.band import ArrayBand
from agents.policies.guard import familiar_ranges
from agents.policies.scales import scales_of
from agents.storage.learned import LearnedHedger
from hedging_env.calendar import lives_of
from hedging_env.errors import DoubtWarning, InputError
from hedging_env.markets.history import History
from hedging_env.sampling import batches
from hedging_env.settings import Settings
from hedging_lab.chains.choice import SHARES, choose, errors_on, shrunk
from hedging_lab.chains.contracts import ChainBacktest
from hedging_lab.chains.rules import fitted_rules, form_of
from hedging_lab.evaluation import idle_settings
from hedging_lab.windows import Windows
from hedging_lab.yardsticks import MIN_LIVES

HELD_OUT = 0.4
"""The share of the training lives, at their end, on which the rules and the network are compared."""

RECIPE = {"updates": 600, "batch_size": 1024, "wealth": False, "validation_paths": 8192, "validations": 3}

GUARD_PATH_STEPS = 700_000
"""The simulated decisions whose range the guard takes for familiar."""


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


def _job(history: History, settings: Settings, rule: dict[str, Any], seed: int, changes: dict[str, Any]) -> Job:
    """DTSOC on the simulator of a history, from a rule as `form_of` gives it."""
    days, every, problem = settings.days, round(settings.rebalance_days), settings.problem
    is_plain = problem.book.claim.varies and not problem.needs_marks
    settings = settings.replace(
        market="surface",
        history=history,
        resample="blocks",
        drift=settings.rate,
        days_range=(max(every, days // (2 * every) * every), days) if is_plain and days > every else None,
    )
    recipe = make_recipe("dtsoc", "default", settings.problem, RECIPE | changes)
    if recipe.wealth or not recipe.guided or problem.sees_wealth:
        raise InputError("a model of a chain is a band that does not see wealth, so that it cannot give gains away")
    scales = scales_of(settings.problem)
    # An option far from the money is seldom needed, but near a cliff it is needed in the same amounts as any.
    scales["sizes"] = [min(max(scales["sizes"]), problem.limits[k]) for k in problem.derivatives]
    form = Architecture(kind="band", hidden=recipe.hidden, **scales, **rule)
    return Job(settings, "dtsoc", "default", recipe, seed, form)


def _guarded(model: LearnedHedger, seed: int) -> LearnedHedger:
    assert isinstance(model.policy, ArrayBand)
    n_paths = max(GUARD_PATH_STEPS // model.problem.longest.n_steps, 2000)
    familiar = familiar_ranges(model.policy, batches(model.problem, n_paths, "train", seed))
    return model.with_record(architecture=model.manifest.architecture.replace(familiar=familiar))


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
    """As `train_on_chain`, on sales that have been chosen."""
    if not settings.problem.book.has_formula:
        raise InputError("a model of a chain starts from a rule, and this payoff has no formula to give one")
    if windows.n_lives < MIN_LIVES:
        raise InputError(
            f"the chain covers {windows.n_lives} separate option lives of days={settings.days}, and fitting needs "
            f"{MIN_LIVES}; give more dates, or fewer --days" + "".join(f"; {each}" for each in windows.notes)
        )

    def trained(job: Job) -> LearnedHedger:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "nothing was learned")
            return fit(job, device, progress)

    history = data.history(windows)
    earlier, held_out = _split(windows)
    rules, by_share = dict(fitted_rules(earlier, settings)), {}
    if (earlier_history := _history_to_test_on(data, earlier, held_out)) is not None:
        name, start = next(iter(rules.items()))
        trial = _guarded(trained(_job(earlier_history, settings, form_of(start, name), seed, changes)), seed)
        by_share = {share: errors_on(held_out, shrunk(trial, share)) for share in SHARES}
    choice = choose(held_out, {name: errors_on(held_out, rule) for name, rule in rules.items()}, by_share)

    rule = next(form_of(rule, name) for name, rule in fitted_rules(windows, settings) if name == choice.rule)
    job = _job(history, settings, rule, seed, changes)
    if choice.share:
        model = _guarded(trained(job), seed)
    else:  # its correction is dropped, so the shortest run will do
        model = trained(job._replace(recipe=job.recipe.replace(updates=1, validations=1, max_updates=None)))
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
    """A model for what `ChainBacktest` sells: by default, calls and puts of any strike and any life up to `days`.

    It starts from a rule that is fitted to the real sales, `static` if it trades options and else `min-variance`, and
    learns on a simulator of the chain's surface. Its `manifest.notes` say what was kept: a share of what it learned,
    or the best rule. The data's keywords are those of `ChainBacktest`, and further ones change DTSOC's recipe.
    """
    data, asked = ChainBacktest(chain, since, until, prices, implied_carry), settings or Settings()
    settings = data.settings_for(asked)
    everything = data.windows(settings.problem)
    scored = data.scored(everything)
    idle = [each for each in idle_settings(asked, {}, data) if each not in settings.ignored()]
    windows = replace(everything.within(since, until), warnings=[*scored.warnings, *idle])
    for doubt in windows.warnings[len(chain.attrs.get("warnings", ())) :]:
        warnings.warn(doubt, DoubtWarning, stacklevel=2)
    return train_on_windows(data, windows, settings, seed=seed, device=device, progress=progress, **recipe)
