"""Tickers, futures and options, in the many ways in which brokers spell them."""

import re
from functools import lru_cache
from typing import NamedTuple

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.symbols import Named, is_occ, named, parse_symbol, type_of
from hedging_env.data.chain_files.underlyings import DELIVERY, same
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import is_missing, looks_like_number

_MONTH = r"(?P<month>JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)(?:UARY|RUARY|CH|IL|E|Y|UST|T|TEMBER|OBER|EMBER)?"
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)"
_DATES = tuple(
    re.compile(rf"(?<![\w.]){form}(?![\d.])")
    for form in (
        r"(?P<year>20\d\d)-?(?P<month>[01]\d)-?(?P<day>[0-3]\d)",
        rf"(?P<month>\d\d?)/{_DAY}/{_YEAR}",
        rf"{_DAY}[ -]?{_MONTH}[ '-]*{_YEAR}",
        rf"{_MONTH}[ -]?{_DAY}[ ,'-]+{_YEAR}",
    )
)
_TOKEN = re.compile(r"\d[\d,]*(?:\.\d+)?|[A-Z][A-Z0-9./]*")
_FILLERS = words_of("us equity index option options weekly weeklys quarterly quarterlys exp strike am pm pos to open")
_SPELT_OUT = re.compile(
    rf"(?P<type>CALL|PUT) \((?P<root>[A-Z0-9./]+)\).* {_MONTH} {_DAY} {_YEAR} \$(?P<strike>\d+(\.\d+)?) "
    r"\((?P<size>\d+) SHS\).*"
)
"""As in CALL (XYZ) XYZ CORP APR 17 26 $105 (100 SHS)."""

_TICKER = re.compile(r"[\^$./]?(?:[A-Z][A-Z0-9&]{0,9}|\d{1,6})(?:[./-][A-Z0-9]{1,4}| [A-Z])?")
_VENUE = re.compile(
    r"^(?:NASDAQ|NYSE|AMEX|ARCA|BATS|NSE|US)[:.]|(?:\.US|:X[A-Z]{3}|(?: [A-Z]{2})? (?:EQUITY|INDEX)| US)$"
)
_SECURITY_CODE = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d|[A-Z0-9]\d{2}[A-Z0-9]{5}\d")
_NO_TICKER = words.KIND_WORDS | words.TOTAL | words.LONG | words.SHORT | words.HOLDINGS | words.LOTS
_REAL_TICKERS = words_of("spot eq cs bill bond sum lot pfd wt") | words_of(" ".join(words.SIDE_CODES))
"""Words of the vocabulary that are also the tickers of shares or coins."""


class Described(NamedTuple):
    """An option. `is_exact` says that its root is the exchange's own, as in an OCC symbol."""

    contract: Named
    is_exact: bool
    multiplier: float | None = None


@lru_cache(maxsize=4096)
def find_option(cell: str) -> Described | None:
    """The option that a cell names, if every word in it is understood. The root may be "".

    >>> find_option("XYZ 100 (Weeklys) 17 APR 26 95 PUT")[0][2:], find_option("Call XYZ $105 4/17/2026")[0][2:]
    (('put', 95.0), ('call', 105.0))
    """
    text = cell.strip().upper()
    if bracket := re.search(r"\[(.+?)(?: (\d+))?\]", text):
        if contract := parse_symbol(bracket[1]):
            return Described(contract, is_occ(bracket[1]), float(bracket[2]) if bracket[2] else None)
    elif contract := parse_symbol(text):
        return Described(contract, is_occ(text))
    elif spelt := _SPELT_OUT.fullmatch(text):
        contract = named(spelt["root"], spelt, spelt["type"], float(spelt["strike"]))
        return contract and Described(contract, False, float(spelt["size"]))
    date = next(filter(None, (form.search(text) for form in _DATES)), None)
    return None if date is None else _around(date, text)


