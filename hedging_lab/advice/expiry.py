"""One expiry's market as the advice uses it: European or American, at the price now, with its warnings."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.errors import InputError
from hedging_env.data.quotes.european import European
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.snapshot import TELLING_YEARS, WRONG_UNITS, ExpiryRow
from hedging_lab.advice.smile import AmericanSmile, QuotedSmile
from hedging_lab.advice.today import Today

if TYPE_CHECKING:
    from hedging_env.data.quotes.american import American

RATE_MATTERS = 0.2
"""Years beyond which a usual rate moves a European delta by 1%, even with the forward from parity."""

UNEXPLAINED = 0.003
"""The share of the price that dividends which were not given must reach, to be worth a warning."""

LIVE_VOL = 0.05
"""On the last day, bids that imply less than this show that the options have stopped trading."""


class Expiry(NamedTuple):
    """`market` is at the price now, and `european` is the same without early exercise."""

    facts: ExpiryRow
    rows: list[int]
    smile: QuotedSmile
    market: "European | American"
    european: European

    def to_json(self) -> dict[str, Any]:
        facts, european = self.facts, self.european
        return {
            "expiry": f"{facts.expiry:%Y-%m-%d}",
            "root": facts.root or None,
            "days_left": facts.days_left,
            "rate": european.rate,
            "rate_source": facts.rate_source if european.rate == facts.rate else "forward",
            "discount": european.discount,
            "forward": european.forward,
        }


def has_no_time_value(today: Today, series: int) -> bool:
    """Of an expiry on its last day."""
    contracts = today.snapshot.contracts
    return not ((contracts["series"] == series) & (contracts["vol"] > LIVE_VOL) & (contracts["bid"] > 0)).any()


def _european(facts: ExpiryRow, today: Today) -> European:
    """A forward far above the spot is an underlying of its own, as a VIX future is. Else deltas would pass 1."""
    spot, dividends = facts.underlying, facts.dividends
    if facts.far and facts.discount * facts.forward > spot:
        spot, dividends = facts.discount * facts.forward, 0.0
    return European(spot, facts.forward, facts.years, facts.rate, dividends, today.clock.days_per_year)


def _american(facts: ExpiryRow, quotes: pd.DataFrame, today: Today, remarks: Remarks) -> AmericanSmile:
    from hedging_env.data.quotes.american import American

    clock, stated = today.clock, float(today.carry.dividend_yield)
    due = (each for each in today.carry.dividends if today.date < each.ex_date <= np.datetime64(facts.expiry))
    dividends = tuple((min(int(clock.days_to(each, today.date)), facts.days_left), each.amount) for each in due)
    market = American(_european(facts, today).spot, facts.days_left, clock.days_per_year, facts.rate, stated, dividends)
    pairs = AmericanSmile(quotes, facts.forward, market).pairs()
    market = market.fitted_to(pairs)
    if facts.rate_source != "given" and market.dividend_yield < stated and facts.years > TELLING_YEARS:
        interest = market.rate + stated - market.dividend_yield
        market = replace(market, rate=interest, dividend_yield=stated).fitted_to(pairs)
    if (unexplained := (market.dividend_yield - stated) * facts.years) > UNEXPLAINED:
        remarks.warn(
            "the quotes imply dividends or a borrowing cost beyond what was given, which is priced as a yield; a cash "
            "dividend changes when a call is exercised, so give it with --dividend DATE=AMOUNT",
            f"about {unexplained * facts.underlying:.2f} a share by {facts.expiry:%Y-%m-%d}",
        )
    return AmericanSmile(quotes, facts.forward, market)


def _say_warnings(facts: ExpiryRow, is_american: bool, remarks: Remarks) -> None:
    date = f"{facts.expiry:%Y-%m-%d}"
    if facts.far and facts.by_parity:
        remarks.warn(
            "the forward is too far from the spot for interest and dividends to explain. If these options follow a "
            "future, as VIX options do, shares are not the hedge: hedge each expiry with its own future. Else check "
            "the underlying's price, --rate and --dividend",
            f"{date}: forward {facts.forward:,.6g}, spot {facts.underlying:,.6g}",
        )
    elif facts.far:
        remarks.warn("calls and puts disagree on the forward, as stale prices do, so it is taken from the spot", date)
    elif not facts.by_parity and facts.days_left > 0:
        remarks.note("no strike has both a call and a put, so the forward is from the rate and the dividends", date)
    if facts.breaks_parity and not is_american:
        remarks.warn(
            "calls and puts break put-call parity, so the deltas may be wrong. If they are American, give --exercise "
            "american and any --dividend; else check --rate",
            date,
        )
    matters = is_american or facts.years > RATE_MATTERS or (not facts.by_parity and facts.days_left > 5)
    if facts.rate_source in ("assumed", "forward") and matters:
        remarks.warn("the quotes give no reliable interest rate, and it matters here; give it with --rate", date)


def expiry_of(today: Today, series: int, is_american: bool, move: float, remarks: Remarks) -> Expiry:
    """`move` is the price now over the chain's. With no day left, there is no early exercise."""
    facts = next(today.snapshot.expiries.iloc[[series]].itertuples())
    if facts.wrong_units:
        raise InputError(f"no advice for {facts.expiry:%Y-%m-%d}: {WRONG_UNITS}")
    if not math.isfinite(facts.forward):
        raise InputError(f"the dividends before {facts.expiry:%Y-%m-%d} are more than its underlying's price")
    _say_warnings(facts, is_american, remarks)
    rows = np.flatnonzero(today.snapshot.contracts["series"] == series)
    quotes = today.snapshot.contracts.iloc[rows]
    if is_american and facts.days_left > 0:
        smile = _american(facts, quotes, today, remarks)
        market = smile.market if move == 1 else smile.market.at(smile.market.spot * move)
        return Expiry(facts, rows.tolist(), smile, market, market.european)
    european = _european(facts, today)
    european = european.at(european.spot * move)
    return Expiry(facts, rows.tolist(), QuotedSmile(quotes, facts.forward), european, european)
