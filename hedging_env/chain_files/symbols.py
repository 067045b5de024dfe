"""Contracts' names: OCC symbols, brokers' descriptions, and the words for a call and a put."""

import datetime as dt
import re
from typing import NamedTuple

from hedging_env.price_files.dates import MONTHS

_TYPES = {
    **dict.fromkeys(("c", "call", "calls", "ce", "ca", "call option", "认购", "看涨", "kauf"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "pa", "put option", "认沽", "看跌", "verkauf"), "put"),
}
_ROOT = r"(?:O:|[-.^])?(?P<root>[A-Z][A-Z0-9./]{0,6}?)"
_STRIKE, _TYPE = r"\$?(?P<strike>\d[\d,]*(?:\.\d+)?)", r"(?P<type>CALL|PUT|C|P)"
_FORMS = tuple(
    re.compile(form)
    for form in (
        rf"{_ROOT}[ _]*(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)",
        rf"{_ROOT} +(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d{{4}}) +{_STRIKE} *{_TYPE}",
        rf"{_ROOT} +(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d) +{_STRIKE} *{_TYPE}",
        rf"{_ROOT} +(?P<day>\d\d?) ?(?P<month>[A-Z]{{3}}) ?(?P<year>\d\d|\d{{4}}) +{_STRIKE} *{_TYPE}",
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


def parse_symbol(cell: str) -> Named | None:
    """An OCC symbol, whose strike is in thousandths if it has eight digits, or a broker's description.

    >>> parse_symbol("SPXW  110107C01050000")[2:], parse_symbol("SPY 17MAR23 402.5 P")[2:]
    (('call', 1050.0), ('put', 402.5))
    """
    match = next(filter(None, (form.fullmatch(cell.strip().upper()) for form in _FORMS)), None)
    if match is None:
        return None
    month = int(match["month"]) if match["month"].isdigit() else MONTHS.get(match["month"].lower(), 0)
    year = int(match["year"])
    try:
        expiry = dt.date(year if year > 99 else year + (2000 if year < 80 else 1900), month, int(match["day"]))
    except ValueError:
        return None
    digits = match["strike"].replace(",", "")
    thousandths = match.re is _FORMS[0] and digits.isdigit() and len(digits) >= 6
    return Named(match["root"], expiry, _TYPES[match["type"].lower()], float(digits) / (1000 if thousandths else 1))
