"""Hedging an imaginary option along every window of a real price series."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hedging_env.basics.by_name import for_each, listed
from hedging_env.basics.errors import InputError
from hedging_env.data.price_files.histories import Histories
from hedging_env.data.price_files.quotes import history_of, known_vols
from hedging_env.data.price_files.reader import concerns
from hedging_env.parts.markets.history import History
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.sampling import MAX_PATH_STEPS
from hedging_env.settings import Settings
from hedging_lab.backtests.base import settle_dates, span_of, whole_days
from hedging_lab.backtests.joint_windows import JointWindows
from hedging_lab.backtests.windows import Windows


def _rows(n_prices: int, problem: Problem) -> np.ndarray:
    days = round(problem.calendar.days)
    if n_prices * problem.calendar.path.n_steps > MAX_PATH_STEPS:
        raise InputError(f"windows x steps is past the limit of {MAX_PATH_STEPS:,}; use a shorter price file")
    return sliding_window_view(np.arange(max(n_prices, days + 1)), days + 1)[
        : max(n_prices - days, 0), :: whole_days(problem)
    ]


def _rows_not_used(series: pd.Series) -> list[str]:
    kinds = {"skipped": "row(s) of the price file were skipped", "merged": "repeated date(s) merged"}
    return [f"{number:,} {words}" for kind, words in kinds.items() if (number := series.attrs.get(kind))]


@dataclass(frozen=True, repr=False)
class Backtest:
    """A price series for `evaluate` to hedge along. Every run of `days + 1` closes is one path, rescaled to `spot`.

    Attributes:
        prices: Daily closes by date, as `read_prices` gives them. With `underlyings` give a dictionary of those by
            name, or a DataFrame. The dates that all of them share are used, and each is rescaled to its own spot.
        since: The first date to score, as a date or as text like "2014-01-01". The rules are fitted on earlier ones.
        until: The last date to score.
        vol_source: The volatility that sets the premium and that hedgers go by: "fixed", "trailing" or "implied".
        implied_vol: The series for "implied", as `read_volatility` gives it.
    """

    prices: Any
    since: dt.date | None = None
    until: dt.date | None = None
    vol_source: str = "fixed"
    implied_vol: pd.Series | None = None

    def __post_init__(self) -> None:
        settle_dates(self)

    def __repr__(self) -> str:
        what = f"{len(self.prices):,} prices" if self._is_one else listed(list(map(str, self.prices.keys())))
        return f"<Backtest on {what}, {span_of(self)}, {self.vol_source} volatility>"

    @property
    def _is_one(self) -> bool:
        return isinstance(self.prices, pd.Series)

    def _histories(self, problem: Problem) -> Histories:
        """Those of the problem's underlyings. A table may have more."""
        names = problem.by_underlying
        if self._is_one and len(names) > 1:
            raise InputError(f"prices is one series; give one for each of {listed(names)}, as --prices NAME=FILE")
        given = dict.fromkeys(names, self.prices) if self._is_one else {str(k): each for k, each in self.prices.items()}
        histories = Histories.of(for_each("prices", {k: each for k, each in given.items() if k in names}, names))
        histories.check_overlap()
        return histories

    def settings_for(self, settings: Settings) -> Settings:
        return settings

    def overrules(self, settings: Settings) -> list[str]:
        is_quoted = self.vol_source != "fixed" and settings.problem.book.has_formula
        return ["market", "vol", "drift"] if is_quoted else ["drift"]

    def history(self, windows: Windows) -> History:
        windows.problem.refuse_underlyings("resampling a history", "fit them with calibrate --prices NAME=FILE")
        prices = self.prices[: str(windows.last)]
        return history_of(prices, self.vol_source, self.implied_vol, windows.problem.calendar.days_per_year)

    def windows(self, problem: Problem) -> Windows:
        """Every run of days + 1 closes whose volatility is known."""
        if problem.book.draws_terms:
            raise InputError("this model hedges real contracts of any strike; backtest it with --chain FILE")
        if isinstance(problem, JointProblem):
            return self._joint_windows(problem)
        if not self._is_one:
            raise InputError("prices are given by name, but these settings have no underlyings; give one series")
        return self._windows(self.prices, problem)

    def _joint_windows(self, problem: JointProblem) -> Windows:
        if self.vol_source == "implied" or self.implied_vol is not None:
            problem.refuse_underlyings("an implied volatility", "use a fixed or a trailing one")
        if self.vol_source != "fixed" and not (problem.book.has_formula or problem.observes_vol):
            raise InputError(
                "this payoff's value is learned at each underlying's own vol, so vol_source must be 'fixed'"
            )
        closes = self._histories(problem).closes
        own = {name: self._windows(closes[name], part) for name, part in problem.by_underlying.items()}
        return JointWindows.of(problem, own)

    def _windows(self, series: pd.Series, problem: Problem) -> Windows:
        rows, quotes = _rows(len(series), problem), None
        vols = known_vols(series, self.vol_source, self.implied_vol, problem.calendar.days_per_year)
        if vols is not None:
            rows = rows[vols.notna().to_numpy()[rows[:, :-1]].all(axis=1)]
            quotes = vols.ffill().to_numpy()[rows]  # only a quote at expiry can be stale, and no trade uses it
        dates = series.index.to_numpy().astype("datetime64[D]")[rows]
        return Windows(problem, dates, series.to_numpy(dtype=float)[rows], rows[:, 0], self.vol_source, quotes)

    def scored(self, everything: Windows) -> Windows:
        histories = self._histories(everything.problem) if everything.problem.by_underlying else None
        prices = self.prices if histories is None else histories.closes
        dates, days = prices.index.date, round(everything.problem.calendar.days)
        inside = prices[(dates >= (self.since or dt.date.min)) & (dates <= (self.until or dt.date.max))]
        if len(inside) <= days:
            span = " between --since and --until" if self.since or self.until else ""
            raise InputError(f"there are {len(inside)} prices{span}; one window of days={days} needs {days + 1}")
        windows, notes = everything.within(self.since, self.until), []
        if not len(windows):
            raise InputError(f"no window has a known {self.vol_source} volatility on all of its dates")
        if dropped := len(inside) - days - len(windows):
            notes.append(f"{dropped:,} window(s) left out for want of a known volatility")
        if (note := everything.problem.book.note) is not None:
            notes.append(
                f"each window sells the note afresh at {note.spot / note.strike:.0%} of its fixing, with its dates as "
                "many trading days on"
            )
        if histories is not None:
            notes += [f"{name}: {each}" for name, series in histories.own.items() for each in _rows_not_used(series)]
            return replace(windows, notes=[*notes, histories.overlap], warnings=list(histories.warnings()))
        notes += _rows_not_used(self.prices)
        messages = concerns(self.prices)
        if self.implied_vol is not None:
            messages += [f"implied volatility: {each}" for each in concerns(self.implied_vol) if "jump" not in each]
        return replace(windows, notes=notes, warnings=messages)


def windows_of_history(history: History, problem: Problem) -> Windows:
    """The windows of the returns that a checkpoint holds. Only their first and last dates are known."""
    closes = np.exp(np.cumsum([0.0, *history.log_returns]))
    rows = _rows(len(closes), problem)
    quotes = None if history.quotes is None else np.append(history.quotes, history.quotes[-1])[rows]
    dates = np.where(np.arange(rows.shape[1]) > 0, np.datetime64(history.last), np.datetime64(history.first))
    return Windows(problem, np.broadcast_to(dates, rows.shape), closes[rows], rows[:, 0], history.vol_source, quotes)
