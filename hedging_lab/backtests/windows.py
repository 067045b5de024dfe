"""Option lives on real dates, as paths that hedgers can be run along."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from agents.hedger import Hedger, checked_hedge
from hedging_env.basics.arrays import Dates, Floats, Indices, mapped
from hedging_env.basics.calendar import lives_of
from hedging_env.basics.errors import InputError
from hedging_env.basics.quotes import ChainQuotes, Listed
from hedging_env.basics.surface import Surface
from hedging_env.basics.uncertainty import WIDEST, Overlapping
from hedging_env.data.quotes.snapshot import signs
from hedging_env.parts.ledger import Portfolio
from hedging_env.parts.markets import Paths
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import chunk_size, scenario_of
from hedging_env.paths.scenario import Scenario

MAX_LEDGER_ROWS = 5_000_000


@dataclass(frozen=True)
class Windows:
    """Runs of real closes, each rescaled to start at `spot`. Arrays have a column for each date of the `path`.

    starts: the number of each window's first trading day.
    contracts: on a chain, a row for each sale, with its `expiry` and the `rate` and `dividend_yield` over its life.
        The chain's own have `type`, `strike`, `price`, `bid` and `delta`. Each hedge's are under its prefix.
        A copy with a `shift` starts that far from `spot`, in log price, and is only for fitting on.
    basis: on a chain, see `ChainQuotes.basis`.
    surface, listed, premiums: on a chain, as a `Scenario` has them: rescaled, and with the windows on the last axis.
    notes, warnings: what was left out, and what looks wrong in the data.
    """

    problem: Problem
    dates: Dates
    closes: Floats
    starts: Indices
    vol_source: str = "fixed"
    quotes: Floats | None = None
    contracts: pd.DataFrame | None = None
    basis: Floats | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    surface: Surface | None = None
    listed: dict[str, Listed] = field(default_factory=dict)
    premiums: Floats | None = None

    def __repr__(self) -> str:
        return f"<{len(self):,} windows>"

    def __len__(self) -> int:
        return len(self.closes)

    @property
    def first(self) -> dt.date:
        return self.dates[:, 0].min().item()

    @property
    def last(self) -> dt.date:
        return self.dates[:, -1].max().item()

    @property
    def n_lives(self) -> int:
        """How many of the windows could be laid end to end."""
        return len(np.unique(lives_of(self.starts, self.problem.calendar.days)))

    @property
    def uncertainty(self) -> Overlapping:
        return Overlapping(self.starts, round(self.problem.calendar.days), self.quotes is not None, WIDEST)

    def taking(self, rows: Any) -> Self:
        """Some of the windows."""
        names = ("dates", "closes", "starts", "quotes", "basis")
        chosen = {name: values[rows] for name in names if (values := getattr(self, name)) is not None}
        if self.contracts is not None:
            chosen["contracts"] = self.contracts.iloc[np.arange(len(self))[rows]]
        for name in ("surface", "listed", "premiums"):
            chosen[name] = mapped(lambda values: values[..., rows], getattr(self, name))
        return replace(self, **chosen)

    def within(self, since: dt.date | None, until: dt.date | None) -> Self:
        """Those that lie wholly between two dates."""
        first, last = np.datetime64(since or dt.date.min), np.datetime64(until or dt.date.max)
        return self.taking((self.dates[:, 0] >= first) & (self.dates[:, -1] <= last))

    def n_overlapping(self, first: dt.date, last: dt.date) -> int:
        """How many windows share a return with the dates from `first` to `last`."""
        return int(((self.dates[:, 0] < np.datetime64(last)) & (self.dates[:, -1] > np.datetime64(first))).sum())

    @property
    def own_contracts(self) -> pd.DataFrame | None:
        """`contracts`, if what is sold is listed in the chain."""
        return self.contracts if self.problem.book.draws_terms else None

    @property
    def scale(self) -> Floats:
        """What each window's amounts are multiplied by."""
        return self._first_prices / self.closes[:, 0]

    @property
    def _first_prices(self) -> Floats:
        shifts = np.zeros(len(self)) if self.contracts is None else self.contracts["shift"].to_numpy(float)
        return self.problem.market.spot * np.exp(shifts)

    @property
    def unshifted(self) -> Self:
        """Those that start at `spot`, as all that are scored must."""
        return self.taking(self._first_prices == self.problem.market.spot)

    def scenario(self, rng: np.random.Generator | None = None) -> Scenario:
        """All of them as one. `rng` draws clients' orders."""
        problem = self.problem
        paths = Paths(self._first_prices[:, None] * self.closes / self.closes[:, :1], quotes=self.quotes)
        scenario = replace(scenario_of(problem, problem.calendar, problem.terms, paths, rng), starts=self.starts)
        if self.contracts is None or self.basis is None:
            return scenario
        rates, yields = (self.contracts[name].to_numpy(float) for name in ("rate", "dividend_yield"))
        scenario = replace(scenario, rates=rates, yields=yields)
        if (own := self.own_contracts) is not None:
            terms = problem.terms._replace(strike=own["strike"].to_numpy() * self.scale, sign=signs(own))
            scenario = replace(scenario, terms=terms)
        chain = ChainQuotes(self.basis.T.copy(), self.surface, self.listed)
        return replace(scenario, chain=chain, given_premium=self.premiums)

    def scenarios(self) -> Iterator[Scenario]:
        size, rng = chunk_size(self.problem), np.random.default_rng(0)
        for start in range(0, len(self), size):
            yield self.taking(slice(start, start + size)).scenario(rng)

    def ledger(self, hedgers: Mapping[str, Hedger]) -> pd.DataFrame:
        """One row for each hedger, window and trade. Money is per window rescaled to `spot`, discounted."""
        traded = self.problem.calendar.columns_of(self.problem.calendar.path)
        closes, n_dates = self.closes[:, traded], len(traded)
        if len(hedgers) * closes.size > MAX_LEDGER_ROWS:
            raise InputError(f"the ledger would pass the limit of {MAX_LEDGER_ROWS:,} rows; narrow --since and --until")
        shared = {"window": self.dates[:, 0].repeat(n_dates), "date": self.dates[:, traded].ravel()}
        if self.contracts is not None:
            names = ("expiry",) if self.own_contracts is None else ("expiry", "type", "strike")
            shared |= {name: self.contracts[name].to_numpy().repeat(n_dates) for name in names}
        hedges, frames = self._hedge_columns(traded), []
        for name, hedger in hedgers.items():
            parts = [_ledger_columns(hedger, scenario) for scenario in self.scenarios()]
            columns = {key: np.concatenate([part[key].T.ravel() for part in parts]) for key in parts[0]}
            frames.append(pd.DataFrame({"hedger": name, **shared, "close": closes.ravel(), **columns, **hedges}))
        return pd.concat(frames, ignore_index=True)

    def _hedge_columns(self, traded: Indices) -> dict[str, Any]:
        """Each real hedge's name, and its price in the file's units."""
        columns = {}
        for prefix, listed in self.listed.items():
            assert self.contracts is not None
            for name in ("type", "strike", "expiry"):
                columns[prefix + name] = self.contracts[prefix + name].to_numpy().repeat(self.dates.shape[1])
            columns[f"{prefix}close"] = (listed.price / self.scale).T.ravel()
            columns[f"{prefix}quoted"] = listed.is_open.T.ravel() > 0
        return columns


