"""The table `note`."""

import datetime as dt
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self, cast

from pydantic import Field, model_validator

from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError
from hedging_env.parts.payoffs.notes.spelling import BY_DATE, read_term, unknown_term

NO_CALL = {"call_level": '"none"', "call_premium": "0"}

LARGE = {"coupon": 0.3, "call_premium": 0.99, "final_coupon": 0.99, "cap": 0.99}
"""Amounts above these are more often a percentage typed for a share than meant."""


class DayCount(Checked):
    """Calendar dates as trading days. Checkpoints keep it, so that a newly declared holiday moves no model."""

    today: dt.date
    calendar: str
    dates: tuple[dt.date, ...]
    observed: tuple[dt.date, ...]
    """Each date, or the next trading day if it is none."""
    days: tuple[int, ...]
    """From `today`, so those that have gone are not positive."""
    holidays_until: dt.date | None = None
    """Where the exchange's known holidays stop, if that is before the maturity."""


class Observation(NamedTuple):
    """One date that is still to come. With no call on it, `call_level` is infinite."""

    day: int
    date: dt.date | None
    call_level: float
    call_premium: float


class TermSheet(Checked):
    """Levels are shares of the initial fixing, and amounts of the notional. P is the close over that fixing."""

    dates: tuple[int, ...] | tuple[dt.date, ...]
    """Trading days from now, or calendar dates. The last is the maturity."""
    notional: float = 100.0
    initial: Any = None
    """The initial fixing; by default the spot. With several underlyings it is a table by name."""
    coupon: float = 0.0
    """Paid on each date that the note reaches, if P is at least `coupon_level`."""
    coupon_level: float = 0.0
    memory: bool = False
    """A coupon that is paid brings all the missed ones with it."""
    call_level: float | tuple[float | None, ...] | None = None
    """If P is at least this on a date, the note also pays 1 plus `call_premium`, and ends."""
    call_premium: float | tuple[float, ...] = 0.0
    barrier: float | None = None
    """It is knocked in if P is below this: at any later close, or by `watch` at the last alone."""
    watch: Literal["daily", "maturity"] = "daily"
    put_strike: float = 1.0
    gearing: float = 1.0
    """Knocked in and never called, it repays 1 less gearing * max(put_strike - P, 0), and at least 0."""
    final_coupon: float = 0.0
    """Added if it was never called and never knocked in."""
    participation: float = 0.0
    """If it was never called, min(participation * max(P - 1, 0), cap) is added."""
    cap: float | None = None
    knocked_in: bool = False
    missed_coupons: int = 0
    counted: DayCount | None = Field(default=None, repr=False)
    """`Settings` fills it in."""

    def __init__(self, /, **values: Any) -> None:
        terms = {str(key).replace("-", "_"): value for key, value in values.items()}
        if len(terms) < len(values):
            raise InputError("note has a key twice, once with - and once with _")
        for key in (key for key in terms if key not in type(self).model_fields):
            raise unknown_term(key, type(self).model_fields.keys() - {"counted"})
        terms = {key: read_term(key, value) for key, value in terms.items()}
        if "dates" not in terms:
            raise InputError("note.dates is missing; give trading days from now or calendar dates, up to the maturity")
        super().__init__(**terms)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in BY_DATE:
            if isinstance(values := getattr(self, key), tuple) and len(values) != len(self.dates):
                raise InputError(
                    f"note.{key} has {len(values)} entries for {len(self.dates)} dates; give one value, or one for "
                    f"each date, with {NO_CALL[key]} where there is no call"
                )
        if self.knocked_in and not self.can_knock_in_early:
            why = "it has no barrier" if self.barrier is None else "its barrier is watched at maturity alone"
            raise InputError(f"note.knocked_in cannot be true, since {why}")
        return self

    @property
    def can_knock_in_early(self) -> bool:
        return self.barrier is not None and self.watch == "daily"

    @property
    def remembers(self) -> bool:
        """Whether a coupon can be missed and paid later."""
        return self.memory and self.coupon_level > 0

    @property
    def a_miss_knocks_in(self) -> bool:
        """Whether a close that misses a coupon is below the barrier too."""
        return self.can_knock_in_early and self.remembers and self.coupon_level <= (self.barrier or 0.0)

    @property
    def has_income(self) -> bool:
        premiums = (each.call_premium for each in self.schedule if math.isfinite(each.call_level))
        return bool(self.coupon or self.final_coupon or any(premiums))

    def _by_date(self, key: str) -> tuple[Any, ...]:
        values = getattr(self, key)
        return values if isinstance(values, tuple) else (values,) * len(self.dates)

    @property
    def schedule(self) -> tuple[Observation, ...]:
        """Without the dates that have gone."""
        counted = self.counted
        days, dates = (self.dates, [None] * len(self.dates)) if counted is None else (counted.days, counted.observed)
        rows: Any = zip(days, dates, *map(self._by_date, BY_DATE), strict=True)
        return tuple(Observation(day, date, level or math.inf, paid) for day, date, level, paid in rows if day > 0)

    @property
    def last_day(self) -> int:
        """The maturity, in trading days from now."""
        return cast(int, (self.dates if self.counted is None else self.counted.days)[-1])

    @property
    def n_gone(self) -> int:
        return len(self.dates) - len(self.schedule)

    @property
    def todays_call_level(self) -> float:
        """Today's date is dropped as one that has gone. With none, or with no call on it, this is infinite."""
        days = () if self.counted is None else self.counted.days
        return (self._by_date("call_level")[days.index(0)] if 0 in days else None) or math.inf

    def warnings(self) -> Iterator[str]:
        """Terms that have no effect, or look like a slip."""
        for key, most in LARGE.items():
            if (amount := max(each or 0.0 for each in self._by_date(key))) > most:
                yield f'note.{key}={amount:g} means {amount:.0%} of the notional; for {amount:g}% write "{amount:g}%"'
        calls = zip(*map(self._by_date, BY_DATE), strict=True)
        unused = {
            "watch put_strike gearing": self.barrier is None and "with no barrier, so the principal is never at risk",
            "call_premium": not any(level and premium for level, premium in calls) and "on dates with no call_level",
            "cap": not self.participation and "with no participation",
            "memory": not self.coupon_level and "with no coupon_level, since no coupon is then missed",
            "missed_coupons": not self.memory and "with no memory",
        }
        for keys, why in unused.items():
            for key in (key for key in keys.split() if why):
                if set(self._by_date(key)) != {type(self).model_fields[key].default}:
                    yield f"note.{key} has no effect {why}"
        if self.missed_coupons and self.a_miss_knocks_in and not self.knocked_in:
            yield "a close that missed a coupon was below the barrier too, so note.knocked_in should be true"
        if self.n_gone and self.missed_coupons > self.n_gone:
            yield f"note.missed_coupons={self.missed_coupons}, but only {self.n_gone} of its dates have gone"
