"""A chain's last date, its trading days and its checked quotes, from which advice and calibration both start."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.chain import AMERICAN, needs_dates
from hedging_env.data.quotes.neighbours import TICK
from hedging_env.data.quotes.parity import Pairs
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.screening import TOO_WIDE, faults_of
from hedging_env.data.quotes.snapshot import FAR_GAP, Carry, Clock, Snapshot
from hedging_env.data.quotes.trading_days import WEEKDAYS, TradingDays

NEEDED = ("date", "expiry", "type", "strike", "price")

LEAST_YIELD = -0.015
"""Nobody pays to lend shares, so a yield below this shows a wrong rate. It allows for the error of a right one."""


def last_quotes(chain: pd.DataFrame) -> pd.DataFrame:
    if missing := [name for name in NEEDED if name not in chain]:
        raise InputError(f"the chain has no column {missing[0]!r}; read it with read_chain")
    needs_dates(chain)
    today = chain["date"].max()
    quotes = chain[(chain["date"] == today) & (chain["expiry"] >= today)]
    if quotes.empty:
        raise InputError("the chain's last date has no contract that is still to expire")
    return quotes.assign(**{name: np.nan for name in ("bid", "ask", "underlying") if name not in chain})


def calendar_of(chain: pd.DataFrame, given: str | None) -> str | None:
    """A known download's is its exchange's."""
    return chain.attrs.get("calendar") if given is None else given


def clock_of(date: np.datetime64, last: np.datetime64, code: str | None, calendar: Calendar, remarks: Remarks) -> Clock:
    if code is None or code.strip().lower() == WEEKDAYS:
        return Clock(TradingDays.weekdays(date), calendar.days_per_year)
    days = TradingDays.of_exchange(code, date, last)
    if days.until < last:
        remarks.warn(f"the calendar {code} knows its holidays up to {days.until}; after that, weekdays count")
    never_closes = len(days.known) > 7 and bool((np.diff(days.known) == np.timedelta64(1, "D")).all())
    return Clock(days, 365.0 if never_closes else calendar.days_per_year)


def _needs_a_negative_yield(expiries: pd.DataFrame) -> bool:
    """Whether the forwards grow faster than parity's rate. Early exercise does that, even within wide spreads.

    A much shorter expiry stands in for the spot, which may be of another moment.
    """
    known = expiries[(expiries["rate_source"] == "parity") & expiries["by_parity"] & ~expiries["far"]]
    if known.empty:
        return False
    excess, years = np.log(known["forward"] * known["discount"] / known["underlying"]), known["years"]
    first, last = years.idxmin(), years.idxmax()
    if years[first] < years[last] / 2:
        return bool(excess[last] - excess[first] > -LEAST_YIELD * years[last] + 1e-3)
    return bool(excess[last] > FAR_GAP)


def _holds_to_a_tick(snapshot: Snapshot) -> bool:
    """Whether the mids obey parity. Early exercise can bend them, and with them the rate, within their spreads."""
    expiries = snapshot.expiries
    pairs = Pairs.of(snapshot.contracts, snapshot.contracts["series"].to_numpy(), len(expiries))
    misses = pairs.misses(expiries["discount"].to_numpy(), expiries["forward"].to_numpy())
    return bool(np.all(misses < TICK * pairs.strike))


def _may_be_american(snapshot: Snapshot, messages: Collection[str]) -> bool:
    return _needs_a_negative_yield(snapshot.expiries) or (AMERICAN in messages and not _holds_to_a_tick(snapshot))


def checked_snapshot(quotes: pd.DataFrame, clock: Clock, carry: Carry) -> Snapshot:
    """Without the prices that their neighbours belie. The contracts' `fault` says why, and `quoted` what they were."""
    snapshot = Snapshot.of(quotes, clock, carry)
    faults, prices = faults_of(snapshot), quotes["price"].to_numpy()
    is_faulty = faults.notna().to_numpy()
    if (is_false := is_faulty & (faults != TOO_WIDE).to_numpy()).any():
        quotes = quotes.assign(**{name: np.where(is_false, np.nan, quotes[name]) for name in ("price", "bid", "ask")})
        snapshot = Snapshot.of(quotes, clock, carry)
    if quotes["exercise"].isna().all() and _may_be_american(snapshot, quotes.attrs.get("warnings", ())):
        snapshot = Snapshot.of(quotes, clock, carry._replace(trusts_parity=False))
    contracts = snapshot.contracts
    vol, reason = np.where(is_faulty, np.nan, contracts["vol"]), np.where(is_faulty, faults, contracts["reason"])
    return replace(snapshot, contracts=contracts.assign(vol=vol, reason=reason, fault=faults.array, quoted=prices))


def say_faults(contracts: pd.DataFrame, say: Callable[..., None]) -> None:
    """Name each of these contracts of a `checked_snapshot` that has a fault."""
    for each in contracts[contracts["fault"].notna()].itertuples():
        contract = f"{each.type} {each.strike:g} {each.expiry:%Y-%m-%d} at {each.quoted:.6g}"
        say(f"a quote is left out, since {each.fault}", contract)
