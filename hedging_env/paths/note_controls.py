"""Control variates for a note's price. A regression on them finds a rough hedge, and so takes most of the noise out."""

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.parts.payoffs.notes.note import Course, Note

N_TRADES = 60
"""About as many as the rough hedge makes."""

STAGES = np.array([0.35, 0.65, 0.85, 0.95])
"""Shares of the note's life."""

BANDS = np.array([-1.5, -1.1, -0.8, -0.55, -0.3, -0.1, 0.1, 0.4])
"""The log of P, in standard deviations of the whole life."""


def gains_by_state(note: Note, course: Course, prices: Floats, calendar: Calendar, vol: float) -> Floats:
    """The discounted gains of a share that is held only in one kind of state, (n_paths, n_kinds).

    A kind is a stage of the life, a band of the price, and a note that is knocked in or not. The calendar is daily.
    """
    regular = np.linspace(0, calendar.n_steps, N_TRADES + 1).round().astype(int)
    days = np.union1d(regular, note.dates(calendar))
    closes, starts = prices.T[days], days[:-1, None]
    gains = np.diff(closes * np.exp(-calendar.carry * calendar.dt * days[:, None]), axis=0)
    band = np.searchsorted(note.strike * np.exp(BANDS * vol * calendar.years**0.5), closes[:-1])
    stage = np.searchsorted(STAGES * calendar.n_steps, starts)
    shape = len(prices), len(STAGES) + 1, len(BANDS) + 1, 2
    cells = np.ravel_multi_index((np.arange(len(prices)), stage, band, starts >= course.knock_in_day), shape)
    totals = np.bincount(cells.ravel(), (gains * (starts < course.last_day)).ravel(), np.prod(shape).item())
    return np.asarray(totals.reshape(len(prices), -1), np.float32)
