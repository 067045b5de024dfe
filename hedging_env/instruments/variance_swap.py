"""A claim on the realised variance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hedging_env.black_scholes import Greeks
from hedging_env.calendar import Calendar
from hedging_env.contracts import Marking, exposure_of
from hedging_env.instruments.base import Instrument
from hedging_env.ledger import Line
from hedging_env.markets.model import MarketModel
from hedging_env.state import Exposure, State


@dataclass(frozen=True)
class VarianceSwap(Instrument):
    """Pays, at the horizon, the sum of the steps' squared log returns over the horizon in years."""

    degree = 0

    @property
    def outlives_any_horizon(self) -> bool:
        return False

    def per_option(self, calendar: Calendar, market: MarketModel) -> float:
        return 0.2 * market.spot * calendar.years**0.5 / market.vol

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        greeks = Greeks(state.vol**2, 0.0, 2 / calendar.years / state.forward**2)
        return exposure_of(greeks, state, market, state.time_left)

    def line(self, marking: Marking) -> Line:
        calendar, state = marking.calendar, marking.state
        realised = np.cumsum(np.diff(np.log(state.price), axis=0, prepend=np.log(state.price[:1])) ** 2, axis=0)
        if state.quoted:
            to_come = state.vol**2 * state.time_left
        else:
            to_come = marking.market.expected_squares(calendar, state.time_left, marking.vol)
        prices = (realised + to_come) / (calendar.years * calendar.growth)
        return Line(prices, np.diff(prices, axis=0), self.frictions, calendar.n_steps)

    def objections(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        yield from super().objections(calendar, market)
        if reason := market.why_no_marks(0.0):
            yield f"a variance swap needs the expected variance on every path, and {reason}"
