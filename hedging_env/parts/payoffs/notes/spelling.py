"""The entries of the table `note` as people write them, turned into numbers and dates. Each refusal names its key."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from hedging_env.basics.by_name import ByName
from hedging_env.basics.checked import MAX_DAYS
from hedging_env.basics.errors import InputError, unknown_name

MAX_DATES = 2_000

MOST = {"coupon": 0.99, "call_premium": 2.5, "final_coupon": 2.5, "cap": 2.5, "gearing": 20, "participation": 20}
MOST |= dict.fromkeys(("coupon_level", "call_level", "barrier", "put_strike"), 3)
"""The shares, and the most that each may be. More is nearly always a percentage without its sign."""

BY_DATE, MAY_BE_NONE = ("call_level", "call_premium"), ("call_level", "barrier", "cap")

_UNSUPPORTED = {
    "issuer|callable|bermudan": "an issuer's call is not supported; only an automatic one is, by call_level",
    "continuous|intraday|american": 'a continuous barrier is not supported; watch is "daily" or "maturity"',
    "currenc|quanto|compo|^fx|_fx": "a second currency is not supported; the note pays in that of its underlying",
}

_OTHER_WORDS = {
    "barrier": "knock_in knock_in_level knock_in_barrier ki ki_level trigger downside_threshold protection_barrier",
    "call_level": "autocall autocall_level autocall_barrier call_barrier call_threshold knock_out ko_level",
    "coupon_level": "coupon_barrier coupon_threshold coupon_trigger",
    "dates": "maturity days observation_dates call_dates",
    "gearing": "leverage downside_leverage",
    "initial": "initial_level initial_fixing initial_price spot",
    "notional": "principal denomination nominal face_value",
    "put_strike": "strike buffer",
}
"""What term sheets call our keys."""


def _refusal(key: str, value: Any, remedy: str) -> InputError:
    return InputError(f"note.{key}={value!r:.60} is not allowed: {remedy}")


def _refuse_unsupported(key: str, words: Any) -> None:
    for pattern, reason in _UNSUPPORTED.items():
        if isinstance(words, str) and re.search(pattern, words.lower()):
            raise InputError(f"note.{key}: {reason}")


def unknown_term(key: str, known: Iterable[str]) -> InputError:
    _refuse_unsupported(key, key)
    for ours, theirs in _OTHER_WORDS.items():
        if key.lower() in theirs.split():
            return InputError(f"unknown key of note {key!r}; did you mean {ours!r}?")
    return unknown_name("key of note", key, known)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def _share(key: str, value: Any) -> float | None:
    if key in MAY_BE_NONE and (value is None or (isinstance(value, str) and value.strip().lower() == "none")):
        return None
    share, hint = value, 'as 0.7 or "70%"'
    if isinstance(value, str):
        with suppress(ValueError):
            text = value.strip()
            share = float(f"{float(text.removesuffix('%')) / 100:.12g}") if text.endswith("%") else float(text)
    if not _is_number(share):
        raise _refusal(key, value, f"give one share, {hint}" + ', or "none"' * (key in MAY_BE_NONE))
    if share > MOST[key] and "%" not in str(value):
        raise _refusal(key, value, f'it means {share:.0%}; write {share / 100:g} or "{share:g}%"')
    if not 0 <= share <= MOST[key] or (share == 0 and key in (*MAY_BE_NONE, "put_strike")):
        zero = "above 0 and up to" if key in (*MAY_BE_NONE, "put_strike") else "from 0 to"
        raise _refusal(key, value, f"it must be {zero} {MOST[key]:.0%}" + ', or "none"' * (key in MAY_BE_NONE))
    return float(share)


def as_day(value: Any) -> dt.date | None:
    """A calendar date of any of the usual types, or in ISO's form; else None."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    if isinstance(value, str):
        with suppress(ValueError):
            return dt.date.fromisoformat(value.strip()) if "-" in value else None
    with suppress(TypeError, ValueError):  # pandas' missing date is a datetime too
        return dt.date(value.year, value.month, value.day) if isinstance(value, dt.date) else None
    return None


def _date(value: Any) -> int | dt.date:
    if (day := as_day(value)) is not None:
        return day
    if _is_number(value) and value == round(value) and 1 <= value <= MAX_DAYS:
        return round(value)
    if _is_number(value) and value <= 0:
        raise InputError(f"note.dates has {value:g}, which is not after today; give only the days that are to come")
    raise InputError(
        f"note.dates has {value!r:.40}; give whole trading days from now, up to {MAX_DAYS:,}, or dates like 2027-03-19"
    )


def _dates(key: str, value: Any) -> tuple[Any, ...]:
    dates: list[Any] = list(map(_date, value if _is_list(value) else [value]))
    if not 1 <= len(dates) <= MAX_DATES:
        raise InputError(f"note.dates has {len(dates):,} dates; give 1 to {MAX_DATES:,}, and the last is the maturity")
    if len(set(map(type, dates))) > 1:
        raise InputError("note.dates has both trading days and calendar dates; give one kind")
    for before, after in pairwise(dates):
        if after <= before:
            raise InputError(
                f"note.dates is out of order: {after} comes after {before}; give each once, earliest first"
            )
    return tuple(dates)


def _amount(key: str, value: Any) -> float | None:
    if value is None and key == "initial":
        return None
    if not (_is_number(value) and 1e-6 <= value <= (1e9 if key == "initial" else 1e12)):
        raise _refusal(key, value, f"give one positive {'price' if key == 'initial' else 'amount of money'}")
    return float(value)


def _initial(key: str, value: Any) -> float | ByName[float] | None:
    if not isinstance(value, Mapping):
        return _amount(key, value)
    return ByName({str(name): _amount(key, 0 if each is None else each) or 0.0 for name, each in value.items()})


def _flag(key: str, value: Any) -> bool:
    if not (isinstance(value, bool | np.bool_ | int) and value in (0, 1)):
        raise _refusal(key, value, "give true or false")
    return bool(value)


def _count(key: str, value: Any) -> int:
    if not (_is_number(value) and value == round(value) and 0 <= value <= MAX_DATES):
        raise _refusal(key, value, "give the number of coupons, as 2")
    return round(value)


def _watch(key: str, value: Any) -> str:
    if not (isinstance(value, str) and (word := value.strip().lower()) in ("daily", "maturity")):
        raise _refusal(key, value, 'give "daily" or "maturity"')
    return word


_READERS: dict[str, Callable[[str, Any], Any]] = {"dates": _dates, "watch": _watch, "missed_coupons": _count}
_READERS |= {"notional": _amount, "initial": _initial, "memory": _flag, "knocked_in": _flag}


def read_term(key: str, value: Any) -> Any:
    """One entry, in the type that `TermSheet` holds."""
    _refuse_unsupported(key, value)
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,13}(\.\d+)?\s*", value):
        value = float(value)
    if key in BY_DATE and _is_list(value):
        return tuple(_share(key, each) for each in value)
    if key in MOST:
        return _share(key, value)
    return _READERS[key](key, value) if key in _READERS else value
