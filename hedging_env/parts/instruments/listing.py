"""An `[[instruments]]` table, and the instruments that a list of them stands for."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Checked, Cost, Days, Price
from hedging_env.basics.errors import InputError
from hedging_env.parts.contracts import Contract
from hedging_env.parts.instruments.base import Instrument
from hedging_env.parts.instruments.option import FreshOption, HeldOption
from hedging_env.parts.instruments.stock import Stock
from hedging_env.parts.instruments.variance_swap import IntegratedVarianceSwap, VarianceSwap
from hedging_env.parts.ledger import Frictions
from hedging_env.parts.payoffs.european import SIGNS, Option

MAX_INSTRUMENTS = 16
"""On one underlying."""

OPTIONS_PER_SHARE = 3.0
"""An option's default limit, per share that the book needs: a short option has more gamma than a long one."""

_FAMILIES = {"stock": "", "call": "option", "put": "option", "variance-swap": "swap"}
_SWAPS = {
    "realised": (VarianceSwap, "variance swap"),
    "integrated": (IntegratedVarianceSwap, "swap on the integrated variance"),
}


class Listing(Checked):
    """One instrument as users write it. What a stock's table leaves out comes from the plain settings."""

    kind: Literal["stock", "call", "put", "variance-swap"]
    cost: Cost | None = None
    limit: float | None = Field(default=None, gt=0, le=1e15)
    lot: float | None = Field(default=None, ge=0, le=1e15)
    fee: float | None = Field(default=None, ge=0, le=1e12)
    start_holding: float | None = None
    strike: Price | None = None
    moneyness: float | None = Field(default=None, ge=0.01, le=100)
    days: Days | None = None
    fresh: bool | None = None
    variance: Literal["realised", "integrated"] = "realised"
    underlying: str | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.strike is not None and self.moneyness is not None:
            raise InputError("give strike or moneyness, not both")
        for key in ("strike", "moneyness", "days", "fresh"):
            if getattr(self, key) not in (None, False) and self.kind not in SIGNS:
                raise InputError(f"{key} describes an option, and has no effect on kind={self.kind!r}")
        if self.variance != "realised" and self.kind != "variance-swap":
            raise InputError(f"variance describes a variance swap, and has no effect on kind={self.kind!r}")
        return self

    def frictions(self, defaults: Frictions) -> Frictions:
        given = {key: getattr(self, key) for key in ("cost", "limit", "lot", "fee", "start_holding")}
        return defaults._replace(**{key: value for key, value in given.items() if value is not None})


def _option(listing: Listing, prefix: str, frictions: Frictions, calendar: Calendar, spot: float) -> Instrument:
    sign, days, moneyness = SIGNS[listing.kind], listing.days or round(calendar.days), listing.moneyness or 1.0
    assert sign is not None
    if listing.fresh:
        label = f"fresh {days}-day {listing.kind} at {listing.strike or f'{moneyness:.0%}'}"
        return FreshOption(prefix, label, frictions, sign, days, moneyness, listing.strike)
    strike = listing.strike or moneyness * spot
    contract = Contract(Option(sign, strike), calendar.beyond(days))
    return HeldOption(prefix, f"{days}-day {listing.kind} at {strike:g}", frictions, contract, listing.cost is None)


def build_instruments(
    listings: Sequence[Listing], stock: Frictions, calendar: Calendar, spot: float, step_sd: float, gross: float
) -> tuple[Instrument, ...]:
    """`stock` has the plain settings, with a limit of 0 for "enough". The book needs `gross` shares."""
    if len(listings) > MAX_INSTRUMENTS:
        raise InputError(f"instruments has {len(listings)} on one underlying; give at most {MAX_INSTRUMENTS}")
    counts = Counter(listing.kind for listing in listings)
    for kind in ("stock", "variance-swap"):
        if counts[kind] > 1:
            raise InputError(f"instruments has {counts[kind]} of kind={kind!r}, and there is only one; keep one")
    other = Frictions(OPTIONS_PER_SHARE * gross, impact=stock.impact, custom_cost=stock.custom_cost)
    # Twice the swaps that have the gamma of at-the-money options on their last step.
    swaps = 0.4 * gross * spot * calendar.years / step_sd
    option_shares = sum(
        (each.limit or other.limit) * (2 if each.fresh else 1) for each in listings if each.kind in SIGNS
    )
    enough = max(gross + option_shares + stock.lot, abs(stock.start_holding))
    built: list[Instrument] = []
    seen: Counter[str] = Counter()
    for listing in listings:
        family = _FAMILIES[listing.kind]
        seen[family] += 1
        prefix = (family and f"{family}_") + (f"{seen[family]}_" if seen[family] > 1 else "")
        if listing.kind == "stock":
            built.append(Stock(prefix, "stock", listing.frictions(stock._replace(limit=stock.limit or enough))))
        elif listing.kind == "variance-swap":
            swap, label = _SWAPS[listing.variance]
            built.append(swap(prefix, label, listing.frictions(other._replace(limit=swaps))))
        else:
            built.append(_option(listing, prefix, listing.frictions(other), calendar, spot))
    return tuple(built)
