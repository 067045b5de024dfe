"""American contracts of one expiry, by QuantLib's finite differences. The price drops by each cash dividend."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import NamedTuple, Self

import QuantLib as ql

from hedging_env.data.quotes.european import European, Valuation
from hedging_env.data.quotes.snapshot import USABLE_VOLS


class Grid(NamedTuple):
    """For a life of up to a year. Exercise is possible only at a step in time, so much carry gets more of them."""

    time_steps: int
    price_steps: int

    def suited_to(self, market: "American") -> "Grid":
        carry = max(abs(market.rate), abs(market.dividend_yield)) * market.years
        length = min(max(market.years, 1.0), 2.0)
        more_often = min(max(carry / USUAL_CARRY, length), 8.0)
        return Grid(round(self.time_steps * more_often), round(self.price_steps * length**0.5))


COARSE, FINE = Grid(12, 50), Grid(36, 130)
"""Searches start on the coarse grid, which is several times faster."""

USUAL_CARRY, LARGEST_CARRY = 0.04, 2.0
"""Rates or yields, times the years left."""

GRID_ERROR = 5e-5
"""Of a value on the fine grid, as a share of the spot."""

VOL_TOLERANCE = 0.003
"""As a share of the volatility. Less would mostly chase the error of the grid."""

VEGA_BUMP = 0.002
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


class _Solver:
    """One market on one grid. Each of QuantLib's 365 days a year stands for a trading day.

    QuantLib's global date is read, and never set.
    """

    def __init__(self, market: "American", grid: Grid) -> None:
        today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
        self._pace, self._vol = 365 / market.days_per_year, ql.SimpleQuote(0.0)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(market.spot)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, self._pace * market.dividend_yield, count)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, self._pace * market.rate, count)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(self._vol), count)
            ),
        )
        amounts = defaultdict[int, float](float)  # of two dividends on one day, QuantLib would pay only one
        for day, amount in market.dividends:
            amounts[day] += amount
        dividends = ql.DividendVector([today + day for day in amounts], list(amounts.values()))
        scheme = ql.FdmSchemeDesc.TrBDF2()  # Crank-Nicolson rings at the kink that exercise before a dividend leaves
        self._engine = ql.FdBlackScholesVanillaEngine(process, dividends, *grid.suited_to(market), 0, scheme)
        self._exercise = ql.AmericanExercise(today, today + market.days)
        self._known: dict[tuple[float, float, float], Valuation] = {}

    def solved(self, sign: float, strike: float, vol: float) -> Valuation:
        """Without vega."""
        if (key := (sign, strike, vol)) not in self._known:
            self._vol.setValue(vol * self._pace**0.5)
            payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
            option = ql.VanillaOption(payoff, self._exercise)
            option.setPricingEngine(self._engine)
            self._known[key] = Valuation(option.NPV(), option.delta(), option.gamma(), theta=option.theta() / 365)
        return self._known[key]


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
    def _solvers(self) -> dict[Grid, _Solver]:
        return {grid: _Solver(self, grid) for grid in (COARSE, FINE)}

    def _value(self, sign: float, strike: float, vol: float, grid: Grid) -> float:
        if self._is_european(sign):
            return self.european.valuation(sign, strike, vol).value
        return self._solvers[grid].solved(sign, strike, vol).value

    def valuation(self, sign: float, strike: float, vol: float) -> Valuation:
        if self._is_european(sign):
            return self.european.valuation(sign, strike, vol)
        found, payoff = self._solvers[FINE].solved(sign, strike, vol), sign * (self.spot - strike)
        if payoff > 0 and found.value <= payoff + 1e-6 * self.spot and sign * found.delta > 0.999:
            return Valuation(payoff, sign)  # it is exercised at once
        plain, bumped = (self._value(sign, strike, vol + bump, COARSE) for bump in (0.0, VEGA_BUMP))
        return found._replace(vega=(bumped - plain) / VEGA_BUMP / 100)

    def _search(self, quote: Quote, start: Implied, grid: Grid) -> Implied:
        """By secants, which bisect where the value is flat."""
        (vol, slope, _), (low, high) = start, USABLE_VOLS
        miss = self._value(quote.sign, quote.strike, vol, grid) - quote.price
        for _ in range(MAX_TRIES):
            if abs(miss) < VOL_TOLERANCE * vol * slope:
                return Implied(vol, slope, (quote.noise + GRID_ERROR * self.spot) / slope)
            low, high = (vol, high) if miss < 0 else (low, vol)
            step = vol - miss / slope if slope > 0 else math.nan
            step = min(step, 2 * vol) if low < step < high else math.sqrt(low * min(high, 2 * vol))
            after = self._value(quote.sign, quote.strike, step, grid) - quote.price
            vol, slope, miss = step, (after - miss) / (step - vol), after
        return Implied()

    def implied(self, quote: Quote, grids: Sequence[Grid] = (COARSE, FINE)) -> Implied:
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
            fitted = market.dividend_yield - gap / self.spot / self.years
            if abs(fitted - self.dividend_yield) * self.years > LARGEST_CARRY:  # the prices fit no market
                return self
            market = replace(market, dividend_yield=fitted)
        return market
