"""Dates as people write them. A column is read as a whole, so that one row can settle the others."""

import datetime as dt
import re
from collections import Counter
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from hedging_env.basics.errors import InputError
from hedging_env.data.price_files.headers import fold

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego",
    "march marz maerz mrz mars marzo marco maart mrt marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio maio mei maj maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika",
    "november novembre noviembre novembro listopad listopada",
    "december dezember decembre diciembre dicembre dezembro grudzien grudnia",
)
_PREFIXES = {
    (name[:n], month) for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split() for n in range(3, 13)
}
_SHARED = Counter(prefix for prefix, _ in _PREFIXES)
MONTHS = {prefix: month for prefix, month in _PREFIXES if _SHARED[prefix] == 1}

_CLOCK = re.compile(
    r"(?:(?<=\d)T|[\s,]+|^)(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AaPp]\.?[Mm]\.?)?)"
    r"\s*(?:Z|[A-Z]{2,5})?\s*(?:[-+]\d\d:?(?:\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/. 年년])\s*(\d{1,2})\s*(?:\2|[月월])\s*(\d{1,4})\s*[.日일]?")
_STAMP = re.compile(r"-?\d{1,19}(?:[.,]\d*)?(?:[eE]\+?\d+)?")
_EPOCH, _SPREADSHEET_EPOCH = dt.datetime(1970, 1, 1), dt.date(1899, 12, 30)
_DAY = 86_400
_ORDERS = ("ymd", "dmy", "mdy")


class Stamp(NamedTuple):
    """A calendar date, and the time of day as written ("" for none or midnight)."""

    date: dt.date
    clock: str = ""


def split_clock(cell: str) -> tuple[str, str]:
    """The date part and the time of day. A zone is dropped: the vendor's own date is the one meant."""
    match = _CLOCK.search(cell)
    if match is None:
        return cell, ""
    midnight = not re.search("[1-9]", match[1]) or re.match(r"12[:0]* ?A", match[1])
    return cell[: match.start()].strip(), "" if midnight else match[1]


def _date(year: str, month: str | int, day: str) -> dt.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year)
    if len(year) == 2:  # prices are in the past, so take the latest century that allows
        latest = dt.date.today().year + 1
        full = latest - (latest - full) % 100
    try:
        return dt.date(full, int(month), int(day)) if 1700 <= full <= 2200 else None
    except ValueError:
        return None


def _readings(text: str) -> dict[str, dt.date]:
    """The date under each order of day, month and year that fits the text."""
    if match := _NUMERIC.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            found = dict.fromkeys(_ORDERS, _date(a, b, c))
        else:
            found = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    elif re.fullmatch(r"\d{8}(\.0)?", text):
        found = dict.fromkeys(_ORDERS, _date(text[:4], text[4:6], text[6:8]))
    else:
        tokens = re.findall(r"\d+|[^\W\d]+", fold(text))
        months, numbers = [MONTHS[t] for t in tokens if t in MONTHS], [t for t in tokens if t.isdigit()]
        if not months or len(numbers) != 2 or len(tokens) > 6:
            return {}
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        found = dict.fromkeys(_ORDERS, _date(year, months[-1], day))
    return {order: date for order, date in found.items() if date is not None}


@lru_cache(maxsize=1024)
def readings(cell: str) -> dict[str, dt.date]:
    """The date in a cell under each order, "ymd", "dmy" or "mdy", that fits it."""
    return _readings(split_clock(cell)[0])


def looks_like_date(cell: str) -> bool:
    """Whether the text can be a calendar date. Bare counts of seconds or days need more evidence."""
    return 6 <= len(cell) <= 50 and bool(readings(cell))


def looks_like_stamp(cell: str) -> bool:
    """Whether the text can be an epoch stamp or a spreadsheet's day number."""
    return _STAMP.fullmatch(cell) is not None and (abs(_value(cell)) >= 1e4 or _value(cell) == 0)


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))


def _per_second(count: float) -> float:
    """By its size, whether a stamp counts seconds, milliseconds, microseconds or nanoseconds."""
    return next((unit for unit in (1.0, 1e3, 1e6) if abs(count) <= 1e10 * unit), 1e9)


