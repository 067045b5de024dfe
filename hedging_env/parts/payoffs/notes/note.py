"""What a note pays, and what it remembers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hedging_env.basics.arrays import Array, Floats, Indices, at_least
from hedging_env.basics.calendar import ROUNDING, Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.claim import Claim
from hedging_env.parts.payoffs.levels import falls_short
from hedging_env.parts.payoffs.notes import read_back
from hedging_env.parts.payoffs.notes.term_sheet import Observation, TermSheet
from hedging_env.parts.payoffs.path_state import CALLED, Events, Fact, Termination

USUAL_MOVE = 0.0125
"""Of a price in a day. The position limit goes by this and not by the market, so that one model serves in several."""


class Payment(NamedTuple):
    """What a live note does on one date. Amounts are shares of the notional, with an entry for each path."""

    n_coupons: Floats
    missed_coupons: Floats
    """After the date."""
    called: Floats
    premium: Floats
    """The call premium, or the final coupon."""
    redemption: Floats
    """The principal, less the loss and with the upside."""
    loss: Floats


class Course(NamedTuple):
    """How notes went along their paths. `payments` has a row for each date, with zeros once a note has ended."""

    payments: Payment
    last_day: Indices
    knock_in_day: Indices
    """After the maturity if it never came."""


class Note(Claim, Events, Termination):
    """A structured note with its principal. `strike` is its initial fixing, and its calendar is daily."""

    name, ending = "note", "called"
    vol_at_the_money = True
    facts = (
        Fact("knocked_in", "1 if a note has closed below its barrier, and else 0"),
        Fact("missed_coupons", "the coupons that a note with memory has missed and may still pay, today's included"),
        CALLED,
    )

    spot: float = 100.0
    note: TermSheet | None = None
    """The terms of a note: a table of dates, coupon, call_level, barrier and so on."""

    @classmethod
    def of(cls, settings: Any, /, **more: Any) -> Self:
        return super().of(settings, **more, strike=(settings.note and settings.note.initial) or settings.spot)

    @property
    def sheet(self) -> TermSheet:
        assert self.note is not None
        return self.note

    @property
    def shares(self) -> float:
        """Those that the notional bought at the initial fixing."""
        return self.sheet.notional / self.strike

    @property
    def is_running(self) -> bool:
        sheet = self.sheet
        has_moved = not math.isclose(self.strike, self.spot, rel_tol=0.01)
        return bool(has_moved or sheet.n_gone or sheet.knocked_in or sheet.missed_coupons)

    @property
    def degree(self) -> int:
        return 0

    @property
    def levels(self) -> set[float]:
        sheet = self.sheet
        shares = {1.0, sheet.coupon_level, sheet.barrier or 0.0, *(each.call_level for each in sheet.schedule)}
        return {self.strike * each for each in shares if 0 < each < math.inf}

    def gross(self, step_move: float) -> float:
        """Its steepest slope, and the hedge of its highest cliff on the eve of a date."""
        sheet, schedule = self.sheet, self.sheet.schedule
        owed = sheet.coupon * (len(schedule) + sheet.missed_coupons if sheet.remembers else 1)
        cliffs = [owed / (sheet.coupon_level or math.inf), max(each.call_premium + owed for each in schedule)]
        if sheet.barrier is not None:
            loss = min(sheet.gearing * max(sheet.put_strike - sheet.barrier, 0), 1)
            cliffs.append((loss + sheet.final_coupon + owed) / sheet.barrier)
        slope = max(sheet.gearing, sheet.participation, 1)
        return self.shares * math.ceil(slope + 0.4 * max(cliffs) / USUAL_MOVE)

    def dates(self, calendar: Calendar) -> list[int]:
        return [each.day for each in self.sheet.schedule]

    def below(self, price: Array, level: Array) -> Array:
        """1 where P is below a level, and else 0."""
        return falls_short(price, level * self.strike, 1)

    def payment(self, date: Observation, price: Floats, knocked_in: Floats, missed_coupons: Floats) -> Payment:
        """`knocked_in` and `missed_coupons` are as they were before this close."""
        sheet, nothing = self.sheet, np.zeros_like(price)
        missed, owed = self.below(price, sheet.coupon_level), 1 + missed_coupons * sheet.memory
        called = nothing if math.isinf(date.call_level) else 1 - self.below(price, date.call_level)
        premium, redemption, loss = called * date.call_premium, called, nothing
        if date.day == sheet.last_day:
            performance, knocked_in = price / self.strike, np.maximum(knocked_in, self.below(price, sheet.barrier or 0))
            loss = (1 - called) * knocked_in * (sheet.gearing * (sheet.put_strike - performance)).clip(0, 1)
            upside = (sheet.participation * (performance - 1)).clip(0, sheet.cap)
            premium = premium + (1 - called) * (1 - knocked_in) * sheet.final_coupon
            redemption = 1 - loss + (1 - called) * upside
        return Payment((1 - missed) * owed, missed * owed * sheet.memory, called, premium, redemption, loss)

    def paid(self, payment: Payment) -> Floats:
        """In all, as a share of the notional."""
        return self.sheet.coupon * payment.n_coupons + payment.premium + payment.redemption

    def income(self, payment: Payment) -> Floats:
        """The part of that which is coupons and premiums. If the terms have none, it is that of a coupon of 1."""
        return self.sheet.coupon * payment.n_coupons + payment.premium if self.sheet.has_income else payment.n_coupons

    def _knock_in_day(self, prices: Floats) -> Indices:
        sheet, n_paths, never = self.sheet, *prices.shape
        if sheet.knocked_in or not sheet.can_knock_in_early:
            return np.full(n_paths, 0 if sheet.knocked_in else never)
        is_below = self.below(prices[:, 1:], sheet.barrier) > 0
        days, some = np.full(n_paths, never), np.flatnonzero(is_below.any(axis=1))
        days[some] = 1 + is_below[some].argmax(axis=1)
        return days

    def course(self, prices: Floats) -> Course:
        """Along every close, (n_paths, days + 1)."""
        sheet, alive, knock_in_day = self.sheet, np.ones_like(prices[:, 0]), self._knock_in_day(prices)
        missed, last_day, rows = alive * sheet.missed_coupons, np.zeros(len(prices), np.intp), []
        for date in sheet.schedule:
            payment = self.payment(date, prices[:, date.day], alive * (knock_in_day < date.day), missed)
            rows.append(alive * np.array(payment))
            last_day[alive > 0] = date.day
            missed, alive = payment.missed_coupons, alive * (1 - payment.called)
        knock_in_day[knock_in_day > last_day] = prices.shape[1]
        return Course(Payment(*np.stack(rows, axis=1)), last_day, knock_in_day)

    def payments(self, prices: Floats, terms: Terms, calendar: Calendar) -> dict[int, Floats]:
        paid = self.sheet.notional * self.paid(self.course(prices).payments)
        return dict(zip(self.dates(calendar), paid, strict=True))

    def facts_along(self, prices: Floats, calendar: Calendar) -> dict[str, Floats]:
        (payments, last_day, knock_in_day), days = self.course(prices), np.arange(prices.shape[1])
        start = np.full((1, len(prices)), self.sheet.missed_coupons * self.sheet.memory, np.int16)
        missed = np.concatenate([start, payments.missed_coupons], dtype=np.int16, casting="unsafe")
        facts: dict[str, Any] = {
            "knocked_in": days[:, None] >= knock_in_day,
            "missed_coupons": missed[np.searchsorted(self.dates(calendar), days, side="right")],
            "called": (days[:, None] >= last_day) & payments.called.any(axis=0),
        }
        return {name: values.T for name, values in facts.items()}

    def alive(self, state: State) -> Array:
        return 1 - state.extras["called"]

    def presumed(self, days_left: float, calendar: Calendar) -> dict[str, float]:
        """Those that cannot have changed since its terms were written down."""
        sheet, gone, known = self.sheet, calendar.days - days_left, {"called": 0.0}
        if sheet.knocked_in or not sheet.can_knock_in_early or gone < 1:
            known["knocked_in"] = float(sheet.knocked_in)
        if not sheet.remembers or gone < sheet.schedule[0].day - ROUNDING:
            known["missed_coupons"] = float(sheet.missed_coupons * sheet.memory)
        return known

    def counting_today(self, state: State, calendar: Calendar) -> State:
        """A missed coupon cannot be counted twice, so today's is taken to be among those that were typed."""
        sheet, facts, time_left = self.sheet, dict(state.extras), state.time_left
        days, levels = self.dates(calendar), [min(each.call_level, 1e9) for each in sheet.schedule]
        is_date = calendar.is_on(time_left, days)
        reached = is_date * (1 - self.below(state.price, calendar.on_date(time_left, days, [1e9, *levels])))
        facts["called"] = facts["called"] + reached * (facts["called"] == 0)
        if sheet.can_knock_in_early:
            is_later = calendar.on_date(time_left, [1], [0, 1])
            knocks = is_later * self.below(state.price, sheet.barrier)
            facts["knocked_in"] = facts["knocked_in"] + knocks * (facts["knocked_in"] == 0)
        if sheet.memory:
            missed = facts["missed_coupons"]
            after = self.below(state.price, sheet.coupon_level) * at_least(missed, 1.0)
            facts["missed_coupons"] = (1 - is_date) * missed + is_date * after
        return replace(state, extras=facts)

    def errors_in(self, typed: Mapping[str, float], state: State, calendar: Calendar) -> Iterator[str]:
        days_left = np.asarray(state.time_left).item() * calendar.days_per_year
        return read_back.impossible_facts(
            self.sheet, typed, calendar.days - days_left, state.extras["knocked_in"].item()
        )

    def warnings_in(self, typed: Mapping[str, float], state: State, calendar: Calendar) -> Iterator[str]:
        counted = {fact.name: state.extras[fact.name].item() for fact in self.facts}
        is_date = bool(calendar.is_on(state.time_left, self.dates(calendar)).item())
        return read_back.about_today(typed, counted, is_date)

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        return read_back.in_words(self.sheet, scale * self.strike, calendar)

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        sheet = self.sheet
        yield from sheet.warnings()
        yield from read_back.about_the_dates(sheet, calendar)
        if sheet.initial is None and self.is_running:
            yield f"the note is running, but note.initial is not given, so it is taken for today's {self.spot:g}"
        if sheet.can_knock_in_early and not sheet.knocked_in and self.below(np.array(self.spot), sheet.barrier):
            yield "the spot is below the note's barrier; if it has closed there, give note.knocked_in = true"
        if self.spot >= sheet.todays_call_level * self.strike:
            yield "the spot is at or above today's call level; if it has closed there, the note has been called"
