"""A chain's last date and its trading days, from which advice and calibration both start."""

import numpy as np
import pandas as pd

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.chain import needs_dates
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.snapshot import Clock
from hedging_env.data.quotes.trading_days import TradingDays

NEEDED = ("date", "expiry", "type", "strike", "price")


def last_quotes(chain: pd.DataFrame) -> pd.DataFrame:
    if missing := [name for name in NEEDED if name not in chain]:
        raise InputError(f"the chain has no column {missing[0]!r}; read it with read_chain")
    needs_dates(chain)
    today = chain["date"].max()
    quotes = chain[(chain["date"] == today) & (chain["expiry"] >= today)]
    if quotes.empty:
        raise InputError("the chain's last date has no contract that is still to expire")
    return quotes.assign(**{name: np.nan for name in ("bid", "ask", "underlying") if name not in chain})


def clock_of(date: np.datetime64, last: np.datetime64, code: str | None, calendar: Calendar, remarks: Remarks) -> Clock:
    if code is None:
        return Clock(TradingDays.weekdays(date), calendar.days_per_year)
    days = TradingDays.of_exchange(code, date, last)
    if days.until < last:
        remarks.warn(f"the calendar {code} knows its holidays up to {days.until}; after that, weekdays count")
    never_closes = len(days.known) > 7 and bool((np.diff(days.known) == np.timedelta64(1, "D")).all())
    return Clock(days, 365.0 if never_closes else calendar.days_per_year)
