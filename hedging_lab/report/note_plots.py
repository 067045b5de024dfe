"""Pictures of a note: what it pays at its maturity, and when it ends."""

import numpy as np
from matplotlib.figure import Figure

from hedging_env.parts.payoffs.notes.note import Note
from hedging_lab.report.plots import canvas, with_legend
from hedging_lab.scoring.notes import Prospects

JUMP = 0.004
"""Of the notional, between neighbouring points. A line is broken at a greater step."""


def _percent(share: float, place: float) -> str:
    return f"{100 * share:.4g}%"


def payoff(note: Note) -> Figure:
    """With the last coupon, and none that was missed."""
    sheet = note.sheet
    title = "What it pays at maturity, if it gets there"
    figure, axes = canvas(title, "last close over the initial fixing", "of the notional")
    levels = np.array([*note.levels, note.spot]) / note.strike
    top = max(levels.max(), 1 + (sheet.cap or 0.0) / (sheet.participation or 1)) + 0.2
    shares = np.linspace(max(levels.min() - 0.3, 0.01), top, 12_000)
    safe = "never knocked in" if sheet.can_knock_in_early else "the note"
    cases = [(0, safe, "#0072B2", "-")] * (not sheet.knocked_in)
    cases += [(1, "knocked in", "#D55E00", "--")] * sheet.can_knock_in_early
    for knocked_in, label, colour, dashes in cases:
        prices = note.strike * shares
        paid = note.paid(note.payment(sheet.schedule[-1], prices, knocked_in + 0 * prices, 0 * prices))
        is_hidden = np.abs(np.diff(paid, prepend=paid[0])) > JUMP
        if sheet.can_knock_in_early and not knocked_in:
            is_hidden |= note.below(prices, sheet.barrier) > 0
        axes.plot(shares, np.where(is_hidden, np.nan, paid), dashes, color=colour, linewidth=1.9, label=label)
    if sheet.barrier is not None:
        axes.axvline(sheet.barrier, color="#777777", linestyle=":", label="barrier")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_percent)
    figure.subplots_adjust(left=0.17)
    return with_legend(figure)


def endings(note: Note, prospects: Prospects) -> Figure:
    figure, axes = canvas("How it ends", "day", "chance")
    days, calls = [each.day for each in note.sheet.schedule], np.array(prospects.call_chances)
    width, repaid = 0.6 * days[-1] / max(len(days), 6), max(1 - calls.sum() - prospects.loss_chance, 0)
    if calls.any():
        axes.bar(days, calls, width, color="#0072B2", label="called")
    axes.bar(days[-1], repaid, width, bottom=calls[-1], color="#56B4E9", hatch="..", label="repaid in full at maturity")
    bottom = calls[-1] + repaid
    axes.bar(
        days[-1], prospects.loss_chance, width, bottom=bottom, color="#D55E00", hatch="//", label="repaid with a loss"
    )
    axes.set(xlim=(0, days[-1] + width), ylim=(0, 1.35 * max(calls.max(), bottom + prospects.loss_chance)))
    axes.yaxis.set_major_formatter(_percent)
    axes.set_yticks([each for each in axes.get_yticks() if each <= min(axes.get_ylim()[1], 1.001)])
    axes.legend(fontsize=8.5, frameon=False, loc="upper right")
    return figure
