"""What networks are told of a note: how far the price is from each of its levels, and when that will count."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from agents.policies.payoff_inputs import between_dates, in_total_vols, payoff_inputs
from hedging_env.basics.arrays import Array, at_least, clip, namespace, normal_cdf, normal_pdf
from hedging_env.basics.black_scholes import Greeks, total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.levels import CONTINUITY_SHIFT
from hedging_env.parts.payoffs.notes.note import Note

NEAR_DAYS = 9
"""One input measures the distance to a daily barrier in the moves of so many days, however long the note is."""


class Distance(NamedTuple):
    """The log price is expected to end `distance` times `total_vol` above it. `counts` is 0 where it has no effect."""

    distance: Array
    total_vol: Array
    counts: Array = 1.0


def _level(note: Note, state: State, share: Array, years: Array, counts: Array = 1.0) -> Distance:
    total_vol = total_vol_of(state.vol, years)
    log_price = state.once(("log price",), lambda: namespace(state.price).log(state.price / state.strike))
    log_share = math.log(share) if isinstance(share, float | int) else namespace(share).log(share)
    log_ratio = log_price + ((state.rate - state.dividend_yield) * years - log_share)
    return Distance(log_ratio / total_vol - total_vol / 2, total_vol, counts)


def _years_to(day: Array, state: State, calendar: Calendar) -> Array:
    return at_least(state.time_left + calendar.beyond(day), calendar.dt / 2)


def cliffs(note: Note, state: State, calendar: Calendar) -> list[Distance]:
    """The levels at which its value jumps: those of the next call and the next coupon, and the barrier."""
    return state.once(("cliffs", note, calendar), lambda: _cliffs(note, state, calendar))


def _cliffs(note: Note, state: State, calendar: Calendar) -> list[Distance]:
    sheet, found, to_maturity = note.sheet, [], _years_to(calendar.days, state, calendar)
    if calls := [each for each in sheet.schedule if math.isfinite(each.call_level)]:
        days = [each.day for each in calls]
        level = calendar.on_date(state.time_left, days, [*(each.call_level for each in calls), 1.0])
        day = calendar.on_date(state.time_left, days, [*days, calendar.days])
        counts = calendar.on_date(state.time_left, days[-1:], [1, 0])
        found.append(_level(note, state, level, _years_to(day, state, calendar), counts))
    if sheet.coupon and sheet.coupon_level:
        days = note.dates(calendar)
        day = calendar.on_date(state.time_left, days[:-1], days)
        found.append(_level(note, state, sheet.coupon_level, _years_to(day, state, calendar)))
    if sheet.barrier is not None and not sheet.knocked_in:
        barrier = _level(note, state, sheet.barrier, to_maturity, 1 - state.extras["knocked_in"])
        if sheet.watch == "daily":  # the shift fades, so that on the eve of the maturity this is a plain digital
            shift = CONTINUITY_SHIFT * (calendar.dt / to_maturity) ** 0.5 * (1 - calendar.dt / to_maturity)
            barrier = barrier._replace(distance=barrier.distance + shift)
        found.append(barrier)
    return found


def basis(note: Note, state: State, calendar: Calendar, dt: Array) -> Iterator[Greeks]:
    """Options that pay about 1, and make up the steep parts of its value over a step of `dt` years.

    There is a digital at each cliff. A daily barrier also has a put that lasts one step, since past it the fall stops.
    """
    for distance, total_vol, counts in (levels := cliffs(note, state, calendar)):
        slope = 1 / (state.forward * total_vol)
        delta = counts * normal_pdf(distance) * slope
        yield Greeks(counts * (normal_cdf(distance) - 0.5), delta, -delta * distance * slope)
    if note.sheet.can_knock_in_early and not note.sheet.knocked_in:
        _, total_vol, counts = levels[-1]  # the barrier's
        slope = 1 / (state.forward * total_vol)
        distance, step_vol, _ = _level(note, state, note.sheet.barrier, dt)
        below, density = counts * normal_cdf(-distance), counts * normal_pdf(distance)
        yield Greeks(below, -below * slope, density * slope / (state.forward * step_vol))


def _kinks(note: Note, state: State, calendar: Calendar) -> list[Distance]:
    """Those at which what it repays bends."""
    sheet, shares = note.sheet, set()
    if sheet.barrier is not None:
        shares |= {sheet.put_strike, sheet.put_strike - 1 / (sheet.gearing or 1e-9)}
    if sheet.participation:
        shares |= {1.0, 1 + (sheet.cap or 0.0) / sheet.participation}
    to_maturity = _years_to(calendar.days, state, calendar)
    return [_level(note, state, share, to_maturity) for share in sorted(shares) if share > 0.05]


@payoff_inputs.register
def _note(note: Note, state: State, calendar: Calendar) -> list[Array]:
    sheet, dates = note.sheet, note.dates(calendar)
    place, inputs = between_dates(state, calendar, dates), []
    if len(dates) > 1:
        is_last = clip(place.finished - (len(dates) - 2), 0.0, 1.0)
        inputs += [2 * place.share_left**0.5 - 1, 2 * place.finished / len(dates) - 1, is_last]
    if sheet.can_knock_in_early:
        near = _level(note, state, sheet.barrier, NEAR_DAYS * calendar.dt).distance
        inputs += [state.extras["knocked_in"], (1 - state.extras["knocked_in"]) * (1 - namespace(near).tanh(near))]
    if sheet.remembers:
        inputs.append(3 * state.extras["missed_coupons"] / (len(dates) + sheet.missed_coupons))
    for level in cliffs(note, state, calendar):
        inputs += [
            level.counts * in_total_vols(level.distance, 1.0),
            level.counts * (2 * normal_cdf(level.distance) - 1),
        ]
    inputs += [2 * normal_cdf(level.distance) - 1 for level in _kinks(note, state, calendar)]
    return inputs
