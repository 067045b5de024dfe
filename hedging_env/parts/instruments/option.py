"""Listed calls and puts: one contract that is held, or a fresh one at every step."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from hedging_env.basics.arrays import Array
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.quotes import ChainQuotes, Listed
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import EXPIRED, Contract, MarkToMarket, listed_daily, why_not_listed_daily
from hedging_env.parts.instruments.base import Instrument
from hedging_env.parts.ledger import Ladder, PriceSeries, Quoting
from hedging_env.parts.markets.model import MarketModel, option_vol
from hedging_env.parts.payoffs.european import Option


@dataclass(frozen=True)
class HeldOption(Instrument):
    """One contract, listed at the start. Where the state quotes a `Listed` one, that takes its place."""

    contract: Contract
    pays_the_spread: bool = field(default=False, compare=False)
    """It was given no cost, so it trades at the bid and the ask where those are quoted."""

    @property
    def outlives_any_horizon(self) -> bool:
        return bool(self.contract.extra >= 0)

    def days_short_of_horizon(self, calendar: Calendar) -> float:
        return max(-self.contract.extra * calendar.days_per_year, 0.0)

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        return self.contract_on(state).exposure(self._own_state(state), market)

    def value(self, state: State, market: MarketModel, *, at_the_money: bool = False) -> Array:
        """That of `exposure`, with less work; or else that at its expiry's volatility at the money."""
        contract, own = self.contract_on(state), self._own_state(state)
        if at_the_money:
            forward, years, _ = contract.terms(state)
            own = own.at_flat_vol(option_vol(market, state, forward, forward, years), quoted=True)
        return contract.value(own, market)

    def _own_state(self, state: State) -> State:
        if (listed := state.chain.listed.get(self.prefix)) is None:
            return state
        return replace(state, vol=listed.vol, quoted=True, chain=ChainQuotes(listed.basis))

    def contract_on(self, state: State) -> Contract:
        """The one that is traded on each path."""
        if (listed := state.chain.listed.get(self.prefix)) is None:
            return self.contract
        return Contract(Option(self.contract.option.sign, listed.strike), listed.extra)

    def _listed_series(self, listed: Listed, mtm: MarkToMarket) -> PriceSeries:
        state, precision = mtm.state, listed.price.dtype
        discounts = mtm.calendar.discounts_at(state.rate).astype(precision)
        alive = (state.time_left + listed.extra > EXPIRED).astype(precision)
        prices = listed.price * discounts
        quoting = Quoting(listed.is_open, alive, listed.half_spread * discounts)
        return PriceSeries(prices, np.diff(prices, axis=0) * alive[:-1], self.frictions, quoting=quoting)

    def series(self, mtm: MarkToMarket) -> PriceSeries:
        if (listed := mtm.state.chain.listed.get(self.prefix)) is not None:
            return self._listed_series(listed, mtm)
        calendar = mtm.calendar
        life = self.contract.life(calendar)
        prices = self.contract.price(mtm) / calendar.growth
        if life < calendar.n_steps:
            prices[round(life) :] = prices[round(life)]
        return PriceSeries(prices, np.diff(prices, axis=0), self.frictions, life)

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        yield from super().errors(calendar, market)
        yield from self.contract.errors(f"the {self.label}", calendar, market)


@dataclass(frozen=True)
class FreshOption(Instrument):
    """At each step a contract with `days` to run, struck at `strike`, or else at `moneyness` times the price.

    What is bought is held to its expiry or the horizon.
    """

    sign: int
    days: int
    moneyness: float
    strike: float | None

    @property
    def fresh(self) -> bool:
        return True

    def live(self, calendar: Calendar) -> int:
        return min(round(self.days / calendar.rebalance_days), calendar.n_steps)

    def _option(self, state: State) -> Option:
        return Option(self.sign, self.moneyness * state.price if self.strike is None else self.strike + 0 * state.price)

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        extra = self.days / calendar.days_per_year - state.time_left
        return Contract(self._option(state), extra).exposure(state, market)

    def series(self, mtm: MarkToMarket) -> PriceSeries:
        growth, n_steps = mtm.calendar.growth, mtm.calendar.n_steps
        prices, expiring, greeks = [], [], []
        for date, (_, gone, each) in enumerate(listed_daily(mtm, *self._option(mtm.state), self.days)):
            held = slice(gone, None if date == n_steps else -1)
            prices.append(each.value / growth)
            expiring.append(gone)
            greeks.append(np.stack([each.delta[held], each.gamma[held], each.vega[held]]))
        gains = [
            after[: len(before) - gone] - before[gone:]
            for (before, after), gone in zip(pairwise(prices), expiring, strict=False)
        ]
        ladder = Ladder(gains, greeks, prices[-1][expiring[-1] :])
        newest_prices, newest_gains = (np.stack([each[-1] for each in rows]) for rows in (prices, gains))
        return PriceSeries(newest_prices, newest_gains, self.frictions, ladder=ladder)

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        yield from super().errors(calendar, market)
        yield from why_not_listed_daily(f"the {self.label}", self.days, calendar)
        if self.frictions.start_holding:
            yield f"the {self.label} is not listed before the start, so it cannot have a start_holding"
        contract = Contract(Option(self.sign, 1.0), calendar.beyond(self.days))
        yield from contract.errors(f"the {self.label}", calendar, market)
