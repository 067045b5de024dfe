"""Which names mean the same underlying."""

import re

CASH_INDICES = ("SPX", "XSP", "NDX", "RUT", "VIX", "DJX", "XEO", "MXEA", "NIFTY", "BANKNIFTY")
"""Their options are European and settle in cash. US options on anything else are American, as a rule."""

INDEX_FUTURES = {"ES": "SPX", "MES": "SPX", "NQ": "NDX", "MNQ": "NDX", "RTY": "RUT", "M2K": "RUT"}
"""Futures that go by another name than their index, and are quoted in its points."""

DELIVERY = r"[FGHJKMNQUVXZ]\d{1,2}"
"""A future's month and year, as in ESM6."""


def family(root: str) -> str:
    """SPX, SPXW and ^SPX are one underlying. So are NDX and NDXP."""
    root = root.upper().lstrip("^$._/")
    return next((index for index in CASH_INDICES if re.fullmatch(f"{index}(W|P|PM|Q)?", root)), root)


def _plain(name: str) -> str:
    return re.sub(r"[./ -]", "", family(name))


def same(name: str, symbol: str) -> bool:
    """A share class is written in many ways.

    >>> same("BRK/B", "BRK.B"), same("SPXW", "^SPX"), same("SPY", "SPX")
    (True, True, False)
    """
    return _plain(name) == _plain(symbol)


def is_adjusted(root: str, symbol: str) -> bool:
    """After a merger or a special dividend, XYZ's options become XYZ1's, and deliver something else than its shares."""
    return not symbol[-1:].isdigit() and root[-1:].isdigit() and same(root[:-1], symbol)


def resembles(name: str, symbol: str) -> bool:
    """Whether one is the other with a suffix, and so may be the same thing or a derivative of it."""
    shorter, longer = sorted((family(name), family(symbol)), key=len)
    return re.fullmatch(rf"{re.escape(shorter)}([^A-Z].*|{DELIVERY})", longer) is not None
