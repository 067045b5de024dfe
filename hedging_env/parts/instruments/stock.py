"""The underlying."""

from dataclasses import dataclass

from hedging_env.basics.arrays import exp, is_zero
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import MarkToMarket
from hedging_env.parts.instruments.base import Instrument
from hedging_env.parts.ledger import PriceSeries
from hedging_env.parts.markets.model import MarketModel


@dataclass(frozen=True)
class Stock(Instrument):
    """A share. Each step ends with a dividend of price * (exp(dividend_yield * dt) - 1), in cash."""

    linear = True

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        return Exposure(state.forward, 1.0)

    def series(self, mtm: MarkToMarket) -> PriceSeries:
        calendar, state, prices = mtm.calendar, mtm.state, mtm.state.price
        if not is_zero(state.rate):
            prices = prices * calendar.discounts_at(state.rate).astype(prices.dtype)
        after = prices[1:]
        if not is_zero(state.dividend_yield):
            after = (after * exp(state.dividend_yield * calendar.dts)).astype(prices.dtype, copy=False)
        return PriceSeries(prices, after - prices[:-1], self.frictions)
