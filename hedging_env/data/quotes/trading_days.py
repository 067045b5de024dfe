"""Which days count. Time is trading days over `days_per_year`, for volatility and for interest alike."""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Dates, Indices
from hedging_env.basics.errors import InputError, unknown_name

WEEKDAYS = "weekdays"
"""The calendar with no holidays."""

MARGIN = np.timedelta64(20, "D")
"""Any span of this length holds a trading day."""


class TradingDays(NamedTuple):
    """The `known` trading days, in order. After `until`, every weekday is one."""

    known: Dates
    until: np.datetime64

    @classmethod
    def weekdays(cls, today: np.datetime64) -> "TradingDays":
        return cls(np.array([], "datetime64[D]"), today)

    @classmethod
    def named(cls, code: str, today: np.datetime64, last: np.datetime64) -> "TradingDays":
        """Those of an exchange, or `WEEKDAYS`."""
        if code.strip().lower() == WEEKDAYS:
            return cls.weekdays(today - MARGIN)
        return cls.of_exchange(code, today, last)

    @classmethod
    def of_exchange(cls, code: str, today: np.datetime64, last: np.datetime64) -> "TradingDays":
        """From `today` to `last`, or as far as the exchange has published its holidays."""
        import exchange_calendars

        name, names = code.strip(), exchange_calendars.get_calendar_names()
        if name.upper() not in {each.upper() for each in names}:
            raise unknown_name("calendar", name, names)
        name = next(each for each in names if each.upper() == name.upper())
        try:
            calendar = exchange_calendars.get_calendar(name, start=str(today - MARGIN), end=str(last + MARGIN))
        except ValueError:  # it starts later or ends sooner
            kind = type(exchange_calendars.get_calendar(name))
            start, end = (
                default if bound is None else np.datetime64(bound.date())
                for bound, default in ((kind.bound_min(), today - MARGIN), (kind.bound_max(), last + MARGIN))
            )
            if today < start:
                raise InputError(f"the calendar {name} does not reach back to {today}; leave out --calendar") from None
            last = min(last, end)
            start, end = max(start, min(today, last) - MARGIN), min(end, last + MARGIN)
            calendar = exchange_calendars.get_calendar(name, start=str(start), end=str(end))
        known = calendar.sessions.to_numpy("datetime64[D]")
        return cls(known[known <= last], last)

    def _number(self, dates: Dates | np.datetime64) -> Indices:
        later = np.busday_count(self.until + 1, np.maximum(dates, self.until) + 1)
        return np.asarray(np.searchsorted(self.known, dates, side="right") + later)

    def following(self, dates: Dates) -> Dates:
        """Each date if it is a trading day, and else the next one."""
        weekdays = np.busday_offset(np.maximum(dates, self.until + 1), 0, roll="forward")
        places = np.searchsorted(self.known, dates)
        return np.where(places < len(self.known), np.append(self.known, self.until)[places], weekdays)

    def between(self, first: Dates | np.datetime64, last: Dates | np.datetime64) -> Indices:
        """How many come after `first`, up to and including `last`.

        >>> friday = np.datetime64("2026-03-06")
        >>> int(TradingDays.weekdays(friday).between(friday, friday + 4))
        2
        """
        return self._number(last) - self._number(first)