def _in_seconds(counts: list[float]) -> list[float]:
    """Near 1970 a stamp is small in any unit, so the column's unit is used. Some vendors do change it midway."""
    unit, ordered = _per_second(max(map(abs, counts))), sorted(set(counts))
    if len(ordered) > 2 and min(b - a for a, b in pairwise(ordered)) > 400 * _DAY * unit:
        unit *= 1000
    shared, own = [count / unit for count in counts], [count / _per_second(count) for count in counts]
    return max(shared, own, key=lambda seconds: len({each // _DAY for each in seconds}))


def _from_counts(cells: dict[int, str]) -> list[Stamp]:
    values = [_value(cell) for cell in cells.values()]
    if all(1e4 <= value < 8e4 for value in values):
        return [Stamp(_SPREADSHEET_EPOCH + dt.timedelta(int(v)), f"{v % 1:.5f}" if v % 1 else "") for v in values]
    moments, reaches_1969 = [], min(values) < 0
    for line, value in zip(cells, _in_seconds(values), strict=True):
        if (0 < value < 8e4 and not reaches_1969) or abs(value) > 7e9:
            raise InputError(f"line {line}: {cells[line]!r} is not a date; give --date-format")
        moments.append(_EPOCH + dt.timedelta(seconds=round(value)))
    return [Stamp(m.date(), m.time().isoformat() if m.time() != dt.time() else "") for m in moments]


def _in_local_days(stamps: list[Stamp]) -> list[Stamp]:
    """Midnight in Asia or Europe is the evening before in UTC, which shows as Sundays without Fridays."""
    weekdays = Counter(stamp.date.weekday() for stamp in stamps)
    late = all(re.match(r"1[1-9]:|2\d:|.*[Pp]", stamp.clock) for stamp in stamps)
    if late and weekdays[6] and not weekdays[4] and not weekdays[5]:
        return [Stamp(date + dt.timedelta(1), clock) for date, clock in stamps]
    return stamps


def _choose_order(cells: dict[int, str], possible: list[dict[str, dt.date]]) -> list[dt.date]:
    orders = set(_ORDERS)
    for (line, cell), reading in zip(cells.items(), possible, strict=True):
        if not reading:
            raise InputError(f"line {line}: {cell!r:.40} is not a date; correct it, or give --date-format")
        if orders.isdisjoint(reading):
            raise InputError(f"line {line}: {cell!r} has day and month in another order than the lines above")
        orders &= reading.keys()
    candidates = {tuple(reading[order] for reading in possible) for order in orders}
    if len(candidates) > 1:
        # Nobody's daily prices are a year apart, so a two-digit year is rarely in doubt.
        candidates = {
            c for c in candidates if len(c) < 2 or min(abs((b - a).days) for a, b in pairwise(c)) < 360
        } or candidates
    if len(candidates) > 1:
        line, cell = next(
            (item for item, r in zip(cells.items(), possible, strict=True) if len({r[o] for o in orders}) > 1)
        )
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, and no other date settles which is the day and which the month; "
            "give --date-format, such as '%d/%m/%Y' or '%m/%d/%Y'"
        )
    return list(candidates.pop())


def by_format(cell: str, date_format: str) -> Stamp | None:
    """The cell under a `strptime` format, which may leave the time of day out."""
    for text, clock in ((cell, ""), split_clock(cell)):
        try:
            moment = dt.datetime.strptime(text, date_format)
        except (ValueError, re.error):
            continue
        date = (
            _date(f"{moment.year % 100:02}", moment.month, str(moment.day)) if "%y" in date_format else None
        ) or moment.date()
        return Stamp(date, clock or (moment.time().isoformat() if moment.time() != dt.time() else ""))
    return None


def parse_dates(cells: dict[int, str], date_format: str | None) -> list[Stamp]:
    """The dates of a daily series in `cells`, by line."""
    return _in_local_days(as_written(cells, date_format))


def as_written(cells: dict[int, str], date_format: str | None) -> list[Stamp]:
    """The dates in `cells`, by line, each as it stands."""
    if date_format is not None:
        stamps = {line: by_format(cell, date_format) for line, cell in cells.items()}
        for line in (line for line, stamp in stamps.items() if stamp is None):
            raise InputError(f"line {line}: {cells[line]!r:.40} does not match --date-format {date_format!r}")
        return [stamp for stamp in stamps.values() if stamp is not None]
    texts, clocks = zip(*map(split_clock, cells.values()), strict=True)
    possible = [_readings(text) for text in texts]
    if not all(possible) and sum(map(bool, possible)) < len(cells) / 2 and all(map(looks_like_stamp, cells.values())):
        return _from_counts(cells)
    return [Stamp(*pair) for pair in zip(_choose_order(cells, possible), clocks, strict=True)]
