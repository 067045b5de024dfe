"""What a note implies for the other settings: its dates as trading days, the horizon, and the initial fixing."""

import datetime as dt
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from hedging_env.basics.checked import MAX_DAYS
from hedging_env.basics.errors import InputError
from hedging_env.data.quotes.trading_days import TradingDays
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.parts.payoffs.notes.note import Note
from hedging_env.parts.payoffs.notes.spelling import as_day
from hedging_env.parts.payoffs.notes.term_sheet import DayCount, TermSheet
from hedging_env.settings.names import Names, checked_date
from hedging_env.settings.percentages import without_percentages
from hedging_env.settings.underlyings import fixings_of, named_level

IMPLIED = ("days", "strike")

LONGEST_CLOSURE = np.timedelta64(30, "D")

_IN_THE_TABLE = {"barrier": "barrier", "coupon": "coupon", "cap": "cap", "period_days": "dates", "watch_days": "watch"}
"""Settings of other payoffs, which a note would pass over in silence, and its own keys for them."""


def is_note(values: Mapping[str, Any]) -> bool:
    return PAYOFFS.kind_of(values.get("payoff")) is Note


@lru_cache(maxsize=16)
def day_count(dates: tuple[dt.date, ...], today: dt.date, calendar: str) -> DayCount:
    """A date on which the exchange is shut moves to the next trading day."""
    if (dates[-1] - today).days > 2 * MAX_DAYS:
        raise InputError(f"note.dates ends on {dates[-1]}, past the limit of {MAX_DAYS:,} trading days from {today}")
    given, start = np.array(dates, "datetime64[D]"), np.datetime64(today)
    trading = TradingDays.named(calendar, start, max(given[-1], start) + LONGEST_CLOSURE)
    observed = np.where(given < start - LONGEST_CLOSURE // 2, given, trading.following(given))
    until = trading.until.item() if len(trading.known) and trading.until < given[-1] else None
    counts = {"observed": observed.tolist(), "days": trading.between(start, observed).tolist()}
    return DayCount(today=today, calendar=calendar, dates=dates, **counts, holidays_until=until)


def _counted(sheet: TermSheet, today: Any, calendar: Any) -> TermSheet:
    if not isinstance(sheet.dates[0], dt.date):
        return sheet.model_copy(update={"counted": None})
    if missing := [name for name, value in (("today", today), ("calendar", calendar)) if value is None]:
        raise InputError(
            f"note.dates has calendar dates, which need {' and '.join(missing)}; calibrate writes both, or give them "
            'above [note], as today = 2026-03-02 and calendar = "XNYS" or "weekdays"'
        )
    key, kept = (sheet.dates, checked_date(today), str(calendar)), sheet.counted
    counted = kept if kept is not None and (kept.dates, kept.today, kept.calendar) == key else day_count(*key)
    if counted.days[-1] < 1:
        raise InputError(f"note.dates ends on {sheet.dates[-1]} and today is {counted.today}: the note has matured")
    if counted.days[-1] > MAX_DAYS:
        raise InputError(f"note.dates ends on {sheet.dates[-1]}, past the limit of {MAX_DAYS:,} trading days")
    for place, day in enumerate(counted.days[1:]):
        if 0 < day == counted.days[place]:
            both = " and ".join(map(str, sheet.dates[place : place + 2]))
            raise InputError(f"note.dates has {both}, which are one trading day; leave one of them out")
    return sheet.model_copy(update={"counted": counted})


def _sheet(table: Any) -> TermSheet:
    if isinstance(table, TermSheet):
        return table
    if not isinstance(table, Mapping):
        raise InputError("payoff='note' needs its terms: a table [note] in a --config file, or note={'dates': ...}")
    for key in (str(key).replace("-", "_") for key in table):
        if key in Names.model_fields.keys() - TermSheet.model_fields.keys() - {*IMPLIED, "spot"}:
            raise InputError(f"note.{key} is a setting, and no term of the note; in a file, put it above [note]")
    return TermSheet(**{str(key): value for key, value in table.items()})


def _initial_level(values: dict[str, Any], sheet: TermSheet, spot: float) -> float:
    """Underlyings that are each measured from their own fixing have a level that was `spot` then."""
    if values.get("underlyings") is not None:
        return spot if (only := named_level(values)) is None else fixings_of(values, sheet.initial)[only]
    if isinstance(sheet.initial, Mapping):
        raise InputError("note.initial is a table by name, but there are no underlyings; give one price")
    return float(sheet.initial or spot)


def with_the_notes_own(values: dict[str, Any]) -> dict[str, Any]:
    """Settings that have not been checked yet, with those that follow from a note."""
    if not is_note(values):
        return values
    for name, key in _IN_THE_TABLE.items():
        if values.get(name) not in (None, Names.model_fields[name].default):
            raise InputError(f"{name} has no effect on a note; give {key} in its table [note]")
    sheet = _counted(_sheet(values.get("note")), values.get("today"), values.get("calendar"))
    Names.check_field("spot", spot := values.get("spot", 100.0))
    implied = {"days": sheet.last_day, "strike": _initial_level(values, sheet, float(spot))}
    for name, given in without_percentages(values).items():
        if name in IMPLIED:
            Names.check_field(name, given)
            if float(given) != implied[name]:
                what = "last of note.dates" if name == "days" else "initial fixing, note.initial"
                raise InputError(f"{name}={given} is not the {what}, which is {implied[name]:g}; leave {name} out")
    return values | implied | {"note": sheet}


def days_left_on(settings: Names, date: Any) -> int:
    """For a note with calendar dates, the trading days from a later date to its maturity."""
    if settings.note is None or (counted := settings.note.counted) is None:
        raise InputError("--today needs a note with calendar dates; give --days-left")
    if (day := as_day(date)) is None:
        raise InputError(f"--today {date!r:.40} is not a date like 2027-03-19")
    if not counted.today <= day < counted.observed[-1]:
        why = f"the model starts on {counted.today}" if day < counted.today else "the note has matured"
        raise InputError(f"--today {day} is not allowed: {why}")
    return day_count(counted.observed[-1:], day, counted.calendar).days[0]
