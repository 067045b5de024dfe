"""Prices as people write them: 1,234.50, 1.234,50, 1 234,5, $12, 12 zł."""

import re

from hedging_env.basics.errors import InputError
from hedging_env.data.price_files.table import Number

MISSING = frozenset(
    {"", ".", "-", "--", "---", "—", "–", "null", "nan", "na", "n/a", "n.a.", "none", "nd", "#n/a", "#na"}
)
_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪¢\ufffd]|[A-Z]{3}|zł|kr\.?|Kč|Ft|Fr\.?|Rs\.?|p|円|元)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−])?\s*{_CURRENCY}?\s*(?P<inner>[-−])?"
    rf"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?\.?)(?P<power>[eE][-+]?\d+)?\s*{_CURRENCY}?(?P<trailing>-)?\)?"
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    groups = rf"[{group}'’ ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|[1-9]\d?(?:{groups}\d\d)+{groups}\d{{3}}"  # the second is Indian
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_VALID = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or cell.startswith("#")  # a spreadsheet's #N/A, #NAME? and the like


def looks_like_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_number(cell: str, decimal: str) -> float | None:
    if isinstance(cell, Number):
        return float(cell)
    match = _NUMBER.fullmatch(cell)
    if match is None or not _VALID[decimal].fullmatch(match["digits"]):
        return None
    value = float(re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".") + (match["power"] or ""))
    negative = match["open"] or match["inner"] or match["trailing"] or match["sign"] not in (None, "+")
    return -value if negative else value


def check_mark(decimal: str | None) -> None:
    """Refuse a decimal mark that the user gave, if it is none."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} must be '.' or ','")


def decimal_mark(cells: dict[int, str], neighbours: list[str], separator: str | None) -> str:
    """The mark under which every cell is a number. Cells like 1.234 fit both; other columns then decide."""
    misfits = {
        mark: next((line for line, cell in cells.items() if read_number(cell, mark) is None), None) for mark in ".,"
    }
    if misfits["."] and misfits[","]:
        first, second = sorted(line for line in misfits.values() if line)
        if first == second:
            raise InputError(f"line {first}: {cells[first]!r:.40} is not a price")
        if not looks_like_number(cells[second]):
            raise InputError(f"line {second}: {cells[second]!r:.40} is not a price")
        raise InputError(
            f"line {first} has {cells[first]!r} but line {second} has {cells[second]!r}: two decimal marks"
        )
    if misfits["."] or misfits[","]:
        return "," if misfits["."] else "."
    doubtful = next((line for line, cell in cells.items() if read_number(cell, ".") != read_number(cell, ",")), None)
    if doubtful is None:
        return "."
    fitting = {
        mark
        for mark in ".,"
        for cell in neighbours
        if read_number(cell, mark) is not None and read_number(cell, ",."[mark == ","]) is None
    }
    if len(fitting) == 1:
        return fitting.pop()
    if separator == "," and "." in cells[doubtful]:  # decimal-comma locales separate with ";"
        return "."
    raise InputError(
        f"line {doubtful}: {cells[doubtful]!r} could have a decimal mark or a thousands separator; "
        "say which mark is decimal with --decimal . or --decimal ,"
    )


def parse_prices(
    cells: dict[int, str], neighbours: list[str], separator: str | None, decimal: str | None
) -> list[float]:
    """The positive numbers in `cells`, by line. `neighbours` are cells of the other numeric columns."""
    check_mark(decimal)
    mark = decimal or decimal_mark(cells, neighbours, separator)
    prices = []
    for line, cell in cells.items():
        price = read_number(cell, mark)
        if price is None:
            raise InputError(f"line {line}: {cell!r:.40} is not a price with the decimal mark {mark!r}")
        if not 0 < price < float("inf"):
            raise InputError(f"line {line}: the price {cell!r} is not positive; correct it or leave it blank")
        prices.append(price)
    return prices
