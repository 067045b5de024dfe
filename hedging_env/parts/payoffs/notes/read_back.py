"""A note in words and as a schedule, so that a slip shows; and what is said of the facts that a user types."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from hedging_env.basics.calendar import ROUNDING, Calendar
from hedging_env.basics.display import Table
from hedging_env.parts.payoffs.notes.term_sheet import TermSheet

YEAR_MISMATCH = 0.15
"""Of a note's life, by its trading days against its calendar dates. Holidays alone stay well under this."""


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _level(share: float, initial: float) -> str:
    return f"{percent(share)} ({share * initial:,.6g})"


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def coupons_a_year(sheet: TermSheet, calendar: Calendar) -> float | None:
    """The usual whole number, if the dates are evenly spaced. A running note's first period is cut short."""
    days = [each.day for each in sheet.schedule] if sheet.counted is None else sheet.counted.days
    if len(days) < 2:
        return None
    frequency = calendar.days_per_year * (len(days) - 1) / (days[-1] - days[0])
    return round(frequency) if abs(frequency - round(frequency)) < 0.1 * frequency else frequency


def _at_maturity(sheet: TermSheet, initial: float) -> Iterator[str]:
    if sheet.barrier is None:
        yield "it has no barrier, so the notional is always repaid"
    else:
        close = "any close" if sheet.watch == "daily" else "the last close"
        geared = "" if sheet.gearing == 1 else f"{sheet.gearing:.6g} times "
        yield (
            f"it is knocked in by {close} below {_level(sheet.barrier, initial)}, and then, unless it is called, loses "
            f"{geared}the fall below {_level(sheet.put_strike, initial)}"
        )
    if sheet.final_coupon:
        yield f"never called and never knocked in, it adds {percent(sheet.final_coupon)}"
    if sheet.participation:
        cap = "" if sheet.cap is None else f", up to {percent(sheet.cap)}"
        yield f"never called, it adds {percent(sheet.participation)} of the rise{cap}"


def in_words(sheet: TermSheet, initial: float, calendar: Calendar) -> Iterator[str]:
    """`initial` is the fixing in the reader's prices."""
    schedule = sheet.schedule
    last, calls = schedule[-1], sum(math.isfinite(each.call_level) for each in schedule)
    yield f"a notional of {sheet.notional:,.12g}, fixed at {initial:,.6g}"
    ends = f"day {last.day}" if last.date is None else f"{last.date}, which is day {last.day}"
    yield f"{_plural(len(schedule), 'date')} up to {ends}, with a call possible on {calls or 'none'}"
    if sheet.coupon:
        frequency = coupons_a_year(sheet, calendar)
        yearly = "" if frequency is None else f", or {100 * sheet.coupon * frequency:.4g}% a year,"
        when = f"at or above {_level(sheet.coupon_level, initial)}" if sheet.coupon_level else "at any price"
        yield f"a coupon of {percent(sheet.coupon)} a date{yearly} {when}, with{'' if sheet.memory else ' no'} memory"
    yield from _at_maturity(sheet, initial)
    if sheet.n_gone or sheet.knocked_in or sheet.missed_coupons:
        so_far = [f"{_plural(sheet.n_gone, 'date')} gone"] * bool(sheet.n_gone)
        so_far += ["knocked in" if sheet.knocked_in else "not knocked in"] * sheet.can_knock_in_early
        so_far += [f"{_plural(sheet.missed_coupons, 'coupon')} missed"] * sheet.memory
        yield f"at the start, {', '.join(so_far) or 'it is running'}"


def schedule_of(sheet: TermSheet, initial: float) -> list[dict[str, Any]]:
    """For JSON. Levels are prices, and amounts are money for one note."""
    return [
        {
            "day": each.day,
            "date": each.date and each.date.isoformat(),
            "coupon": sheet.coupon * sheet.notional,
            "coupon_price": sheet.coupon_level * initial,
            "call_price": each.call_level * initial if math.isfinite(each.call_level) else None,
            "call_amount": (1 + each.call_premium) * sheet.notional if math.isfinite(each.call_level) else None,
        }
        for each in sheet.schedule
    ]


def schedule_table(sheet: TermSheet, initial: float, **more: list[str]) -> Table:
    """A row for each date that is to come, with any `more` columns. Those that would be empty are left out."""
    schedule, paid_from = sheet.schedule, _level(sheet.coupon_level, initial) if sheet.coupon_level else "any price"
    calls = [each if math.isfinite(each.call_level) else None for each in schedule]
    columns = {
        "date": [str(each.date or "") for each in schedule],
        "day": [str(each.day) for each in schedule],
        "coupon": [percent(sheet.coupon) if sheet.coupon else ""] * len(schedule),
        "paid from": [paid_from if sheet.coupon else ""] * len(schedule),
        "called from": [_level(each.call_level, initial) if each else "no call" for each in calls],
        "for": [percent(1 + each.call_premium) if each else "" for each in calls],
    }
    columns = {name: cells for name, cells in (columns | more).items() if any(cells)}
    return Table([list(columns), *map(list, zip(*columns.values(), strict=True))])


