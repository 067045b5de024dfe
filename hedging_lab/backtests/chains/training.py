"""A model of a chain: it learns on the simulator, and keeps the best rule unless held-out years say otherwise."""

import datetime as dt
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from agents.learning.baselines import learned_value
from agents.learning.loop import Job, fit
from agents.learning.progress import Callback, shown
from agents.learning.recipes import make_recipe
from agents.policies.band.spec import scales_of
from agents.policies.corrected_rule.rules import FittedRule, GreekOptions
from agents.policies.corrected_rule.spec import CorrectedRuleSpec, GreekRuleSpec, GuardedPolicy
from agents.policies.valuer import LearnedValue
from agents.rules.baselines import checked_effort
from agents.storage.checkpoint import prefixed, under
from agents.storage.learned import LearnedHedger
from hedging_env.basics.calendar import lives_of
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike
from hedging_env.basics.parallel import on_threads
from hedging_env.parts.markets.history import History
from hedging_env.paths.sampling import batches
from hedging_env.settings import Settings
from hedging_lab.backtests.base import MIN_LIVES, on_history, unused_settings
from hedging_lab.backtests.chains.choice import SHARES, best_rule, choose, errors_on, shrunk
from hedging_lab.backtests.chains.contracts import ChainBacktest
from hedging_lab.backtests.chains.rules import fitted_rules
from hedging_lab.backtests.windows import Windows

HELD_OUT = 0.4
"""The share of the training lives, at their end, on which the rules and the network are compared."""

RECIPE = {"updates": 600, "batch_size": 1024, "wealth": False, "validation_paths": 8192, "validations": 3}

GUARD_PATH_STEPS = 700_000
"""The simulated decisions whose range is the guard's."""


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


class _Simulator(NamedTuple):
    """The problem on a history's simulator, and the value that was learned there if the payoff has no formula."""

    settings: Settings
    value: LearnedValue | None


