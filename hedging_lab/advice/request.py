"""The keywords of `advise_book`, checked before any file is opened."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TypeAlias

import numpy as np

from agents.serving.input_docs import FACTS
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.data.chain_files.chain import as_date
from hedging_env.data.chain_files.symbols import EXERCISES
from hedging_env.data.quotes.snapshot import Dividend
from hedging_env.settings import Settings

Dividends: TypeAlias = str | Mapping[dt.date | str, float] | Iterable[str | tuple[dt.date | str, float]]

SETTLEMENTS = ("cash", "shares")

OF_PRODUCTS = ("quantity", "strike", "days_left", "running")
"""The keywords that describe a model's product."""


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _dividend(given: str | tuple[dt.date | str, float]) -> Dividend:
    try:
        date, amount = given.split("=") if isinstance(given, str) else given
        dividend = Dividend(np.datetime64(as_date(date, "--dividend")), float(amount))
    except (ValueError, TypeError):
        raise InputError(f"--dividend {given!r} must be an ex-date and an amount, as 2026-04-14=1.50") from None
    if not 0 < dividend.amount < math.inf:
        raise InputError(f"--dividend {given!r} is not allowed; give a positive amount for one share")
    return dividend


def dividends_of(given: Dividends | None) -> tuple[Dividend, ...]:
    """From one "DATE=AMOUNT", a list of them or of pairs, or a mapping."""
    if isinstance(given, str):
        given = [given]
    found = sorted(map(_dividend, given.items() if isinstance(given, Mapping) else given or ()))
    if len({each.ex_date for each in found}) < len(found):
        raise InputError("--dividend names one ex-date twice; give it once, with the whole amount")
    return tuple(found)


@dataclass(frozen=True)
class Request:
    """None leaves a value to the files or the model."""

    price: float | None = None
    holding: float | None = None
    multiplier: float | None = None
    lot: float = 1.0
    rate: float | None = None
    dividend_yield: float | None = None
    dividends: tuple[Dividend, ...] = ()
    exercise: str | None = None
    settlement: str | None = None
    calendar: str | None = None
    quantity: float | None = None
    strike: float | None = None
    days_left: float | None = None
    running: float | None = None
    facts: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("price", "holding", "multiplier", "lot", *OF_PRODUCTS):
            value, may_be_negative = getattr(self, name), name in ("holding", "quantity")
            if value is not None and not (_is_finite(value) and (may_be_negative or value > 0)):
                kind = "finite" if may_be_negative else "positive"
                raise InputError(f"--{name.replace('_', '-')} {value!r} is not allowed; give a {kind} number")
        for name, value in self.facts.items():
            if name not in FACTS:
                raise TypeError(f"advise_book() got an unexpected keyword argument {name!r}")
            if not _is_finite(value):
                raise InputError(f"--{name.replace('_', '-')} {value!r} is not allowed; give a finite number")
        if self.quantity == 0:
            raise InputError("--quantity 0 leaves nothing to hedge")
        for name in ("rate", "dividend_yield"):
            if getattr(self, name) is not None:
                Settings.check_field(name, getattr(self, name))
        if self.exercise not in (None, *EXERCISES):
            raise unknown_name("exercise", str(self.exercise), EXERCISES)
        if self.settlement not in (None, *SETTLEMENTS):
            raise unknown_name("settlement", str(self.settlement), SETTLEMENTS)

    @property
    def of_the_product(self) -> list[str]:
        """The names of what was given to describe a model's product."""
        return [*(name for name in OF_PRODUCTS if getattr(self, name) is not None), *self.facts]

    def trade_to(self, target: float, held: float, price: float, in_lots: bool = True) -> dict[str, float]:
        """The shares' part of a hedge's advice."""
        lots = round((target - held) / self.lot) if in_lots else (target - held) / self.lot
        return {
            "target_holding": target,
            "lots": lots,
            "trade": lots * self.lot,
            "trade_value": lots * self.lot * price,
        }
