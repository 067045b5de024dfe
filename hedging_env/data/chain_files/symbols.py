"""Contracts' names: OCC symbols, brokers' descriptions, and the words for a call and a put."""

import datetime as dt
import re
from typing import NamedTuple

from hedging_env.data.price_files.dates import MONTHS

EXERCISES = ("american", "european")

_TYPES = {
    **dict.fromkeys(("c", "call", "calls", "ce", "ca", "call option", "认购", "看涨", "kauf"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "pa", "put option", "认沽", "看跌", "verkauf"), "put"),
}
_ROOT = r"(?:O:|[-.^])?(?P<root>[A-Z][A-Z0-9./]{0,6}?)"
_STRIKE, _TYPE = r"\$?(?P<strike>(?:\d+|\d{1,3}(?:,\d{3})+)(?:\.\d+)?)", r"(?P<type>CALL|PUT|C|P)"
_FORMS = tuple(
    re.compile(form)
    for form in (
        rf"{_ROOT}[ _]*(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)",
        rf"{_ROOT} +(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d{{4}}) +{_STRIKE} *{_TYPE}",
        rf"{_ROOT} +(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d) +{_STRIKE} *{_TYPE}",
        rf"{_ROOT} +(?P<day>\d\d?) ?(?P<month>[A-Z]{{3}}) ?(?P<year>\d\d|\d{{4}}) +{_STRIKE} *{_TYPE}",
        rf"{_ROOT}-(?P<day>\d\d?)(?P<month>[A-Z]{{3}})(?P<year>\d\d)-{_STRIKE}-{_TYPE}",
        rf"{_ROOT} +(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d) +{_TYPE} +{_STRIKE}",
        rf"{_ROOT} +(?P<month>[A-Z]{{3}}) ?(?P<day>\d\d?)[ ,']+(?P<year>\d\d|\d{{4}}) +{_STRIKE} *{_TYPE}",
    )
)


class Named(NamedTuple):
    """What a contract's name says."""

    root: str
    expiry: dt.date
    type: str
    strike: float


def type_of(cell: str) -> str | None:
    """ "call" or "put", if the cell is a word for one."""
    return _TYPES.get(cell.strip().casefold())


def exercise_of(cell: str) -> str | None:
    """ "american" or "european", if the cell is one of them or the start of one."""
    text = cell.strip().casefold()
    return next((style for style in EXERCISES if text and style.startswith(text[:4])), None)


def parse_symbol(cell: str) -> Named | None:
    """An OCC symbol, whose strike is in thousandths if it has eight digits, or a broker's description.

    >>> parse_symbol("SPXW  110107C01050000")[2:], parse_symbol("SPY 17MAR23 402.5 P")[2:]
    (('call', 1050.0), ('put', 402.5))
    """
    text = cell.strip().upper()
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    digits = match["strike"].replace(",", "")
    thousandths = match.re is _FORMS[0] and digits.isdigit() and len(digits) >= 6
    return named(match["root"], match, match["type"], float(digits) / (1000 if thousandths else 1))


def is_occ(cell: str) -> bool:
    """Whether a symbol is the exchange's own. A description may say SPX where the exchange says SPXW."""
    return _FORMS[0].fullmatch(cell.strip().upper()) is not None


def named(root: str, date: re.Match[str], type_word: str, strike: float) -> Named | None:
    """`date` has the groups year, month and day. None if there is no such day."""
    month = int(date["month"]) if date["month"].isdigit() else MONTHS.get(date["month"].lower(), 0)
    year = int(date["year"])
    try:
        expiry = dt.date(year if year > 99 else year + (2000 if year < 80 else 1900), month, int(date["day"]))
    except ValueError:
        return None
    return None if not 1900 < expiry.year < 2200 else Named(root, expiry, _TYPES[type_word.lower()], strike)
