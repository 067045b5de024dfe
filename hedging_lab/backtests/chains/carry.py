"""The interest rate and the yield of each expiry's contracts, as the quotes give them on the day that they are sold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.data.quotes.snapshot import Carry, Clock, Snapshot
from hedging_env.data.quotes.trading_days import TradingDays

AGREEMENT = 0.005
"""Closes are not simultaneous, so their forward's carry counts only if others are usually as near to it as this."""

WITNESS_DAYS, SHORTEST_WITNESS = 3, 5
"""Those others are from this many days of sale, the last included, and have at least this many days left."""

LARGEST_CARRY = 0.25
"""That a bid and an ask are believed about with no other's support."""

NOTICEABLE_CARRY, NOTICEABLE_GAP = 0.01, 3e-4
"""A forward is worth a warning if it is this much a year, and this share of itself, from the one that is booked."""


def _is_supported(sale: pd.Series, expiries: pd.DataFrame) -> bool:
    days = np.unique(expiries["date"][expiries["date"] <= sale["date"]])[-WITNESS_DAYS:]
    others = expiries[expiries["date"].isin(days) & (expiries["days_left"] >= SHORTEST_WITNESS)]
    distances = (others["carry"].drop(sale.name, errors="ignore") - sale["carry"]).abs().dropna()
    return bool(distances.empty or distances.median() < AGREEMENT)


def implied_carry(quotes: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """`rate` and `dividend_yield` by expiry. `quotes` has every row of the days of sale, and `sold` marks some.

    The rate is parity's, and the yield is what then explains the forward. With no reliable rate, a forward above the
    spot is put down to interest, and one below it to a yield. A yield in the `calendar` is kept.
    """
    # Counting weekdays, since the holidays up to a later expiry are known only from later dates.
    clock = Clock(TradingDays.weekdays(quotes["date"].to_numpy("datetime64[D]").min()), calendar.days_per_year)
    snapshot = Snapshot.of(quotes, clock, Carry(None, calendar.dividend_yield))
    expiries, rows = snapshot.expiries, snapshot.contracts.groupby("series")
    is_usable = expiries["by_parity"] & ~expiries["far"] & ~expiries["american"]
    carry = np.log(expiries["forward"] / expiries["underlying"]) / expiries["years"]
    expiries = expiries.assign(carry=carry.where(is_usable), quoted=rows["bid"].max() > 0)

    sales = expiries[rows["sold"].any()].sort_values("carry", key=np.isnan, kind="stable").drop_duplicates("expiry")
    is_plausible = sales["quoted"] & (sales["carry"].abs() < LARGEST_CARRY)
    is_trusted = [plausible or _is_supported(sales.loc[row], expiries) for row, plausible in is_plausible.items()]
    per_trading_year = sales["years"] / calendar.years
    carry = sales["carry"].where(is_trusted) * per_trading_year
    by_forward = (carry + calendar.dividend_yield).clip(lower=0.0).fillna(0.0)
    rate = (sales["rate"] * per_trading_year).where(sales["rate_source"] == "parity", by_forward)
    dividend_yield = calendar.dividend_yield or (rate - carry).fillna(0.0)
    return pd.DataFrame({"rate": rate, "dividend_yield": dividend_yield}).set_index(sales["expiry"])


def about_carry(contracts: pd.DataFrame, calendar: Calendar) -> Iterator[str]:
    """A note on what cash and shares earned, if the quotes set it."""
    means = contracts[["rate", "dividend_yield"]].mean()
    if np.abs(means - [calendar.rate, calendar.dividend_yield]).max() >= 5e-4:
        yield (
            f"by put-call parity on each contract's first day, cash earned {means['rate']:z.1%} a year on average, "
            f"and shares {means['dividend_yield']:z.1%}; --rate sets them instead"
        )


def carry_warnings(first_bases: Floats, calendar: Calendar) -> Iterator[str]:
    """A warning if the forwards on the days of sale are not those that the booked rates and yields give."""
    gap = float(np.median(np.log(first_bases)))
    if abs(gap) > max(NOTICEABLE_CARRY * calendar.years, NOTICEABLE_GAP):
        yield (
            f"the forwards typically grow {abs(gap) / calendar.years:.1%} a year {'faster' if gap > 0 else 'slower'} "
            "than the rate less the yield that were booked, which biases every hedger; set --rate and --dividend-yield"
        )
