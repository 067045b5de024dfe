"""American contracts of one expiry, by QuantLib's finite differences. The price drops by each cash dividend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple, Self

import QuantLib as ql

from hedging_env.quotes.european import European, Valuation
from hedging_env.quotes.snapshot import USABLE_VOLS

COARSE, FINE = (16, 50), (50, 160)
"""Steps in time and in price. Searches run on the coarse grid, which is several times faster."""

GRID_ERROR = 5e-5
"""Of a value on the fine grid, as a share of the spot."""

VOL_TOLERANCE = 5e-4
MAX_TRIES = 12


class Quote(NamedTuple):
    """`noise` is half the spread, and `guess` a volatility to start from."""

    sign: float
    strike: float
    price: float
    noise: float
    guess: float


class Implied(NamedTuple):
    """A volatility, and the change of the value for each unit of it. Both are NaN where no volatility fits."""

    vol: float = math.nan
    vega: float = math.nan
    error: float = math.nan
    """How far the spread and the grid could move the volatility."""


@dataclass(frozen=True)
class American:
    """`dividends` are pairs of the trading days to an ex-date and the amount."""

    spot: float
    days: int
    days_per_year: float
    rate: float
    dividend_yield: float
    dividends: tuple[tuple[int, float], ...] = ()

    @property
    def years(self) -> float:
        return self.days / self.days_per_year

    @cached_property
    def european(self) -> European:
        """The same market without early exercise."""
        growth = self.rate - self.dividend_yield
        cash = sum(amount * math.exp(-growth * days / self.days_per_year) for days, amount in self.dividends)
        forward = (self.spot - cash) * math.exp(growth * self.years)
        return European(self.spot, forward, self.years, self.rate, cash, self.days_per_year)

    def at(self, spot: float) -> Self:
        """The same market after a move of the price."""
        return replace(self, spot=spot)

    def _is_european(self, sign: float) -> bool:
        """Whether early exercise never pays and the price has no jumps, so that Black's formula is exact."""
        return not self.dividends and sign * self.dividend_yield <= 0 <= sign * self.rate

    @cached_property
    def _solved(self) -> dict[tuple[float, float, float, tuple[int, int]], Any]:
        return {}

    def _option(self, sign: float, strike: float, vol: float, grid: tuple[int, int]) -> Any:
        """Each of QuantLib's 365 days a year stands for a trading day. Its global date is read, and never set."""
        if (key := (sign, strike, vol, grid)) in self._solved:
            return self._solved[key]
        today, days, pace = ql.Settings.instance().evaluationDate, ql.Actual365Fixed(), 365 / self.days_per_year
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(self.spot)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, pace * self.dividend_yield, days)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, pace * self.rate, days)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol * pace**0.5, days)),
        )
        dividends = ql.DividendVector([today + day for day, _ in self.dividends], [cash for _, cash in self.dividends])
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
        option = self._solved[key] = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + self.days))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, *self._steps(grid)))
        return option

    def _steps(self, grid: tuple[int, int]) -> tuple[int, int]:
        """A long life needs more steps in time, to place the exercise."""
        return round(grid[0] * max(1.0, self.years) ** 0.5), grid[1]

    def _value(self, sign: float, strike: float, vol: float, grid: tuple[int, int]) -> float:
        if self._is_european(sign):
            return self.european.valuation(sign, strike, vol).value
        return float(self._option(sign, strike, vol, grid).NPV())

    def _vega(self, sign: float, strike: float, vol: float, grid: tuple[int, int]) -> float:
        up, down = (self._value(sign, strike, vol * factor, grid) for factor in (1.02, 0.98))
        return (up - down) / (0.04 * vol)

    def valuation(self, sign: float, strike: float, vol: float) -> Valuation:
        if self._is_european(sign):
            return self.european.valuation(sign, strike, vol)
        option, payoff = self._option(sign, strike, vol, FINE), sign * (self.spot - strike)
        if payoff > 0 and option.NPV() <= payoff + 1e-8 * self.spot and sign * option.delta() > 0.995:
            return Valuation(payoff, sign)  # it is exercised at once
        vega = self._vega(sign, strike, vol, COARSE)
        return Valuation(option.NPV(), option.delta(), option.gamma(), vega / 100, option.theta() / 365)

    def _search(self, quote: Quote, start: Implied, grid: tuple[int, int]) -> Implied:
        """By secants, which bisect where the value is flat."""
        (vol, slope, _), (low, high) = start, USABLE_VOLS
        miss = self._value(quote.sign, quote.strike, vol, grid) - quote.price
        for _ in range(MAX_TRIES):
            if abs(miss) < VOL_TOLERANCE * slope:
                return Implied(vol, slope, (quote.noise + GRID_ERROR * self.spot) / slope)
            low, high = (vol, high) if miss < 0 else (low, vol)
            step = vol - miss / slope if slope > 0 else math.nan
            step = min(step, 2 * vol) if low < step < high else math.sqrt(low * min(high, 2 * vol))
            after = self._value(quote.sign, quote.strike, step, grid) - quote.price
            vol, slope, miss = step, (after - miss) / (step - vol), after
        return Implied()

    def implied(self, quote: Quote, grids: Sequence[tuple[int, int]] = (COARSE, FINE)) -> Implied:
        """The volatility at which the contract is worth its price."""
        if not quote.price - max(quote.sign * (self.spot - quote.strike), 0.0) > quote.noise:
            return Implied()
        found = Implied(quote.guess, 100 * self.european.valuation(quote.sign, quote.strike, quote.guess).vega)
        for grid in grids:
            if math.isnan((found := self._search(quote, found, grid)).vol):
                break
        return found

    def fitted_to(self, pairs: Sequence[tuple[Quote, Quote]]) -> Self:
        """With the yield at which these calls and puts have the same volatility, unless this one already does.

        That takes the place of put-call parity. It finds borrowing costs, and dividends that were not given.
        """
        market = self
        for attempt in range(MAX_TRIES):
            found = [[market.implied(quote, [COARSE]) for quote in pair] for pair in pairs]
            gaps = [(call.vol - put.vol) * (call.vega + put.vega) / 2 for call, put in found]
            if not (gaps := [gap for gap in gaps if math.isfinite(gap)]):
                break
            spreads = median(call.noise + put.noise for call, put in pairs) if attempt == 0 else 0.0
            if abs(gap := median(gaps)) < spreads + 5 * GRID_ERROR * self.spot:
                break
            market = replace(market, dividend_yield=market.dividend_yield - gap / self.spot / self.years)
        return market
