"""Hedging along every window of a real price series."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from agents.hedger import Hedger
from hedging_env.arrays import Floats
from hedging_env.errors import InputError
from hedging_env.price_files.quotes import known_vols
from hedging_env.sampling import CHUNK_PATH_STEPS, MAX_PATH_STEPS
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings

MAX_LEDGER_ROWS = 5_000_000


@dataclass(frozen=True)
class Backtest:
    """A price series, the dates that windows must lie within, and the volatility that hedgers go by."""

    prices: pd.Series
    since: dt.date | None = None
    until: dt.date | None = None
    vol_source: str = "fixed"
    implied_vol: pd.Series | None = None


class Windows:
    """Every run of days + 1 closes, rescaled to start at `spot`. Arrays are (n_windows, n_steps + 1)."""

    def __init__(self, backtest: Backtest, settings: Settings) -> None:
        self.settings, self.vol_source = settings, backtest.vol_source
        every, series = round(settings.rebalance_days), backtest.prices
        if every != settings.rebalance_days:
            raise InputError(f"rebalance_days={settings.rebalance_days:g} needs prices within the day; use whole days")
        vols = known_vols(series, backtest.vol_source, backtest.implied_vol, settings.days_per_year)
        days = series.index.date
        inside = (days >= (backtest.since or dt.date.min)) & (days <= (backtest.until or dt.date.max))
        if inside.sum() <= settings.days:
            span = " between --since and --until" if backtest.since or backtest.until else ""
            raise InputError(
                f"there are {inside.sum()} prices{span}; one window of days={settings.days} needs {settings.days + 1}"
            )
        if inside.sum() * settings.n_steps > MAX_PATH_STEPS:
            raise InputError(f"windows x steps is past the limit of {MAX_PATH_STEPS:,}; narrow --since and --until")
        rows = sliding_window_view(np.flatnonzero(inside), settings.days + 1)[:, ::every]
        self.n_dropped = 0
        self.quotes: Floats | None = None
        if vols is not None:
            quotes = vols.ffill().to_numpy()  # only a quote at expiry can be stale, and no trade uses it
            known = vols.notna().to_numpy()[rows[:, :-1]].all(axis=1)
            if not known.any():
                raise InputError(f"no window has a known {backtest.vol_source} volatility on all of its dates")
            self.n_dropped, rows = int((~known).sum()), rows[known]
            self.quotes = quotes[rows]
        self.dates = series.index.to_numpy().astype("datetime64[D]")[rows]
        self.closes = series.to_numpy(dtype=float)[rows]

    def __len__(self) -> int:
        return len(self.closes)

    def scenarios(self) -> Iterator[Scenario]:
        size = max(1, CHUNK_PATH_STEPS // self.settings.n_steps)
        for start in range(0, len(self), size):
            closes = self.closes[start : start + size].T
            quotes = None if self.quotes is None else self.quotes[start : start + size].T.copy()
            prices = np.ascontiguousarray(self.settings.spot * closes / closes[0])
            yield Scenario(self.settings, self.settings, prices, quotes=quotes)

    def n_overlapping(self, first: dt.date, last: dt.date) -> int:
        """How many windows share a return with the dates from `first` to `last`."""
        return int(((self.dates[:, 0] < np.datetime64(last)) & (self.dates[:, -1] > np.datetime64(first))).sum())

    def ledger(self, hedgers: Mapping[str, Hedger]) -> pd.DataFrame:
        """One row for each hedger, window and date. Money is per window rescaled to `spot`, discounted."""
        if len(hedgers) * self.closes.size > MAX_LEDGER_ROWS:
            raise InputError(f"the ledger would pass the limit of {MAX_LEDGER_ROWS:,} rows; narrow --since and --until")
        frames = []
        for name, hedger in hedgers.items():
            parts = [_ledger_columns(hedger, scenario) for scenario in self.scenarios()]
            dated = {"hedger": name, "window": self.dates[:, 0].repeat(self.dates.shape[1]), "date": self.dates.ravel()}
            columns = {key: np.concatenate([part[key].T.ravel() for part in parts]) for key in parts[0]}
            frames.append(pd.DataFrame({**dated, "close": self.closes.ravel(), **columns}))
        return pd.concat(frames, ignore_index=True)


def _ledger_columns(hedger: Hedger, scenario: Scenario) -> dict[str, Floats]:
    """Columns (n_steps + 1, n_paths). Each row holds only what is known on its date."""
    ledger, holdings = scenario.ledger, hedger.hedge(scenario)
    flat = np.zeros_like(holdings[:1])
    after, before = np.concatenate([holdings, flat]), np.concatenate([flat, holdings])
    costs = ledger.cost(after - before, ledger.prices).sum(axis=1)
    costs[-1] *= ledger.closing_cost
    premium, payoff = np.zeros((2, *costs.shape))
    premium[0], payoff[-1] = ledger.premium, ledger.payoff
    gains = (before * np.diff(ledger.prices, axis=0, prepend=ledger.prices[:1])).sum(axis=1)
    vol = np.broadcast_to(scenario.state(final=True).vol, costs.shape)
    columns = {"price": scenario.prices, "vol": vol, "holding": after[:, 0], "trade": (after - before)[:, 0]}
    if holdings.shape[1] > 1:
        columns |= {"option_holding": after[:, 1], "option_trade": (after - before)[:, 1]}
    flows = {"premium": premium, "gain": gains, "cost": costs, "payoff": payoff}
    return columns | flows | {"wealth": np.cumsum(premium + gains - costs - payoff, axis=0)}