def _ledger_columns(hedger: Hedger, scenario: Scenario) -> dict[str, Floats]:
    """Columns (n_steps + 1, n_paths). Each row holds only what is known on its date."""
    ledger, holdings, portfolio = scenario.ledger, checked_hedge(hedger, scenario), Portfolio(scenario.ledger)
    after = np.concatenate([holdings, np.zeros_like(holdings[:1])])
    trades = np.zeros_like(after)
    premium, gains, costs, payoff = np.zeros((4, *scenario.prices.shape))
    premium[0] = ledger.premium
    for step, wanted in enumerate(holdings):
        held, reward = portfolio.held, portfolio.trade(wanted)
        trades[step] = np.subtract(portfolio.filled, held)
        costs[step], payoff[step + 1] = portfolio.charged, ledger.payments.get(step, 0.0)
        gains[step + 1] = reward + portfolio.charged + portfolio.closing_charge + payoff[step + 1]
    trades[-1], costs[-1] = -np.array(portfolio.held), portfolio.closing_charge
    state = scenario.state(final=True)
    columns = {"price": scenario.prices}
    for prefix, own in {f"{name}_": each for name, each in state.underlyings.items()}.items() or [("", state)]:
        columns |= {f"{prefix}price": own.price, f"{prefix}vol": np.broadcast_to(own.vol, costs.shape)}
    for k, instrument in enumerate(scenario.problem.instruments):
        columns |= {f"{instrument.prefix}holding": after[:, k], f"{instrument.prefix}trade": trades[:, k]}
    flows = {"premium": premium, "gain": gains, "cost": costs, "payoff": payoff}
    return columns | flows | {"wealth": np.cumsum(premium + gains - costs - payoff, axis=0)}
