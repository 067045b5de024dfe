"""The `Snapshot` of a chain's last date, under what the user and the model say of rates, dividends and holidays."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.underlyings import is_cash_index
from hedging_env.data.quotes.last_day import calendar_of, checked_snapshot, clock_of, last_quotes
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.snapshot import Carry, Clock, Snapshot
from hedging_lab.advice.account import Holdings
from hedging_lab.advice.request import Request

TIMING_GAP, USUAL_CARRY = 0.003, 0.06
"""A forward may be this far from the price of the same moment, and this much further for each year."""


class Today(NamedTuple):
    """`exercise` of the snapshot's contracts is settled: by the request, the chain, the positions or the quotes."""

    date: np.datetime64
    snapshot: Snapshot
    clock: Clock
    carry: Carry
    spot: float
    """The underlying when the chain was quoted."""


def _exercise(quotes: pd.DataFrame, account: Holdings, request: Request, remarks: Remarks) -> pd.Series | str | None:
    """The positions may say it for a chain that does not."""
    stated = quotes["exercise"].astype(object) if "exercise" in quotes else quotes.attrs.get("exercise")
    by_positions = {each.exercise for each in account.options} - {None}
    if request.exercise is None:
        return by_positions.pop() if stated is None and len(by_positions) == 1 else stated
    by_chain = set(stated.dropna()) if isinstance(stated, pd.Series) else {stated}
    if (by_chain | by_positions) - {None, request.exercise}:
        remarks.warn(f"--exercise {request.exercise} is used, although the files say otherwise")
    return request.exercise


def _with_exercise_shown(snapshot: Snapshot, account: Holdings, remarks: Remarks) -> Snapshot:
    """Where nothing states the exercise, the quotes may show it."""
    contracts = snapshot.table("early_exercise")
    is_shown = contracts["early_exercise"] & contracts["exercise"].isna()
    if not is_shown.any() or is_cash_index(account.symbol or "") or any(each.exercise for each in account.options):
        return snapshot
    remarks.warn(
        "calls and puts break put-call parity in the way that early exercise does, so they are priced as American; "
        "say which they are with --exercise"
    )
    exercise = np.where(is_shown, "american", contracts["exercise"].astype(object))
    return replace(snapshot, contracts=snapshot.contracts.assign(exercise=exercise))


def _spot_by_parity(snapshot: Snapshot, price: float, dividend_yield: float) -> float:
    """`price`, if the nearest forward shows that the quotes were made at about that price; else what it shows."""
    known = snapshot.expiries[snapshot.expiries["by_parity"]]
    if known.empty:
        return price
    front = known.iloc[0]
    spot = front["forward"] * front["discount"] * math.exp(dividend_yield * front["years"]) + front["dividends"]
    return price if abs(math.log(spot / price)) < TIMING_GAP + USUAL_CARRY * front["years"] else float(spot)


def todays_market(
    chain: pd.DataFrame, account: Holdings, request: Request, calendar: Calendar, remarks: Remarks, reach: int = 0
) -> Today:
    """`calendar` is the model's, whose rate and yield are used where nothing better is known.

    Trading days are needed up to the positions' last expiry, and for `reach` weekdays.
    """
    quotes = last_quotes(chain)
    date = np.datetime64(quotes["date"].iloc[0].date())
    expiries = [each.expiry for each in account.options]
    last = max([date, np.busday_offset(date, reach, "backward"), *expiries])
    clock = clock_of(date, last, calendar_of(chain, request.calendar), calendar, remarks)
    dividend_yield = calendar.dividend_yield if request.dividend_yield is None else request.dividend_yield
    carry = Carry(request.rate, dividend_yield, request.dividends, calendar.rate)
    for dividend in (each for each in request.dividends if each.ex_date <= date):
        remarks.warn("a dividend that is ex already has no effect", str(dividend.ex_date))
    quotes["exercise"] = _exercise(quotes, account, request, remarks)

    def snapshot_at(spot: float) -> Snapshot:
        if sum(each.amount for each in request.dividends if each.ex_date > date) >= min(spot, request.price or spot):
            raise InputError("the dividends are more than the price; give --dividend the amount for one share")
        snapshot = checked_snapshot(quotes.assign(underlying=quotes["underlying"].fillna(spot)), clock, carry)
        return _with_exercise_shown(snapshot, account, remarks)

    if quotes["underlying"].notna().any():
        # Options on futures have an underlying for each expiry, and the price is that of the book's first.
        own = quotes["underlying"][quotes["expiry"] == min(expiries, default=quotes["expiry"].min())].dropna()
        spot = float((own if len(own) else quotes["underlying"]).median())
        return Today(date, snapshot_at(spot), clock, carry, spot)
    if request.price is None:
        raise InputError("the chain has no underlying price; give it with --price")
    snapshot = snapshot_at(request.price)
    spot = _spot_by_parity(snapshot, request.price, dividend_yield)
    if spot == request.price:
        remarks.note("the chain has no underlying price, so its quotes are taken to be made at --price")
        return Today(date, snapshot, clock, carry, spot)
    remarks.warn(f"the chain has no underlying price; by put-call parity it was {spot:,.6g}, and has moved to --price")
    return Today(date, snapshot_at(spot), clock, carry, spot)
