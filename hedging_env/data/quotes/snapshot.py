"""What the market says on a day. Advice takes one day's, and a backtest every day's at once.

Each figure uses its own date's quotes alone, and each root, such as SPX or SPXW, has its own expiries.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Dates, Flags, Floats, Numbers
from hedging_env.basics.black_scholes import d1, implied_total_vol
from hedging_env.data.quotes import parity
from hedging_env.data.quotes.parity import Indices, Pairs
from hedging_env.data.quotes.trading_days import TradingDays

LAST_DAY = 0.5
"""Days left on the day of expiry. Delta goes by the total volatility alone, so it does not depend on this guess."""

USABLE_DISTANCE = 3.0
"""Standard deviations from the money beyond which a price says next to nothing about volatility."""

USABLE_VOLS = (0.01, 4.0)

REASONS = {
    "price": "it has no price, or only a stale one",
    "units": "its price is not in the units of the strike",
    "time value": "its price has no time value beyond the spread",
    "distance": "it is too far from the money",
    "range": "its price gives no volatility from 1% to 400%",
}
"""Why a contract has no volatility."""

WRONG_UNITS = (
    "the chain's prices are not in the units of its strikes. They may be in coin, that is in units of the underlying, "
    "or in cents or for a whole contract; convert them to the strikes' money"
)

FAR_GAP, FAR_RATE = 0.02, 0.12
"""A forward is far from the spot if this gap and this much more carry a year do not explain it."""

WILD_GAP = 0.25
"""A forward this far from the spot's is believed only if its quotes agree on it."""

TELLING_YEARS = 0.1
"""Over less time, a forward above the spot is more likely a matter of timing than of interest."""

AMERICAN_SHARE = 0.2
"""Of a day's expiries. If more show early exercise, all are American."""

RATE_ROUNDS = 4
"""The forward from parity depends on the rate too, so the two are found in turns."""


class Dividend(NamedTuple):
    """Cash for each share, which whoever buys on the ex-date no longer gets."""

    ex_date: np.datetime64
    amount: float


class Carry(NamedTuple):
    """What is known of interest and dividends. A `rate` of None comes from parity, or else is `assumed_rate`.

    The rate and the yield may each be an array, with a value for every row of the chain.
    """

    rate: Numbers | None = None
    dividend_yield: Numbers = 0.0
    dividends: tuple[Dividend, ...] = ()
    assumed_rate: float = 0.0
    trusts_parity: bool = True

    def at(self, rows: Indices) -> "Carry":
        """For some of the chain's rows."""
        rate, dividend_yield = self.rate, self.dividend_yield
        return self._replace(
            rate=rate[rows] if isinstance(rate, np.ndarray) else rate,
            dividend_yield=dividend_yield[rows] if isinstance(dividend_yield, np.ndarray) else dividend_yield,
        )


class Clock(NamedTuple):
    """How dates become years."""

    trading_days: TradingDays
    days_per_year: float

    def days_to(self, dividend: Dividend, date: Dates | np.datetime64) -> Indices:
        """To the first trading day on which the share is without it."""
        return self.trading_days.between(date, np.maximum(dividend.ex_date - 1, date)) + 1


class ExpiryRow(Protocol):
    """A row of `Snapshot.expiries`."""

    Index: int
    root: str
    expiry: pd.Timestamp
    days_left: int
    years: float
    """Trading time to the expiry."""
    underlying: float
    """Its own, which differs by expiry for options on futures."""
    american: bool
    """Whether the chain says so."""
    early_exercise: bool
    """Whether the quotes of its date and root show it."""
    rate: float
    rate_source: Literal["given", "parity", "forward", "assumed"]
    discount: float
    dividends: float
    """The present value of the cash dividends before the expiry."""
    forward: float
    by_parity: bool
    """Whether the forward is from put-call parity, and not from the carry."""
    far: bool
    """Whether parity puts the forward further from the spot than carry can."""
    breaks_parity: bool
    """Whether calls and puts disagree by more than their spreads."""
    wrong_units: bool
    """Whether the prices are in other units than the strikes, such as coins."""


