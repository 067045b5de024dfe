"""Terms that are written as a term sheet has them: levels as percentages of the spot, and returns as percentages."""

from typing import Any

from hedging_env.basics.errors import InputError
from hedging_env.settings.underlyings import spot_of

LEVELS = ("strike", "barrier", "option_strike")
RETURNS = ("coupon", "floor", "cap")
TABLES = ("legs", "instruments")


def is_percentage(name: str, value: Any) -> bool:
    return name in (*LEVELS, *RETURNS) and isinstance(value, str) and value.rstrip().endswith("%")


def _number(name: str, text: str, spot: float) -> float:
    try:
        share = float(text.rstrip().removesuffix("%")) / 100
    except ValueError:
        raise InputError(f"{name}={text!r} is not allowed: give a number, or a percentage like '95%'") from None
    whole = spot if name in LEVELS else 1.0
    return whole if share == 1 else float(f"{share * whole:.12g}")


def _resolved(table: Any, values: dict[str, Any]) -> Any:
    if not isinstance(table, dict):
        return table
    spot = float(spot_of(values, table.get("underlying")))
    return {name: _number(name, value, spot) if is_percentage(name, value) else value for name, value in table.items()}


def without_percentages(values: dict[str, Any]) -> dict[str, Any]:
    """Settings that have not been checked yet, with a number for each percentage.

    >>> without_percentages({"spot": 4300, "barrier": "70%", "coupon": "2%"})
    {'spot': 4300, 'barrier': 3010.0, 'coupon': 0.02}
    """
    try:
        float(values.get("spot", 100.0))
    except (TypeError, ValueError):
        return values  # the check of spot will say what is wrong with it
    if values.get("on") == "spread" and is_percentage("strike", values.get("strike")):
        raise InputError(f"strike={values['strike']!r} is not allowed: a spread's strike is a price, and 0 by default")
    tables = {
        name: [_resolved(each, values) for each in values[name]]
        for name in TABLES
        if isinstance(values.get(name), list | tuple)
    }
    return dict(_resolved(values, values)) | tables
