"""One model for a chain's calls and puts, which keeps the classical hedge unless held-out years say otherwise."""

import datetime as dt
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from agents.learning.loop import Job, Progress, fit
from agents.learning.recipes import make_recipe
from agents.policies.architecture import Architecture, Start
from agents.rules.min_variance import MinVariance
from agents.storage.learned import LearnedHedger
from hedging_env.arrays import Floats
from hedging_env.errors import DoubtWarning, InputError
from hedging_env.settings import Settings
from hedging_lab.chains.contracts import ChainBacktest
from hedging_lab.uncertainty import Overlapping
from hedging_lab.windows import Windows
from hedging_lab.yardsticks import MIN_LIVES

HELD_OUT = 0.4
"""The share of the training dates, at their end, on which the network must prove itself."""

SHARES = (0.25, 0.5, 0.75, 1.0)
"""Of the network's correction to the classical hedge."""


def _trained(data: ChainBacktest, windows: Windows, settings: Settings, options: dict[str, Any]) -> LearnedHedger:
    """DTSOC on the simulator fitted to these windows' dates, from the minimum-variance hedge fitted to them."""
    options, history = dict(options), data.history(windows)
    seed, device, progress = options.pop("seed"), options.pop("device", "cpu"), options.pop("progress", None)
    days, every = settings.days, round(settings.rebalance_days)
    settings = settings.replace(
        market="history",
        history=history,
        resample="shocks",
        vol=float(np.median(history.quotes or ())),
        drift=settings.rate,
        days_range=(max(every, days // (2 * every) * every), days) if days > every else None,
    )
    rule = MinVariance(settings).tune(each.in_float32() for each in windows.scenarios())
    start = Start(coefficients=rule.centre.coefficients, risk_aversion=rule.risk_aversion)
    recipe = make_recipe("dtsoc", "default", settings.problem, {"updates": 800, "wealth": False} | options)
    if recipe.wealth or not recipe.guided or settings.problem.sees_wealth:
        raise InputError("a model of a chain is a band that does not see wealth, so that it cannot give gains away")
    form = Architecture(kind="band", hidden=recipe.hidden, size=abs(settings.quantity), start=start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "nothing was learned")
        return fit(Job(settings, "dtsoc", "default", recipe, seed, form), device, progress)


def _shrunk(model: LearnedHedger, share: float) -> LearnedHedger:
    """The network's last layer times `share`. At 0 it is the classical hedge."""
    manifest, weights, _ = model.contents
    last = len(manifest.architecture.hidden)
    scaled = {name: share * weights[name] for name in (f"network/body.weights.{last}", f"network/body.biases.{last}")}
    return LearnedHedger(model.settings, model.contents._replace(weights=weights | scaled))


def _errors(model: LearnedHedger, windows: Windows) -> Floats:
    return np.concatenate([model.account(scenario).errors for scenario in windows.scenarios()])


def _choose_share(model: LearnedHedger, held_out: Windows) -> tuple[float, str]:
    """The share with the least objective, if that is lower by a standard error and losses are no larger."""
    objective, classical = model.problem.objective, _errors(_shrunk(model, 0.0), held_out)
    uncertainty = Overlapping(held_out.starts, round(model.problem.calendar.days))
    tried = {share: _errors(_shrunk(model, share), held_out) for share in SHARES}

    def proven(errors: Floats) -> bool:
        gains = [
            objective(a) - objective(b) for a, b in zip(*map(uncertainty.groups, (classical, errors)), strict=True)
        ]
        lower = objective(classical) - objective(errors) > np.std(gains, ddof=1) / len(gains) ** 0.5
        return bool(lower and np.mean(np.maximum(errors, 0) ** 2) <= np.mean(np.maximum(classical, 0) ** 2))

    passed = [share for share, errors in tried.items() if proven(errors)]
    share = min(passed or SHARES, key=lambda each: objective(tried[each]))
    change = objective(tried[share]) / objective(classical) - 1
    evidence = f"on the held-out dates {held_out.first} to {held_out.last} it changed the objective by {change:+.1%}"
    if passed:
        return share, f"kept {share:.0%} of the network's correction to min-variance: {evidence}"
    return 0.0, f"kept the classical hedge, min-variance: the network did not prove better; at best, {evidence}"


def train_on_windows(data: ChainBacktest, windows: Windows, settings: Settings, **options: Any) -> LearnedHedger:
    """As `train_on_chain`, on contracts that have been chosen."""
    if windows.n_lives < MIN_LIVES // 2:
        raise InputError(
            f"the chain covers {windows.n_lives} separate option lives of days={settings.days}, and fitting needs "
            f"{MIN_LIVES // 2}; give more dates, or fewer --days"
        )
    cut = windows.first + (windows.last - windows.first) * (1 - HELD_OUT)
    earlier, held_out = windows.within(None, cut), windows.within(cut, None)
    share, note = 0.0, "kept the classical hedge, min-variance: there are too few dates to hold some out for a test"
    if min(len(earlier), len(held_out)) and min(earlier.n_lives, held_out.n_lives) >= MIN_LIVES // 2:
        share, note = _choose_share(_trained(data, earlier, settings, options), held_out)
    model = _trained(data, windows, settings, options if share else options | {"updates": 1, "validations": 1})
    doubts = (*model.manifest.warnings, *windows.warnings)
    record: dict[str, Any] = (
        {} if share else {"curve": (), "recipe": model.manifest.recipe | {"updates": options.get("updates", 800)}}
    )
    return _shrunk(model, share).with_record(notes=(note,), warnings=doubts, **record)


def train_on_chain(
    chain: pd.DataFrame,
    settings: Settings | None = None,
    *,
    since: dt.date | None = None,
    until: dt.date | None = None,
    prices: pd.Series | None = None,
    seed: int = 0,
    device: str = "cpu",
    progress: Callable[[Progress], None] | None = None,
    **recipe: Any,
) -> LearnedHedger:
    """One model for calls and puts of any strike, and any life up to `settings.days`.

    It starts from the minimum-variance hedge of the real contracts, and learns on a simulator fitted to the chain.
    Its `manifest.notes` say how much of what it learned was kept. Further keywords change DTSOC's recipe.
    """
    data = ChainBacktest(chain, since, until, prices)
    settings = data.settings_for(settings or Settings())
    windows = data.scored(data.windows(settings.problem))
    for doubt in windows.warnings[len(chain.attrs.get("warnings", ())) :]:
        warnings.warn(doubt, DoubtWarning, stacklevel=2)
    return train_on_windows(data, windows, settings, seed=seed, device=device, progress=progress, **recipe)
