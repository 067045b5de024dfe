"""Which names mean the same underlying."""

import re

CASH_INDICES = ("SPX", "XSP", "NDX", "XND", "RUT", "MRUT", "VIX", "DJX", "XEO", "MXEA", "MXEF", "NIFTY", "BANKNIFTY")
"""Their options are European and settle in cash. US options on anything else are American, as a rule."""

_OTHER_INDICES = re.compile(
    r"OEX|E?STO?XX?\d*E?|SX[57]E|OESX|[OMG]?DAXI?|UKX|FTSE|O?SMI|CAC|AEX|IBEX\d*|(FTSE)?MIBO?|NKY|NIKKEI|TOPIX|HSI|HSCEI"
    r"|TXO|TAIEX|XJO|AS51|\w*NIFTY\w*|SENSEX|BANKEX|IBOV"
    r"|(?!\w{1,3}[FGHJKMNQUVXZ]\d\d$)[A-Z]+(20|25|30|35|40|50|60|100|200|225|300|500|600|1000|2000)"
)
"""The last form is a name that ends in its number of members, as OMXS30 does, and is no future's."""

INDEX_FUTURES = {"ES": "SPX", "MES": "SPX", "NQ": "NDX", "MNQ": "NDX", "RTY": "RUT", "M2K": "RUT"}
"""Futures that go by another name than their index, and are quoted in its points."""

POINT_VALUES = {"ES": 50.0, "MES": 5.0, "NQ": 20.0, "MNQ": 2.0, "RTY": 50.0, "M2K": 5.0}
"""Their multipliers, which some brokers do not export."""

DELIVERY = r"[FGHJKMNQUVXZ]\d{1,2}"
"""A future's month and year, as in ESM6."""


def family(root: str) -> str:
    """SPX, SPXW and ^SPX are one underlying. So are NDX and NDXP."""
    root = root.upper().lstrip("^$._/")
    return next((index for index in CASH_INDICES if re.fullmatch(f"{index}(W|P|PM|Q)?", root)), root)


def is_cash_index(name: str) -> bool:
    """Whether the name is that of an index, whose options settle in cash.

    >>> [is_cash_index(name) for name in ("SPXW", "ESTX50", "OMXS30", "Nikkei 225", "SPY", "ESH25", "510050")]
    [True, True, True, True, False, False, False]
    """
    return family(name) in CASH_INDICES or _OTHER_INDICES.fullmatch(_plain(name)) is not None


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
