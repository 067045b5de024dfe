"""Control variates for a price. A regression on them finds a rough hedge, and so takes most of the noise out."""

from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats, Indices
from hedging_env.basics.calendar import Calendar
from hedging_env.parts.payoffs.notes.note import Course, Note
from hedging_env.parts.underlyings.market import TIE, JointMarket

N_TRADES = 60
"""About as many as the rough hedge makes."""

STAGES = np.array([0.35, 0.65, 0.85, 0.95])
"""Shares of the claim's life."""

BANDS = np.array([-1.5, -1.1, -0.8, -0.55, -0.3, -0.1, 0.1, 0.4])
"""The log of the price over the strike, in standard deviations of the whole life."""


def rough_dates(calendar: Calendar, note: Note | None) -> Indices:
    """The numbers of those on which the rough hedge trades."""
    regular = np.unique(np.linspace(0, calendar.n_steps, N_TRADES + 1).round().astype(int))
    return regular if note is None else np.union1d(regular, note.dates(calendar))


def _gains(prices: Floats, dates: Indices, calendar: Calendar) -> Floats:
    """Of one share from each date to the next, discounted. Both have a row for each date."""
    return np.diff(prices * np.exp(-calendar.carry * calendar.dt * dates[:, None]), axis=0)


def _by_state(gains: Floats, band: Indices, dates: Indices, course: Course | None) -> Floats:
    """The gains of a hedge that is held only in one kind of state, (n_paths, n_kinds).

    A kind is a stage of the life, a band of the price, and for a note whether it is knocked in.
    """
    starts, n_paths = dates[:-1, None], gains.shape[1]
    is_in: Any = 0 if course is None else starts >= course.knock_in_day
    shape = n_paths, len(STAGES) + 1, len(BANDS) + 1, 2
    cells = np.ravel_multi_index((np.arange(n_paths), np.searchsorted(STAGES * dates[-1], starts), band, is_in), shape)
    gains = gains if course is None else gains * (starts < course.last_day)
    return np.asarray(np.bincount(cells.ravel(), gains.ravel(), np.prod(shape).item()).reshape(n_paths, -1), np.float32)


def gains_by_state(note: Note, course: Course, prices: Floats, calendar: Calendar, vol: float) -> Floats:
    """Those of a share. The calendar is daily."""
    closes = prices.T[dates := rough_dates(calendar, note)]
    band = np.searchsorted(note.strike * np.exp(BANDS * vol * calendar.years**0.5), closes[:-1])
    return _by_state(_gains(closes, dates, calendar), band, dates, course)


def joint_gains(
    market: JointMarket, strike: float, prices: Floats, calendar: Calendar, dates: Indices, course: Course | None
) -> Floats:
    """Those of the shares that follow the level, by state, and then of each underlying's that are simply held.

    The prices are (n_underlyings, n_paths, n_steps + 1).
    """
    underlyings, level, closes = market.underlyings, market.underlyings.level, prices.swapaxes(1, 2)[:, dates]
    members = zip(underlyings.members, closes, strict=True)
    gains = np.array([_gains(own, dates, each.calendar(calendar)) for each, own in members])
    years = calendar.years - calendar.dt * dates[:-1, None]
    width = TIE + market.vol * (max(1 - underlyings.usual_correlation, 0.0) * years) ** 0.5 / 2
    price, strikes = level.as_ratio(closes[:, :-1], strike)
    following = (level.elasticities(closes[:, :-1], strike, width) * gains / closes[:, :-1]).sum(0) * price
    band = np.searchsorted(BANDS * market.vol * calendar.years**0.5, np.log(price / strikes))
    held = gains if course is None else gains * (dates[:-1, None] < course.last_day)
    return np.hstack([_by_state(following, band, dates, course), held.sum(1).T.astype(np.float32)])