def _simulator(history: History, settings: Settings, seed: int, effort: float) -> _Simulator:
    days, every, problem = settings.days, round(settings.rebalance_days), settings.problem
    is_plain = problem.book.draws_terms and not problem.needs_marks
    days_range = (max(every, days // (2 * every) * every), days) if is_plain and days > every else None
    settings = on_history(settings, history).replace(days_range=days_range)
    return _Simulator(settings, learned_value(settings.problem, seed, effort))


def _job(simulator: _Simulator, rule: FittedRule, seed: int, changes: dict[str, Any]) -> Job:
    """DTSOC, from a rule. It has no gate, since the guard does that work."""
    settings, problem = simulator.settings, simulator.settings.problem
    recipe = make_recipe("dtsoc", "default", problem, RECIPE | changes)
    if recipe.wealth or not recipe.guided or getattr(recipe, "policy", None) or problem.sees_wealth:
        raise InputError("a model of a chain is a band that does not see wealth, so that it cannot give gains away")
    scales = scales_of(problem)
    # An option far from the money is seldom needed, but near a cliff it is needed in the same amounts as any.
    sizes = [min(max(scales.sizes), problem.limits[k]) for k in problem.derivatives]
    spec = CorrectedRuleSpec(hidden=recipe.hidden, size=scales.size, sizes=sizes, valuer=scales.valuer, rule=rule)
    return Job(settings, "dtsoc", "default", recipe, seed, spec, simulator.value)


def _learned(model: LearnedHedger) -> LearnedHedger:
    """The last weights, where validation kept the first although the MSHE fell.

    One sale far from the money can decide the weighted objective, and it is for the held-out dates to judge.
    """
    manifest, weights, _ = model.contents
    curve = manifest.curve
    if manifest.kept is not curve[0] or curve[-1].mshe >= curve[0].mshe:
        return model
    last = prefixed("network/", under("last/network.", weights))
    return LearnedHedger(model.settings, model.contents._replace(weights=weights | last)).with_record(curve=curve[1:])


def _guarded(model: LearnedHedger, seed: int) -> LearnedHedger:
    assert isinstance(model.policy, GuardedPolicy)
    n_paths = max(GUARD_PATH_STEPS // model.problem.longest.n_steps, 2000)
    ranges = model.policy.input_ranges(batches(model.problem, n_paths, "train", seed))
    return model.with_record(architecture=model.manifest.architecture.replace(guard=ranges))


def train_on_windows(
    data: ChainBacktest,
    windows: Windows,
    settings: Settings,
    *,
    seed: int,
    device: str = "cpu",
    progress: Callback | None = None,
    effort: float = 1.0,
    **changes: Any,
) -> LearnedHedger:
    """As `train_on_chain`, on sales that have been chosen."""
    if callable(changes.get("policy")) or "recurrent" in changes:
        raise InputError("a model of a chain corrects a fitted rule, and cannot take a module of your own yet")
    if windows.n_lives < MIN_LIVES:
        raise InputError(
            f"the chain covers {windows.n_lives} separate option lives of days={settings.days}, and fitting needs "
            f"{MIN_LIVES}; give more dates, or fewer --days" + "".join(f"; {each}" for each in windows.notes)
        )

    def trained(job: Job) -> LearnedHedger:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "nothing was learned")
            return _learned(fit(job, device, progress))

    whole = _simulator(data.history(windows), settings, seed, checked_effort(effort))
    earlier, held_out = _split(windows)
    earlier_history = _history_to_test_on(data, earlier, held_out)
    past = whole if earlier_history is None else _simulator(earlier_history, settings, seed, effort)
    rules, by_share = dict(fitted_rules(earlier, settings, past.value)), {}
    by_rule = {name: errors_on(held_out, rule) for name, rule in rules.items()}
    best = best_rule(held_out, by_rule)
    if earlier_history is not None:
        trial = _guarded(trained(_job(past, FittedRule.of(best, rules[best]), seed, changes)), seed)
        by_share = {share: errors_on(held_out, shrunk(trial, share)) for share in SHARES}
    choice = choose(held_out, {best: by_rule[best]} | by_rule, by_share)

    refitted = fitted_rules(windows, settings, whole.value)
    fitted = next(FittedRule.of(name, rule) for name, rule in refitted if name == choice.rule)
    job = _job(whole, fitted, seed, changes)
    if choice.share:
        model = _guarded(trained(job), seed)
    else:  # its correction is dropped, so the shortest run will do
        model = trained(job._replace(recipe=job.recipe.replace(updates=1, validations=1, max_updates=None)))
        model = model.with_record(curve=(), recipe=job.recipe.model_dump(mode="json"))
        if isinstance(fitted.options, GreekOptions):
            fields = model.manifest.architecture.model_dump(exclude={"kind"})
            model = model.with_record(architecture=GreekRuleSpec(**fields))
    messages = (*model.manifest.warnings, *windows.warnings)
    return shrunk(model, choice.share).with_record(notes=(choice.note,), warnings=messages)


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
    progress: Callback | bool | None = None,
    tensorboard: PathLike | None = None,
    effort: float = 1.0,
    threads: int | None = None,
    **recipe: Any,
) -> LearnedHedger:
    """Train a hedger on a history of option quotes, as `quadhedge train --chain` does.

    The model starts from a rule that is fitted to the real sales, and learns a correction on a simulator of the chain.
    Held-out years decide how much of that is kept, and its `manifest.notes` say so. `since`, `until`, `prices` and
    `implied_carry` are those of `ChainBacktest`, `effort` is that of `evaluate`, and the other keywords are those
    of `agents.train`.

    Args:
        chain: The quotes, as `read_chain` gives them.
        settings: What is sold and what hedges it. With the default payoff, one model serves the chain's calls and puts
            of any strike, and of any life up to `days`.
    """
    data, asked = ChainBacktest(chain, since, until, prices, implied_carry), settings or Settings()
    settings = data.settings_for(asked)
    everything = data.windows(settings.problem)
    scored = data.scored(everything)
    unused = [each for each in unused_settings(asked, {}, data) if each not in settings.ignored()]
    windows = replace(everything.within(data.since, data.until), warnings=[*scored.warnings, *unused])
    for message in windows.warnings[len(chain.attrs.get("warnings", ())) :]:
        warnings.warn(message, DoubtWarning, stacklevel=2)
    with (
        on_threads(threads, serial=settings.problem.runs_custom_code),
        shown(settings, progress, tensorboard) as callback,
    ):
        return train_on_windows(
            data, windows, settings, seed=seed, device=device, progress=callback, effort=effort, **recipe
        )
