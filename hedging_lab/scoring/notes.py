"""What a structurer asks of a note beside its hedge: how it may end, and the coupon that it can afford."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hedging_env.parts.payoffs.notes.note import Note
from hedging_env.parts.problem import Problem
from hedging_env.paths.pricing import income_price
from hedging_env.paths.scenario import Scenario
from hedging_lab.scoring.desk_price import DeskPrice


class Prospects(NamedTuple):
    """Shares of the paths, and means over them."""

    call_chances: list[float]
    """For each date."""
    loss_chance: float
    """That less than the notional is repaid, whatever coupons were paid."""
    mean_loss: float
    """Of the notional, on those paths. It is NaN if there are none."""
    expected_life: float
    """In years."""
    paths: int


def prospects_of(note: Note, scenarios: Iterable[Scenario]) -> Prospects:
    calls, losses, lives = [], [], []
    for scenario in scenarios:
        payments, last_day, _ = note.course(scenario.watched)
        calls.append(payments.called.sum(axis=1))
        losses.append(1 - payments.redemption.sum(axis=0))
        lives.append(last_day / scenario.calendar.days_per_year)
    loss, life = np.concatenate(losses), np.concatenate(lives)
    lost = loss[loss > 1e-12]
    mean_loss = float(lost.mean()) if len(lost) else math.nan
    return Prospects(
        (sum(calls) / np.float64(len(life))).tolist(), len(lost) / len(life), mean_loss, life.mean(), len(life)
    )


def in_percent(problem: Problem, price: DeskPrice) -> dict[str, float]:
    """The parts of the price of one note, in percent of its notional. A buyer's cost and charge lower it."""
    assert problem.book.note is not None
    whole = problem.book.quantity * problem.book.note.sheet.notional
    names = ("model_value", "hedging_cost", "risk_charge", "total")
    return {name: 100 * part / whole for name, part in zip(names, price.parts, strict=True)}


def fair_terms(problem: Problem, price: DeskPrice) -> dict[str, Any] | None:
    """The coupons at which the price is par. None for a running note, or if even a note with none costs more.

    The value is linear in one factor on the coupon, the call premiums and the final coupon. The cost of hedging and the
    charge for risk are taken as they are at the stated terms.
    """
    note = problem.book.note
    if note is None or note.is_running or (income := income_price(problem)) <= 0:
        return None
    sheet = note.sheet
    factor = sheet.has_income + (sheet.notional - price.total / problem.book.quantity) / income
    if factor < 0:
        return None
    if not sheet.has_income:
        return {"coupon": factor, "call_premium": [0.0] * len(sheet.dates), "final_coupon": 0.0, "factor": math.nan}
    premiums = [factor * each.call_premium * math.isfinite(each.call_level) for each in sheet.schedule]
    terms = {"coupon": factor * sheet.coupon, "call_premium": premiums, "final_coupon": factor * sheet.final_coupon}
    return terms | {"factor": factor}
