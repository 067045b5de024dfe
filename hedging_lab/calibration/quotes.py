"""The quotes that a market is fitted to, and the one spot, rate and yield that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, model_validator

from hedging_env.basics.arrays import normal_cdf
from hedging_env.basics.black_scholes import d1
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import MAX_DAYS, Checked, Days
from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.chain import AMERICAN
from hedging_env.data.quotes.last_day import calendar_of, checked_snapshot, clock_of, last_quotes, say_faults
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.snapshot import WRONG_UNITS, Carry
from hedging_env.data.quotes.trading_days import WEEKDAYS
from hedging_env.settings import Settings
from hedging_lab.backtests.chains.daily import standard
from hedging_lab.backtests.chains.hedges import CONTRACT
from hedging_lab.backtests.chains.products import MIN_STRIKES

DELTAS = (0.1, 0.9)
"""Of the call at the same strike. Further out, prices are a few ticks and the fit would follow their rounding."""

MOST_CROSSED = 0.2
"""Beyond this share of crossed quotes, the others cannot be trusted either."""

FORWARD_MISS = 0.005
"""How far one rate and one yield may put a forward from its own, without a warning."""

USUAL_YIELDS = (-0.03, 0.1)

OUT_OF_LINE = "out of line with their neighbours"

COLUMNS = ["expiry", "days_left", "years", "type", "strike", "price", "bid", "ask", "forward", "discount", "vol"]


class QuoteSelection(Checked):
    """What the user says of the quotes. None leaves a value to the chain."""

    min_days: Days
    max_days: Days
    price: PositiveFloat | None
    rate: float | None
    dividend_yield: float | None
    calendar: str | None

    @model_validator(mode="after")
    def _makes_sense(self) -> "QuoteSelection":
        for name in ("rate", "dividend_yield"):
            if getattr(self, name) is not None:
                Settings.check_field(name, getattr(self, name))
        if self.min_days > self.max_days:
            raise InputError(f"--min-days {self.min_days} is more than --max-days {self.max_days}")
        return self


class SpotAndCarry(NamedTuple):
    """The settings that say where the stock starts, and how its forward grows."""

    spot: float
    rate: float
    dividend_yield: float


@dataclass(frozen=True)
class Chosen:
    """`quotes` has the `COLUMNS`. `left_out` counts the day's others by the first reason that applies."""

    date: np.datetime64
    quotes: pd.DataFrame
    left_out: dict[str, int]
    start: SpotAndCarry
    calendar: str