def about_the_dates(sheet: TermSheet, calendar: Calendar) -> Iterator[str]:
    if (counted := sheet.counted) is None:
        return
    rows = zip(counted.dates, counted.observed, counted.days, strict=True)
    if moved := [f"{date} to {observed}" for date, observed, day in rows if day > 0 and date != observed]:
        listing = ", ".join(moved[:4]) + f" and {len(moved) - 4} more" * (len(moved) > 4)
        yield f"note.dates has days on which {counted.calendar} does not trade, and each moves to the next: {listing}"
    if counted.holidays_until is not None:
        yield f"the calendar {counted.calendar} knows its holidays up to {counted.holidays_until}; then weekdays count"
    years = (counted.observed[-1] - counted.today).days / 365.25
    if years > 0.25 and abs(calendar.years / years - 1) > YEAR_MISMATCH:
        yield (
            f"the note's {calendar.days:g} trading days span {years:.2f} years, so days_per_year="
            f"{calendar.days_per_year:g} does not suit the calendar {counted.calendar}"
        )


def impossible_facts(sheet: TermSheet, typed: Mapping[str, float], day: float, is_in_now: bool) -> Iterator[str]:
    """Reasons that the facts cannot have come about by this day. `is_in_now` counts a knock-in by today's price."""
    knocked_in, missed, called = (typed.get(name, 0.0) for name in ("knocked_in", "missed_coupons", "called"))
    gone = [each for each in sheet.schedule if each.day <= day + ROUNDING]
    if day < -ROUNDING:
        yield f"the days left are more than the note's {sheet.last_day}; its model knows no earlier day"
    for flag, value in (("--knocked-in", knocked_in), ("--called", called)):
        if value not in (0, 1):
            yield f"{flag} {value:g} is not allowed; give 1 or 0"
    if knocked_in and not sheet.can_knock_in_early:
        why = "has no barrier" if sheet.barrier is None else "is knocked in at its maturity alone"
        yield f"--knocked-in 1 cannot have happened: this note {why}"
    if sheet.knocked_in and not knocked_in:
        yield "--knocked-in 0 cannot be: the model's note was knocked in from its start"
    if called and not any(math.isfinite(each.call_level) for each in gone):
        yield "--called 1 cannot have happened: no date with a call has come yet; check the days left"
    if missed < 0 or missed != round(missed):
        yield f"--missed-coupons {missed:g} is not allowed; give the number of coupons, as 2"
    start = sheet.missed_coupons * sheet.memory
    if missed and not sheet.memory:
        yield f"--missed-coupons {missed:g} cannot be owed: this note has no memory; leave it out"
    # Either none has been paid since the start, or one was, and the count began again.
    could_miss = len(gone) * (sheet.coupon_level > 0)
    possible = {*range(max(could_miss, bool(gone))), *[start + could_miss] * (could_miss == len(gone))}
    if missed not in possible:
        counts = ", ".join(map(str, sorted(possible))) if len(possible) < 6 else f"up to {max(possible)}"
        yield (
            f"--missed-coupons {missed:g} cannot have happened: the note began with {start}, and has had "
            f"{_plural(len(gone), 'date')} since, so it is {counts}; check the days left too"
        )
    if missed and gone and sheet.a_miss_knocks_in and not (is_in_now or called):
        yield (
            f"--missed-coupons {missed:g} with --knocked-in 0 cannot have happened: a close below the coupon level of "
            f"{percent(sheet.coupon_level)} is below the barrier too"
        )


def about_today(typed: Mapping[str, float], counted: Mapping[str, float], is_date: bool) -> Iterator[str]:
    """What today's price does, if it is the close."""
    if counted["knocked_in"] > typed.get("knocked_in", 0.0):
        yield "the price is below the barrier and is taken for today's close, so the note is hedged as knocked in"
    if is_date:
        missed = counted["missed_coupons"]
        owed = f"{_plural(round(missed), 'coupon')} missed, today's included" if missed else "no coupon owed"
        yield (
            f"today is one of the note's dates, and the price is taken for its fixing: the hedge is that after it, "
            f"with {owed}, and the wealth must be net of what it pays today"
        )
