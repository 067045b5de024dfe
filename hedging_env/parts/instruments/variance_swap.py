"""Claims on the realised variance, and on the latent one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import MarkToMarket, exposure_of, why_no_marks
from hedging_env.parts.instruments.base import Instrument
from hedging_env.parts.ledger import PriceSeries
from hedging_env.parts.markets.model import MarketModel


@dataclass(frozen=True)
class VarianceSwap(Instrument):
    """Pays, at the horizon, the sum of the path's squared log returns over the horizon in years."""

    degree = 0

    @property
    def outlives_any_horizon(self) -> bool:
        return False

    def per_option(self, calendar: Calendar, market: MarketModel) -> float:
        return 0.2 * market.spot * calendar.years**0.5 / market.vol

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        greeks = Greeks(state.vol**2, 0.0, 2 / calendar.years / state.forward**2)
        return exposure_of(greeks, state, market, state.time_left)

    def _total_variance(self, mtm: MarkToMarket) -> Floats:
        """At each date, what has accrued plus what is expected to."""
        path, state, logs = mtm.calendar.path, mtm.state, np.log(mtm.path)
        realised = np.cumsum(np.diff(logs, axis=0, prepend=logs[:1]) ** 2, axis=0)[mtm.calendar.columns_of(path)]
        if state.quoted:
            to_come = state.vol**2 * state.time_left
        else:
            to_come = mtm.pricer.expected_squares(path, state.time_left, mtm.vol)
        return realised + to_come

    def series(self, mtm: MarkToMarket) -> PriceSeries:
        calendar = mtm.calendar
        prices = self._total_variance(mtm) / (calendar.years * calendar.growth)
        return PriceSeries(prices, np.diff(prices, axis=0), self.frictions, calendar.n_steps)

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        yield from super().errors(calendar, market)
        if reason := why_no_marks(market, 0.0):
            yield f"a variance swap needs the expected variance on every path, and {reason}"


@dataclass(frozen=True)
class IntegratedVarianceSwap(VarianceSwap):
    """Pays the mean of the latent variance up to the horizon, as in Buehler and others (2019), equation 5.4."""

    has_gamma = False

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        return super().exposure(state, calendar, market)._replace(gamma=0 * state.price)

    def _total_variance(self, mtm: MarkToMarket) -> Floats:
        """The variance within a step is not simulated.

        A step accrues what was expected of it, and half of the surprise in what is expected of the next. That is the
        trapezoid rule, in a form that is a martingale however long the step.
        """
        vol, latent = np.asarray(mtm.vol), mtm.market.latent_vol
        if vol.ndim < 2 or latent is None:
            raise InputError("real prices have no latent variance for variance='integrated' to pay; use 'realised'")
        expected, time_left = latent.expected_variance, mtm.state.time_left
        one_step = expected(mtm.calendar.dt_at(time_left), vol)
        two_steps = expected(mtm.calendar.dt_at(time_left[:-1]) + mtm.calendar.dt_at(time_left[1:]), vol[:-1])
        surprises = one_step[1:] - (two_steps - one_step[:-1])
        total: Floats = expected(time_left, vol)
        total[1:] += np.cumsum(one_step[:-1] + surprises / 2, axis=0)
        return total

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        yield from super().errors(calendar, market)
        if market.latent_vol is None:
            yield f"variance='integrated' pays a fixed sum under market={market.label!r}; use heston or sabr"
