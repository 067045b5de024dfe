"""Hedging an imaginary option along every window of a real price series."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hedging_env.basics.errors import InputError
from hedging_env.data.price_files.quotes import history_of, known_vols
from hedging_env.data.price_files.reader import concerns
from hedging_env.parts.markets.history import History
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import MAX_PATH_STEPS
from hedging_env.settings import Settings
from hedging_lab.backtests.base import settle_dates, span_of, whole_days
from hedging_lab.backtests.windows import Windows


def _rows(n_prices: int, problem: Problem) -> np.ndarray:
    days = round(problem.calendar.days)
    if n_prices * problem.calendar.path.n_steps > MAX_PATH_STEPS:
        raise InputError(f"windows x steps is past the limit of {MAX_PATH_STEPS:,}; use a shorter price file")
    return sliding_window_view(np.arange(max(n_prices, days + 1)), days + 1)[
        : max(n_prices - days, 0), :: whole_days(problem)
    ]


@dataclass(frozen=True, repr=False)
class Backtest:
    """A price series for `evaluate` to hedge along. Every run of `days + 1` closes is one path, rescaled to `spot`.

    Attributes:
        prices: Daily closes by date, as `read_prices` gives them.
        since: The first date to score, as a date or as text like "2014-01-01". The rules are fitted on earlier ones.
        until: The last date to score.
        vol_source: The volatility that sets the premium and that hedgers go by: "fixed", "trailing" or "implied".
        implied_vol: The series for "implied", as `read_volatility` gives it.
    """

    prices: pd.Series
    since: dt.date | None = None
    until: dt.date | None = None
    vol_source: str = "fixed"
    implied_vol: pd.Series | None = None

    def __post_init__(self) -> None:
        settle_dates(self)

    def __repr__(self) -> str:
        return f"<Backtest on {len(self.prices):,} prices, {span_of(self)}, {self.vol_source} volatility>"

    def settings_for(self, settings: Settings) -> Settings:
        return settings

    def overrules(self, settings: Settings) -> list[str]:
        is_quoted = self.vol_source != "fixed" and settings.problem.book.has_formula
        return ["market", "vol", "drift"] if is_quoted else ["drift"]

    def history(self, windows: Windows) -> History:
        prices = self.prices[: str(windows.last)]
        return history_of(prices, self.vol_source, self.implied_vol, windows.problem.calendar.days_per_year)

    def windows(self, problem: Problem) -> Windows:
        """Every run of days + 1 closes whose volatility is known."""
        if problem.book.draws_terms:
            raise InputError("this model hedges real contracts of any strike; backtest it with --chain FILE")
        series, rows, quotes = self.prices, _rows(len(self.prices), problem), None
        vols = known_vols(series, self.vol_source, self.implied_vol, problem.calendar.days_per_year)
        if vols is not None:
            rows = rows[vols.notna().to_numpy()[rows[:, :-1]].all(axis=1)]
            quotes = vols.ffill().to_numpy()[rows]  # only a quote at expiry can be stale, and no trade uses it
        dates = series.index.to_numpy().astype("datetime64[D]")[rows]
        return Windows(problem, dates, series.to_numpy(dtype=float)[rows], rows[:, 0], self.vol_source, quotes)

    def scored(self, everything: Windows) -> Windows:
        dates, days = self.prices.index.date, round(everything.problem.calendar.days)
        inside = self.prices[(dates >= (self.since or dt.date.min)) & (dates <= (self.until or dt.date.max))]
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
        for what, count in (
            ("skipped", "row(s) of the price file were skipped"),
            ("merged", "repeated date(s) merged"),
        ):
            notes += [f"{number:,} {count}"] if (number := self.prices.attrs.get(what)) else []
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
