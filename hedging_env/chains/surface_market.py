"""A market whose whole volatility surface moves as a chain's did."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.quotes import ChainQuotes
from hedging_env.basics.ranges import Terms
from hedging_env.basics.surface import MONTH, WEEK, Surface
from hedging_env.chains.simulated_quotes import SurfaceScenario, check_listable, listed_on
from hedging_env.parts.contracts import Contract
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.history import History, OfHistory, Surfaces
from hedging_env.parts.markets.model import compound
from hedging_env.parts.markets.pricers import OptionPricer
from hedging_env.paths.sampling import PathRequest, ScenarioSource
from hedging_env.paths.scenario import Scenario

GOLDEN_RATIO = (1 + 5**0.5) / 2

N_STARTS = 200
"""The real days that paths start from. A payoff with no formula is priced once on each."""

MOST_KEPT = 0.998
"""Of a factor's distance from its mean, over a day. A short history can seem not to revert at all."""

LEEWAY = 0.15
"""A factor may pass its history's range by this share of it."""

REGIME = 0.2
"""The standard deviation of a lasting shift in the log of a path's volatility. Later years may be calmer or wilder than
any in the history."""

BLUR = 0.5
"""The noise on a real day's strikes, over their usual miss, so that a short history gives more than its own few."""


class Dynamics(NamedTuple):
    """Each factor keeps a share of its distance from its mean, and gets a shock. Arrays have a row for each factor.

    shocks, returns: each real day's, with a mean of 0. A return is over the week's volatility of the day before.
    starts, regimes: the first days' surfaces, from the least level to the greatest, and the shift that is in each.
    """

    means: Floats
    kept: Floats
    shocks: Floats
    returns: Floats
    low: Floats
    high: Floats
    starts: Floats
    regimes: Floats


@lru_cache(maxsize=4)
def dynamics_of(history: History) -> Dynamics:
    assert history.surfaces is not None
    factors = np.array(history.surfaces.factors).T
    means = factors.mean(axis=1, keepdims=True)
    before, after = factors[:, :-1] - means, factors[:, 1:] - means
    kept = ((before * after).sum(axis=1) / ((before**2).sum(axis=1) + 1e-30)).clip(0, MOST_KEPT)[:, None]
    shocks = after - kept * before
    returns = np.expm1(history.log_returns[:-1]) / Surface(*factors[:, :-1]).at_the_money(WEEK)
    low, high = factors.min(axis=1, keepdims=True), factors.max(axis=1, keepdims=True)
    room = LEEWAY * (high - low)
    by_level = np.argsort(factors[0], kind="stable")
    starts = factors[:, by_level[((np.arange(N_STARTS) + 0.5) * len(by_level) / N_STARTS).astype(int)]]
    regimes = REGIME * ndtri((np.arange(1, N_STARTS + 1) * GOLDEN_RATIO) % 1)  # evenly spread over any run of days
    starts[0] += regimes
    order = np.argsort(starts[0])
    shocks, returns = shocks - shocks.mean(axis=1, keepdims=True), returns - returns.mean()
    return Dynamics(means, kept, shocks, returns, low - room, high + room, starts[:, order], regimes[order])


class SurfaceMarket(OfHistory, OptionPricer, ScenarioSource):
    """The simulator that `train --chain` fits. Each day has the return and the surface's shocks of one real day.

    Days are drawn afresh, so nothing predicts a return. Options are priced on the surface, and are as rich or as cheap
    as they were in the history, so training must not count a mean gain; see `agents.learning.weighting`.
    """

    name = "surface"

    @property
    def _surfaces(self) -> Surfaces:
        assert self._history.surfaces is not None
        return self._history.surfaces

    @property
    def _dynamics(self) -> Dynamics:
        return dynamics_of(self.history)

    def quoted_vol(self, vol: Numbers) -> float:
        return float(np.exp(self._dynamics.means[0, 0]))

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if self.history is None or self.history.surfaces is None:
            yield "market='surface' is fitted to a history of option quotes; get it with train --chain FILE"
        if calendar.rebalance_days != round(calendar.rebalance_days):
            yield f"rebalance_days={calendar.rebalance_days:g} needs prices within the day; a chain has daily quotes"

    def draw_terms(self, terms: Terms, n_paths: int, rng: np.random.Generator) -> Terms:
        return terms._replace(vol=np.exp(rng.choice(self._dynamics.starts[0], n_paths)))

    def with_surface(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Surface]:
        """Prices and factors, each (n_steps + 1, n_paths), from the real day whose level is nearest to `terms.vol`."""
        means, kept, shocks, returns, low, high, starts, regimes = self._dynamics
        days = rng.integers(len(returns), size=(round(calendar.days), n_paths))
        factors = np.empty((len(means), len(days) + 1, n_paths))
        nearest = np.searchsorted((starts[0, 1:] + starts[0, :-1]) / 2, np.log(terms.vol) + np.zeros(n_paths))
        factors[:, 0] = starts[:, nearest]
        factors[0, 0] -= regimes[nearest]
        for day, drawn in enumerate(days):
            factors[:, day + 1] = (means + kept * (factors[:, day] - means) + shocks[:, drawn]).clip(low, high)
        factors[0] += regimes[nearest]
        factors[:, 0] = starts[:, nearest]  # to the last digit, so that each is priced once
        moves = (returns[days] * Surface(*factors[:, :-1]).at_the_money(WEEK)).clip(-0.9, None)
        every, drift = round(calendar.rebalance_days), self.price_drift(calendar) / calendar.days_per_year
        return compound(self.spot, np.log1p(moves) + drift, every).T, Surface(*factors[:, ::every])

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        prices, surface = self.with_surface(calendar, terms, n_paths, rng)
        return Paths(prices.T, quotes=surface.at_the_money(MONTH).T)

    def misses(self, n_options: int, n_paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """By how much listed contracts miss the wanted ones, in log strike and in days: each (n_options, n_paths)."""
        real = np.array(self._surfaces.misses).T
        if real.shape[:2] != (2, n_options):  # these are not the options that it was fitted with
            real = np.zeros((2, n_options, 1))
        strikes, days = real[..., rng.integers(real.shape[-1], size=n_paths)]
        usual = np.median(np.abs(real[0])) if n_options else 0.0
        return strikes + BLUR * usual * rng.standard_normal(n_paths), days

    def scenario(self, request: PathRequest) -> Scenario:
        """With each date's surface, and with contracts that miss the wanted ones as the real ones did."""
        problem, calendar, terms, n_paths, rng, *_ = request
        check_listable(problem)
        prices, surface = self.with_surface(calendar, terms, n_paths, rng)
        scenario, options = request.scenario(Paths(prices.T)), problem.held_options
        state, listed, (least, share) = scenario.state(final=True), {}, self._surfaces.half_spread
        for option, by_strike, by_days in zip(options, *self.misses(len(options), n_paths, rng), strict=True):
            wanted, extra = option.contract.option, option.contract.extra + by_days / calendar.days_per_year
            contract = Contract(wanted._replace(strike=wanted.strike * np.exp(by_strike)), extra)
            quoted = listed_on(surface, contract, state)
            half_spread = option.pays_the_spread * (least * self.spot + share * quoted.price)
            listed[option.prefix] = quoted._replace(half_spread=half_spread)
        quotes, chain = surface.vol(state.forward, state.strike, state.time_left), ChainQuotes(None, surface, listed)
        prices, sold = scenario.prices, scenario.sold
        return SurfaceScenario(problem, calendar, terms, prices, quotes=quotes, sold=sold, chain=chain)
