"""The simulator that models of a chain trained on in format 2: a history with one usual smile.

`History.smile` is the slope and curve of log(implied volatility) in log(strike / forward), in standard deviations.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.black_scholes import vanilla
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets import Paths
from hedging_env.parts.markets.history import QUOTE_LIMITS, History, Resampled, shock_returns, shocks_of
from hedging_env.paths.sampling import PathRequest, ScenarioSource
from hedging_env.paths.scenario import Scenario

SMILE_REACH = 2.0
"""Standard deviations from the money beyond which the smile is flat."""

PRICING_PATHS = 200_000
"""For the fair premiums under shocks: a standard error near 0.2% of an at-the-money premium."""


DISTANCES = np.linspace(-6, 6, 97)
"""Of the strike from the forward, in standard deviations."""


def _over_black_scholes(finals: Floats, total_vol: float) -> Floats:
    """The calls at `DISTANCES`, less Black-Scholes', per unit of forward and of total volatility."""
    finals, strikes = finals / finals.mean(), np.exp(DISTANCES * total_vol)
    passed = np.ceil((np.log(finals) / total_vol - DISTANCES[0]) / (DISTANCES[1] - DISTANCES[0]))
    passed = passed.clip(0, len(strikes)).astype(np.intp)
    count, total = (np.bincount(passed, each, len(strikes) + 1)[:0:-1].cumsum()[::-1] for each in (None, finals))
    return np.asarray(((total - strikes * count) / len(finals) - vanilla(1.0, strikes, total_vol).value) / total_vol)


class SimulatedCalls:
    """`levels(vol)` yields each day's prices on many paths that start at 1 with that volatility. `dt` is a day."""

    def __init__(self, levels: Callable[[float], Iterator[Floats]], vols: Floats, dt: float) -> None:
        self._log_vols, self._dt = np.log(vols), dt
        self._tables = np.array(
            [
                [_over_black_scholes(finals, vol * (day * dt) ** 0.5) for day, finals in enumerate(levels(vol), 1)]
                for vol in vols.tolist()
            ]
        )

    def __call__(self, forward: float, days: int, vol: Numbers, strike: Numbers) -> Numbers:
        """In the money of the expiry."""
        total_vol = vol * (days * self._dt) ** 0.5
        distance = np.log(strike / forward) / total_vol
        excess = sum(
            np.interp(np.log(vol), self._log_vols, node) * np.interp(distance, DISTANCES, table[days - 1], 0, 0)
            for node, table in zip(np.eye(len(self._tables)), self._tables, strict=True)
        )
        return vanilla(forward, strike, total_vol).value + forward * total_vol * excess


@lru_cache(maxsize=8)
def _calls_under_shocks(history: History, days_per_year: float, most_days: int) -> SimulatedCalls:
    shocks, moves = shocks_of(history)
    growths, quotes = np.exp(moves), np.array(history.quotes)

    def levels(vol: float) -> Iterator[Floats]:
        rng, (level, quote) = np.random.default_rng([0, 4]), np.outer([1.0, vol], np.ones(PRICING_PATHS))
        for _ in range(most_days):
            dates = rng.integers(len(shocks), size=PRICING_PATHS)
            level = level * (1 + shock_returns(shocks[dates], quote.clip(*QUOTE_LIMITS), days_per_year))
            quote = quote * growths[dates]
            yield level

    return SimulatedCalls(levels, np.geomspace(quotes.min(), 1.001 * quotes.max(), 3), 1 / days_per_year)


class SmileHistory(Resampled, ScenarioSource):
    """The usual smile is not the one that the shocks give, so premiums come from a table that simulation fills."""

    name = Resampled.name

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        """The quotes go from the volatility at the money to that of each path's strike."""
        prices, _, quotes = super().simulate(calendar, terms, n_paths, rng)
        if quotes is None or self._history.smile is None:
            return Paths(prices, quotes=quotes)
        slope, curve = self._history.smile
        total_vol = quotes.T * np.maximum(calendar.time_left, calendar.dt) ** 0.5
        distance = (np.log(terms.strike / prices.T) / total_vol).clip(-SMILE_REACH, SMILE_REACH)
        return Paths(prices, quotes=(quotes.T * np.exp(slope * distance + curve * distance**2)).T)

    def scenario(self, request: PathRequest) -> Scenario:
        scenario, (problem, calendar, terms, *_) = request.scenario(request.draw()), request
        book, forward = problem.book, self.spot * math.exp(calendar.carry * calendar.years)
        if self.replays or book.premium is not None or book.claim.replication is None:
            return scenario
        days = round(calendar.days)
        calls = _calls_under_shocks(self._history, calendar.days_per_year, 1 << (days - 1).bit_length())
        price = book.claim.replication.replicate(partial(calls, forward, days, terms.vol), forward, terms, calendar)
        return replace(scenario, given_premium=book.quantity * price / calendar.growth)
