"""European options with expiries of their own: a book's legs, clients' orders, and listed options."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, Numbers, exp, is_zero
from hedging_env.basics.black_scholes import Greeks, total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.markets.model import MarketModel, option_vol
from hedging_env.parts.markets.pricers import OptionPricer
from hedging_env.parts.markets.volatility import CONSTANT_VOL
from hedging_env.parts.payoffs.european import Option

EXPIRED = 1e-6
"""Years. Less than this left is the rounding of a date."""

DIGITAL_WIDTH = 1e-3
"""Of the strike: the call spread that marks a digital, wide enough for a table of prices."""


def exposure_of(greeks: Greeks, state: State, market: MarketModel, years: Array) -> Exposure:
    """Greeks in the horizon's forward as an exposure. Vega is gamma F^2 vol years, as far as a shock lasts."""
    persistence = (market.latent_vol or CONSTANT_VOL).persistence(years)
    vega = greeks.gamma * state.forward**2 * (state.vol * years * persistence)
    return Exposure(greeks.value, greeks.delta * state.shares_per_forward, greeks.gamma, vega)


def why_no_marks(market: MarketModel, years: float) -> str | None:
    """Why an option of this life cannot be priced along the paths, if it cannot."""
    if isinstance(market.pricer, OptionPricer):
        return market.pricer.why_no_marks(years)
    return f"market={market.label!r} has no formula for that; use bs, sabr, heston or merton"


class Contract(NamedTuple):
    """An option that expires `extra` years after the horizon, or before it if that is negative."""

    option: Option
    extra: Array
    underlying: str | None = None

    def terms(self, state: State) -> tuple[Array, Array, Array]:
        """Its own forward, its years left, and whether it has any."""
        years = state.time_left + self.extra
        alive = years > EXPIRED
        carry = state.rate - state.dividend_yield
        return state.forward if is_zero(carry) else state.forward * exp(carry * self.extra), years * alive, alive

    def _greeks(self, state: State, market: MarketModel) -> tuple[Greeks, Array, Array]:
        (forward, years, alive), strike = self.terms(state), self.option.strike
        vol = option_vol(market, state, forward, strike, years)
        value, delta, gamma = self.option.greeks(forward, total_vol_of(vol, years))
        if not (is_zero(state.rate) and is_zero(state.dividend_yield)):
            discount, growth = exp(-state.rate * self.extra), exp((state.rate - state.dividend_yield) * self.extra)
            value, delta, gamma = discount * value, discount * growth * delta, discount * growth**2 * gamma
        return Greeks(value, delta, gamma), years, alive

    def exposure(self, state: State, market: MarketModel) -> Exposure:
        """Zero once it has expired."""
        greeks, years, alive = self._greeks(state, market)
        return exposure_of(greeks, state, market, years).times(alive)

    def value(self, state: State, market: MarketModel) -> Array:
        """That of `exposure`, with less work."""
        greeks, _, alive = self._greeks(state, market)
        return greeks.value * alive

    def marked(self, mtm: "MarkToMarket") -> Exposure:
        """The exposure at the market's own price, which on the day of expiry is the payoff."""
        greeks, years, _ = self._greeks(mtm.state, mtm.market)
        exposure = exposure_of(greeks, mtm.state, mtm.market, years)
        return exposure if self._is_marked_by_formula(mtm) else exposure._replace(value=self.price(mtm))

    def _is_marked_by_formula(self, mtm: "MarkToMarket") -> bool:
        return mtm.state.quoted or (mtm.pricer.marks_by_formula and self.option.sign is not None)

    def price(self, mtm: "MarkToMarket") -> Array:
        """The value of `marked`, without the work of its Greeks."""
        state, market = mtm.state, mtm.market
        if self._is_marked_by_formula(mtm):
            return self._greeks(state, market)[0].value
        forward, years, _ = self.terms(state)
        value = self.option.from_calls(
            lambda strike: mtm.pricer.call_marks(forward, strike, years, mtm.vol), forward, DIGITAL_WIDTH
        )
        return value * exp(-state.rate * self.extra)

    def errors(self, what: str, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        years = calendar.years + self.extra
        if reason := why_no_marks(market, years):
            yield f"{what} needs an option's price on every path, and {reason}"
        days = years * calendar.days_per_year
        if self.extra < 0 and not calendar.is_trading_day(days):
            before, after = calendar.grid[np.searchsorted(calendar.grid, days) - 1 :][:2]
            fits = f"a multiple of {calendar.rebalance_days:g}" if calendar.is_even else f"{before or after:g}"
            fits += f" or {after:g}" if before and not calendar.is_even else ""
            yield f"{what} expires on day {days:g}, between two trades; use {fits}"

    def life(self, calendar: Calendar) -> float:
        """In steps."""
        if self.extra > 0:
            return round(calendar.n_steps + self.extra / calendar.dt, 6)
        return round(float(calendar.step_at(-self.extra)), 6)


@dataclass(frozen=True)
class MarkToMarket:
    """All that prices along paths depend on. The state has every date, and `vol` is the market's true one.

    `path` has the prices on the calendar's `path`.
    """

    calendar: Calendar
    market: MarketModel
    state: State
    vol: Numbers
    path: Floats

    @property
    def pricer(self) -> OptionPricer:
        assert isinstance(self.market.pricer, OptionPricer)  # see `why_no_marks`
        return self.market.pricer

    @property
    def growth(self) -> Numbers:
        """What one unit of cash at time 0 is worth at the horizon: one number, or one per path."""
        return exp(self.state.rate * self.calendar.years)

    def on(self, dates: slice, n_rows: int | None = None) -> "MarkToMarket":
        """Some of the dates; or one date, repeated for `n_rows` contracts."""

        def chosen(values: Array) -> Array:
            if np.ndim(values) < 2:
                return values
            return values[dates] if n_rows is None else np.broadcast_to(values[dates], (n_rows, values.shape[1]))

        return replace(self, state=self.state.converted(chosen), vol=chosen(self.vol))


def why_not_listed_daily(what: str, days: int, calendar: Calendar) -> Iterator[str]:
    """A contract that is listed at every step must expire at a later one."""
    if not calendar.is_even:
        yield f"{what} cannot go with uneven steps; use a rebalance_days that divides the payoff's dates, such as 1"
    elif not calendar.is_trading_day(days):
        yield f"{what}: days={days} is off the grid; use a multiple of rebalance_days={calendar.rebalance_days:g}"


def listed_daily(mtm: MarkToMarket, sign: int, strikes: Floats, days: float) -> Iterator[tuple[int, int, Exposure]]:
    """Options with `days` to run, one listed at each step with that step's row of `strikes`.

    For each date: the step at which the first row was listed, how many rows expire on the date (0 or 1), and the
    marked exposure (n_contracts, n_paths) of all that were listed by then and had not expired before.
    """
    calendar = mtm.calendar
    life = round(days / calendar.rebalance_days)
    for date in range(calendar.n_steps + 1):
        first, stop = max(0, date - life), min(date + 1, calendar.n_steps)
        extra = ((np.arange(first, stop)[:, None] + life - calendar.n_steps) * calendar.dt).astype(strikes.dtype)
        contracts = Contract(Option(sign, strikes[first:stop]), extra)
        yield first, int(date >= life), contracts.marked(mtm.on(slice(date, date + 1), stop - first))