def _around(date: re.Match[str], text: str) -> Described | None:
    """What stands beside the date must be a root, a type and a strike, in any order."""
    multiplier = None
    before, after = text[: date.start()], text[date.end() :]
    sized = re.fullmatch(r"(\S+) +(10{1,3})( +\(\w+\))? +", before)  # as in XYZ 100 17 APR 26 95 PUT
    if sized and re.search(r"\d", after):
        before, multiplier = sized[1], float(sized[2])
    tokens = _TOKEN.findall(re.sub(r"\b([CP])(?=\d)", r"\1 ", f"{before} {after.partition(' @')[0]}"))
    strikes = [token for token in tokens if token[0].isdigit()]
    names = [token for token in tokens if not token[0].isdigit()]
    types = [name for name in names if name in ("CALL", "PUT", "CALLS", "PUTS")]
    types = types or [name for name in names if name in ("C", "P")][-1:]
    if len(strikes) != 1 or len(types) != 1 or not re.fullmatch(r"(\d+|\d{1,3}(,\d{3})+)(\.\d+)?", strikes[0]):
        return None
    names.remove(types[0])
    root = _root_among(names)
    contract = None if root is None else named(root, date, types[0][0], float(strikes[0].replace(",", "")))
    return None if contract is None else Described(contract, False, multiplier)


def _root_among(names: list[str]) -> str | None:
    """ "" if the words are only a side, and None if they are not understood.

    >>> [_root_among(each.split()) for each in ("SOLD XYZ", "STC WEEKLYS", "BRK B", "SPX SPXW", "SOLD", "XYZ CORP")]
    ['XYZ', 'STC', 'BRK B', 'SPXW', '', None]
    """
    roots = [name for name in names if name.lower() not in _FILLERS | words.LONG | words.SHORT]
    roots = roots or [name for name in names if name in words.SIDE_CODES]
    if len(roots) == 2 and (roots[1] in ("A", "B", "C") or same(*roots)):
        return " ".join(roots) if len(roots[1]) == 1 else roots[1]
    if len(roots) > 1 or (names and not roots and not words.side_in(" ".join(names))):  # a filler may be its ticker
        return None
    return "".join(roots)


def ticker_in(cell: str) -> str | None:
    """The cell, less any venue, if it can be a ticker.

    >>> ticker_in("xyz US Equity"), ticker_in("QRS/B"), ticker_in("Pending Activity"), ticker_in("037833100")
    ('XYZ', 'QRS/B', None, None)
    """
    text = _VENUE.sub("", cell.strip().rstrip("*").upper())
    is_word = text.lower() in _NO_TICKER and not (cell.isupper() and text.lower() in _REAL_TICKERS)
    return text if has_tickers_form(text) and not is_word else None


def has_tickers_form(cell: str) -> bool:
    """Whatever word it is."""
    return _TICKER.fullmatch(cell) is not None and not is_security_code(cell)


def is_security_code(cell: str) -> bool:
    """Whether it is an ISIN or a CUSIP."""
    return _SECURITY_CODE.fullmatch(cell) is not None


def future_root(cell: str) -> str | None:
    """ES, of /ESM6, ESM26 or ES JUN26."""
    text = " ".join(cell.upper().split())
    match = re.fullmatch(rf"\.?/?([A-Z][A-Z0-9]*?)(?: ?{DELIVERY}\b|[ -]?\d{{0,2}} ?{_MONTH}[ '-]*(?:\d|FUT)).*", text)
    return match[1] if match else None


def sounds_dated(cell: str) -> bool:
    """Whether a description has a month and a number, or a call or a put and a number, as a share's has not."""
    text = re.sub(r"\bS ?(&|&AMP;|\+|AND) ?P", "", cell.upper())
    typed = re.search(r"\b(CALL|PUT)S?\b|\d ?[CP]E?\b|\b[CP] ?\d", text) and re.search(r"\d", text)
    return bool(typed or re.search(rf"(?<![A-Z]){_MONTH}[ '-]*\d|\d ?{_MONTH.replace('month', 'm')}\b", text))


def is_unknown_text(cell: str) -> bool:
    """Whether a cell is neither blank, a figure, a date, an option nor a known word."""
    is_figure = is_missing(cell) or looks_like_number(cell.rstrip("%")) or looks_like_date(cell)
    return not (is_figure or words.is_vocabulary(cell) or type_of(cell) or find_option(cell))
