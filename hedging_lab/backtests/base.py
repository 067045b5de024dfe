"""What evaluation asks of any real data."""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

import numpy as np

from agents.hedger import Hedger
from hedging_env.basics.errors import InputError
from hedging_env.parts.markets.history import History
from hedging_env.parts.problem import Problem
from hedging_env.settings import Settings

if TYPE_CHECKING:  # it needs pandas, which a simulated evaluation does without
    from hedging_lab.backtests.windows import Windows

MIN_LIVES = 6
"""Option lives, end to end, below which real dates are too few to fit on."""


class RealData(Protocol):
    """Real prices or quotes, and the dates that the windows which are scored must lie within."""

    @property
    def since(self) -> dt.date | None: ...

    @property
    def until(self) -> dt.date | None: ...

    def settings_for(self, settings: Settings) -> Settings:
        """The settings with the payoff that these data hold, if they hold one."""

    def overrules(self, settings: Settings) -> list[str]:
        """The settings whose place these data take."""

    def history(self, windows: "Windows") -> History:
        """What a model is trained on, from the dates that these windows span."""

    def windows(self, problem: Problem) -> "Windows":
        """On all its dates, or at least on those up to `until`."""

    def scored(self, everything: "Windows") -> "Windows":
        """Those from `since` to `until`, or the reason that there are none."""


def whole_days(problem: Problem) -> int:
    """Trading days between a path's prices, where there is one close a day."""
    every = problem.calendar.rebalance_days
    if every != round(every):
        raise InputError(f"rebalance_days={every:g} needs prices within the day; use whole days")
    return round(problem.calendar.path.rebalance_days)


def _date(given: dt.date | np.datetime64 | str, name: str) -> dt.date:
    """Programs also give whatever NumPy takes for a date, such as "2020-01" for that month's first day."""
    from hedging_env.data.chain_files.chain import as_date

    with suppress(ValueError):
        if isinstance(given, str | np.datetime64) and isinstance(day := np.datetime64(str(given), "D").item(), dt.date):
            return day
    return as_date(given if isinstance(given, dt.date) else str(given), name)


def settle_dates(data: RealData) -> None:
    """Turn a frozen backtest's `since` and `until` into dates, which may have been given as text or timestamps."""
    for name in ("since", "until"):
        if (given := getattr(data, name)) is not None:
            object.__setattr__(data, name, _date(given, name))


def span_of(data: RealData) -> str:
    return f"scored from {data.since or 'the start'} to {data.until or 'the end'}"


def on_history(settings: Settings, history: History) -> Settings:
    """The same problem in the market that resamples a history."""
    market = (
        {"market": "surface"} if history.surfaces else {"market": "history", "vol": history.vol(settings.days_per_year)}
    )
    return settings.replace(**market, history=history, resample="blocks", drift=settings.rate)


def unused_settings(settings: Settings, models: Mapping[str, Hedger], backtest: RealData | None) -> list[str]:
    """A warning for each setting that differs from the first model's, or else from its default, to no effect."""
    plain = Settings() if settings.history is None else Settings(history=settings.history, rate=settings.rate)
    before = next((model.settings for model in models.values()), plain)
    changed = [name for name, value in settings if value != getattr(before, name)]
    overruled = [] if backtest is None else backtest.overrules(settings)
    from_the_file = "has no effect on real paths and their premiums, which come from the file"
    return [*settings.ignored(changed), *(f"{name} {from_the_file}" for name in overruled if name in changed)]