@dataclass(frozen=True)
class Snapshot:
    """Two tables. Volatilities and forwards are those of European exercise.

    `expiries` has a row for each date, root and expiry, with the columns of `ExpiryRow`.

    `contracts` has the chain's rows, with the `series` that is their row of `expiries`, and their implied `vol` or
    the `reason` that they have none.
    """

    expiries: pd.DataFrame
    contracts: pd.DataFrame

    @classmethod
    def of(cls, chain: pd.DataFrame, clock: Clock, carry: Carry) -> "Snapshot":
        """`chain` is as `read_chain` gives it. American quotes say nothing about the rate."""
        series, first_rows, expiries = _listed(chain, clock)
        carry = carry.at(first_rows)
        pairs = Pairs.of(chain, series, len(expiries.date))
        slope = parity.discounts(pairs)
        early_exercise = _early_exercise(expiries, pairs)
        rate, source = _rates(expiries, pairs, slope, carry, expiries.american | early_exercise)
        forward = _forwards(expiries, pairs, rate, clock, carry)

        # With no rate, a forward above the spot would pass for a negative yield, and make deltas larger than 1.
        is_telling = (expiries.years > TELLING_YEARS) & ~forward.far & ~expiries.american
        raised = (source == "assumed") & (forward.value > forward.by_carry) & is_telling
        for _ in range(RATE_ROUNDS if raised.any() else 0):
            rate = np.where(raised, rate + np.log(forward.value / forward.by_carry) / expiries.years, rate)
            forward = _forwards(expiries, pairs, rate, clock, carry)
        source = np.where(raised, "forward", source)

        discount = np.exp(-rate * expiries.years)
        wrong_units = _in_other_units(chain, series, expiries, slope)
        columns = expiries._asdict() | {"early_exercise": early_exercise}
        columns |= {"rate": rate, "rate_source": source, "discount": discount, "dividends": forward.dividends}
        columns |= {"forward": forward.value, "by_parity": forward.by_parity, "far": forward.far}
        columns |= {"breaks_parity": parity.is_broken(pairs, discount, forward.value), "wrong_units": wrong_units}
        years = expiries.years[series]
        vol, reason = _implied_vols(chain, forward.value[series], discount[series], years, wrong_units[series])
        return cls(pd.DataFrame(columns), chain.assign(series=series, vol=vol, reason=reason))

    def table(self, *columns: str) -> pd.DataFrame:
        """The contracts, with these columns of their expiries."""
        series = self.contracts["series"].to_numpy()
        return self.contracts.assign(**{name: self.expiries[name].to_numpy()[series] for name in columns})


class _Expiries(NamedTuple):
    date: Dates
    root: np.ndarray
    expiry: Dates
    days_left: Indices
    years: Floats
    underlying: Floats
    american: Flags


def _listed(chain: pd.DataFrame, clock: Clock) -> tuple[Indices, Indices, _Expiries]:
    """The number of each row's expiry, each expiry's first row, and what the file itself says of each expiry."""
    grouped = chain.groupby([name for name in ("date", "expiry", "root") if name in chain], observed=True, dropna=False)
    series = grouped.ngroup().to_numpy()
    first = np.unique(series, return_index=True)[1]
    date, expiry = (chain[name].to_numpy()[first].astype("datetime64[D]") for name in ("date", "expiry"))
    root = np.full(len(first), chain.attrs.get("root") or "", object)
    if "root" in chain:
        root = chain["root"].iloc[first].to_numpy(object, na_value="")
    days_left = clock.trading_days.between(date, expiry)
    years = np.maximum(days_left, LAST_DAY) / clock.days_per_year
    underlying = grouped["underlying"].median().to_numpy(float)
    american = np.zeros(len(first), bool)
    if "exercise" in chain:
        american[series[(chain["exercise"] == "american").to_numpy()]] = True
    return series, first, _Expiries(date, root, expiry, days_left, years, underlying, american)


def _early_exercise(expiries: _Expiries, pairs: Pairs) -> Flags:
    """Short expiries hardly show it, so they go by the others of their date and root."""
    group = pd.MultiIndex.from_arrays([expiries.date, expiries.root]).factorize()[0]
    shown = np.bincount(group, parity.shows_early_exercise(pairs, expiries.years))
    return np.asarray(shown > AMERICAN_SHARE * np.bincount(group, pairs.total(pairs.quoted) > 2))[group]


