"""The underlying."""

import math
from dataclasses import dataclass

from hedging_env.calendar import Calendar
from hedging_env.contracts import Marking
from hedging_env.instruments.base import Instrument
from hedging_env.ledger import Line
from hedging_env.markets.model import MarketModel
from hedging_env.state import Exposure, State


@dataclass(frozen=True)
class Stock(Instrument):
    """A share. Each step ends with a dividend of price * (exp(dividend_yield * dt) - 1), in cash."""

    linear = True

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        return Exposure(state.forward, 1.0)

    def line(self, marking: Marking) -> Line:
        calendar, prices = marking.calendar, marking.state.price
        if calendar.rate:
            prices = prices * calendar.discounts.astype(prices.dtype)
        after = prices[1:] * math.exp(calendar.dividend_yield * calendar.dt) if calendar.dividend_yield else prices[1:]
        return Line(prices, after - prices[:-1], self.frictions)