def _check_crossed(chain: pd.DataFrame, day: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """The day's quotes without those whose bid is above the ask. The reader has dropped a file's."""
    dropped, is_crossed = chain.attrs.get("dropped", {}).get("crossed", 0), day["bid"] > day["ask"]
    share = max(dropped / (chain["price"].count() + dropped or 1), is_crossed.mean())
    if share > MOST_CROSSED:
        raise InputError(
            f"{share:.0%} of the quotes are crossed, with a bid above the ask; check that those columns are not swapped"
        )
    if count := dropped + is_crossed.sum():
        remarks.warn(f"{count:,} crossed quote(s), with a bid above the ask, were left out")
    return day[~is_crossed]


def _rough_spot(day: pd.DataFrame) -> float:
    """The strike at which the soonest call and put cost the same."""
    prices = day.pivot_table("price", ["expiry", "strike"], "type", observed=True).reindex(columns=["call", "put"])
    gaps = (prices["call"] - prices["put"]).abs().dropna()
    if gaps.empty:
        raise InputError("the chain has no underlying price, and no call and put to imply one; give it with --price")
    return float(gaps.loc[gaps.index[0][0]].idxmin())


def _reasons(table: pd.DataFrame, choice: QuoteSelection) -> pd.Series:
    """Why each quote is not used, or "". Of two roots, the one that settles at the close comes first."""
    call_delta = normal_cdf(d1(table["forward"], table["strike"], table["vol"] * table["years"] ** 0.5))
    has_wanted_life = table["days_left"].between(choice.min_days, choice.max_days)
    tests = {
        f"with fewer than {choice.min_days} or more than {choice.max_days} days left": ~has_wanted_life,
        "in the money": (table["strike"] >= table["forward"]) != (table["type"] == "call"),
        "with no bid": table["bid"] <= 0,
        OUT_OF_LINE: table["fault"].notna(),
        "with no usable price": table["vol"].isna(),
        f"with a delta below {DELTAS[0]:g}": ~call_delta.between(*DELTAS),
    }
    is_usable = ~pd.DataFrame(tests).any(axis=1)
    tests["that another root lists too"] = table[is_usable].duplicated(CONTRACT).reindex(table.index, fill_value=False)
    return pd.Series(np.select(list(tests.values()), list(tests), ""), table.index)


def _check_enough(table: pd.DataFrame, used: pd.DataFrame, left_out: dict[str, int], choice: QuoteSelection) -> None:
    days, date = table["days_left"], table["date"].iloc[0]
    if not days.between(choice.min_days, choice.max_days).any():
        raise InputError(
            f"no expiry is usable: on {date:%Y-%m-%d} they have {days.min()} to {days.max()} trading days left, and "
            f"{choice.min_days} to {choice.max_days} are wanted; change --min-days, --max-days or --until"
        )
    if table["wrong_units"].mean() > 0.5:
        raise InputError(WRONG_UNITS)
    if (most := max(used.groupby("series")["strike"].nunique(), default=0)) < MIN_STRIKES:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        raise InputError(
            f"no expiry is usable: a smile needs {MIN_STRIKES} strikes with a price that gives a volatility, and the "
            f"most that one has is {most}" + f"; left out were {reasons}" * bool(reasons)
        )


def _are_american(expiries: pd.DataFrame) -> bool:
    return bool((expiries["american"] | expiries["early_exercise"]).any())


def _start(expiries: pd.DataFrame, spot: float | None, choice: QuoteSelection, remarks: Remarks) -> SpotAndCarry:
    """By least squares on the logs of the discounts and of the forwards, so the long expiries count most."""
    years, forward = expiries["years"].to_numpy(), expiries["forward"].to_numpy()
    if spot is None:
        discounted = np.log(forward * expiries["discount"].to_numpy())
        is_sloped = np.ptp(years) > years.min() / 2  # or else the line back to today is too long a reach
        spot = float(np.exp(np.polyfit(years, discounted, int(is_sloped), w=1 / years**0.5)[-1]))
        remarks.warn(f"the chain has no underlying price; put-call parity gives {spot:,.6g}, or give it with --price")
    rate = float(np.average(expiries["rate"], weights=years**2))
    carry = float(years @ np.log(forward / spot) / (years @ years))
    if choice.rate is None and _are_american(expiries) and not expiries["far"].any():
        rate = max(rate, carry + (choice.dividend_yield or 0.0))  # the least that the forwards allow
    if abs(rate - carry) > 1:
        raise InputError(f"the forwards, from {forward.min():,.6g} up, are too far from the spot of {spot:,.6g}")
    if (miss := np.abs(np.log(forward / spot) - carry * years).max()) > FORWARD_MISS or expiries["far"].any():
        remarks.warn(
            f"a yield of {rate - carry:.1%} from the spot of {spot:,.6g} misses a forward by {miss:.1%}. That comes of "
            "large dividends, a spot of another moment, or options on futures; check the spot, or give --price"
        )
    elif not USUAL_YIELDS[0] < rate - carry < USUAL_YIELDS[1]:
        remarks.warn(
            f"the forwards imply a yield of {rate - carry:.1%}, which will be used for every horizon. Over a short "
            "life a spot of another moment or one dividend can do that; check it, or give --price"
        )
    return SpotAndCarry(spot, rate, rate - carry)


def _say_warnings(expiries: pd.DataFrame, chain: pd.DataFrame, choice: QuoteSelection, remarks: Remarks) -> None:
    if expiries["rate_source"].isin(["assumed", "forward"]).any():
        remarks.warn("the quotes give no reliable interest rate; give it with --rate")
    if not expiries["by_parity"].all():
        remarks.warn("some forwards are from the rate and --dividend-yield, since put-call parity gives none for them")
    elif choice.dividend_yield is not None:
        remarks.warn("--dividend-yield has no effect, since put-call parity gives every forward")
    if _are_american(expiries) or AMERICAN in chain.attrs.get("warnings", ()):
        remarks.warn("these options look American, and are fitted as European, so the volatilities are a little high")
    elif expiries["breaks_parity"].mean() > 0.25:
        remarks.warn("calls and puts break put-call parity, as American or stale ones do, so forwards may be wrong")


def _reaching(days: int, table: pd.DataFrame, choice: QuoteSelection) -> QuoteSelection:
    """Out to the first usable expiry with so many days, or else to the last."""
    lives = table["days_left"][_reasons(table, choice.replace(max_days=MAX_DAYS)) == ""]
    longest = lives[lives >= days].min() if (lives >= days).any() else min(days, MAX_DAYS)
    return choice.replace(max_days=max(choice.max_days, int(longest)))


def chosen_quotes(
    chain: pd.DataFrame, choice: QuoteSelection, remarks: Remarks, product: Mapping[str, Any] | None = None
) -> Chosen:
    """Of the chain's last date: options out of the money, with a bid, and not far out.

    With the settings of a `product`, the expiries reach past its end.
    """
    listed = _check_crossed(chain, last_quotes(chain), remarks)
    day = standard(listed)
    date, last = (np.datetime64(day[name].max().date()) for name in ("date", "expiry"))
    calendar = calendar_of(chain, choice.calendar)
    clock = clock_of(date, last, calendar, Calendar.of(Settings()), remarks)
    if clock.days_per_year != Settings().days_per_year:
        raise InputError(f"the calendar {choice.calendar} has no days off; leave it out, and weekdays are counted")
    spot = choice.price or (float(day["underlying"].median()) if day["underlying"].notna().any() else None)
    day = day.assign(underlying=spot or _rough_spot(day))
    if "exercise" not in day:
        day = day.assign(exercise=chain.attrs.get("exercise"))
    snapshot = checked_snapshot(day, clock, Carry(choice.rate, choice.dividend_yield or 0.0))
    table = snapshot.table("days_left", "years", "forward", "discount", "wrong_units")
    days = 0
    if product is not None:
        known = {"spot": day["underlying"].iloc[0], "today": date.item(), "calendar": calendar or WEEKDAYS}
        choice = _reaching(days := Settings(**known | dict(product)).max_days, table, choice)
    reasons = _reasons(table, choice)
    used, left_out = table[reasons == ""], reasons[reasons != ""].value_counts().to_dict()
    if adjusted := len(listed) - len(day):
        left_out["of an adjusted root"] = adjusted
    _check_enough(table, used, left_out, choice)
    expiries = snapshot.expiries.loc[used["series"].unique()]
    _say_warnings(expiries, chain, choice, remarks)
    say_faults(table[reasons == OUT_OF_LINE], remarks.warn)
    if days > (longest := used["days_left"].max()):
        remarks.warn(f"the product lasts {days} trading days, but the last usable expiry has {longest}")
    if calendar is None:
        remarks.warn(
            "holidays count as trading days, which makes volatilities about 2% too low; give the exchange's code, as "
            "in --calendar XNYS, or --calendar weekdays if it has none"
        )
    quotes = used.sort_values(["expiry", "strike"])[COLUMNS].reset_index(drop=True)
    return Chosen(date, quotes, left_out, _start(expiries, spot, choice, remarks), calendar or WEEKDAYS)