def _rates(
    expiries: _Expiries, pairs: Pairs, slope: parity.Measured, carry: Carry, is_american: Flags
) -> tuple[Floats, np.ndarray]:
    """Each expiry's rate, and where it is from."""
    if carry.rate is not None:
        return np.full(len(expiries.date), carry.rate), np.full(len(expiries.date), "given", object)
    slope = slope._replace(value=np.where(is_american | (not carry.trusts_parity), np.nan, slope.value))
    rate = parity.rates(pairs, slope, expiries.years, np.unique(expiries.date, return_inverse=True)[1])
    return np.nan_to_num(rate, nan=carry.assumed_rate), np.where(np.isnan(rate), "assumed", "parity").astype(object)


class _Forwards(NamedTuple):
    value: Floats
    by_carry: Floats
    dividends: Floats
    by_parity: Flags
    far: Flags


def _forwards(expiries: _Expiries, pairs: Pairs, rate: Floats, clock: Clock, carry: Carry) -> _Forwards:
    years, dividends = expiries.years, np.zeros(len(rate))
    for dividend in carry.dividends:
        is_due = (expiries.date < dividend.ex_date) & (dividend.ex_date <= expiries.expiry)
        wait = clock.days_to(dividend, expiries.date) / clock.days_per_year
        dividends += is_due * dividend.amount * np.exp(-(rate - carry.dividend_yield) * wait)
    by_carry = (expiries.underlying - dividends) * np.exp((rate - carry.dividend_yield) * years)
    by_carry = np.where(by_carry > 0, by_carry, np.nan)

    found = parity.forwards(pairs, np.exp(-rate * years))
    value = np.where(found.value > 0, found.value, np.nan)
    is_wild = np.abs(value / by_carry - 1) > WILD_GAP
    by_parity = np.isfinite(value) & (~is_wild | (found.error < 0.01 * value))
    far = np.abs(np.log(value / by_carry)) > FAR_GAP + FAR_RATE * years
    return _Forwards(np.where(by_parity, value, by_carry), by_carry, dividends, by_parity, far)


def signs(contracts: pd.DataFrame) -> Floats:
    """1 for a call and -1 for a put."""
    return np.where(contracts["type"] == "call", 1.0, -1.0)


def _in_other_units(chain: pd.DataFrame, series: Indices, expiries: _Expiries, slope: parity.Measured) -> Flags:
    """Parity's slope is nowhere near a discount, or with no pairs, most prices are a fraction of their payoff."""
    off_scale = (slope.value < 0.3 * np.exp(-0.1 * expiries.years)) | (slope.value > 3)
    spot, price = expiries.underlying[series], chain["price"].to_numpy(float)
    payoff = signs(chain) * (spot - chain["strike"].to_numpy(float))
    in_the_money = (payoff > 0.02 * spot) & (price > 0)
    cheap, count = (np.bincount(series, rows) for rows in (in_the_money & (price < payoff / 5), in_the_money))
    return np.where(np.isnan(slope.value), cheap > count / 2, off_scale & (np.abs(slope.value - 1) > 5 * slope.error))


def _implied_vols(
    chain: pd.DataFrame, forward: Floats, discount: Floats, years: Floats, wrong_units: Flags
) -> tuple[Floats, pd.Categorical]:
    strike, price, bid, ask = (chain[name].to_numpy(float) for name in ("strike", "price", "bid", "ask"))
    sign, value = signs(chain), price / discount
    with np.errstate(all="ignore"):
        total_vol = implied_total_vol(value, forward, strike, sign)
        vol = total_vol / np.sqrt(years)
        time_value = value - np.maximum(sign * (forward - strike), 0.0)
        faults = {
            "price": np.isnan(price),
            "units": wrong_units,
            "time value": time_value < np.fmax((ask - bid) / 2, 1e-9 * forward),
            "distance": np.abs(d1(forward, strike, total_vol)) >= USABLE_DISTANCE,
            "range": ~((vol > USABLE_VOLS[0]) & (vol < USABLE_VOLS[1])),
        }
    codes = np.select([faults[name] for name in REASONS], list(range(len(REASONS))), -1)
    return np.where(codes < 0, vol, np.nan), pd.Categorical.from_codes(codes, list(REASONS.values()))
