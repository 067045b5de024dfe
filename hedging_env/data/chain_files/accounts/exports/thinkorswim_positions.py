"""thinkorswim's position statement, which nests spreads and contracts under their ticker."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

from hedging_env.data.chain_files.accounts import kinds
from hedging_env.data.chain_files.accounts.descriptions import find_option, future_root
from hedging_env.data.chain_files.accounts.exports.base import Export, first
from hedging_env.data.chain_files.accounts.exports.thinkorswim import ON_A_FUTURE
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import (
    TOTAL,
    DoubtError,
    Holding,
    Item,
    NoHoldingError,
    TableDoubtError,
)
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.underlyings import family
from hedging_env.data.price_files.dates import MONTHS

_TICKER = re.compile(r"[/$]?[A-Z][A-Z0-9]{0,5}([./][A-Z]{1,2})?(:X[A-Z]{3})?")
_SPREAD = re.compile(
    "~?(BACK ?RATIO|BUTTERFLY|CALENDAR|COLLAR|COMBO|CONDOR|COVERED( STOCK)?|CUSTOM|DBL DIAG|DIAGONAL|FUTURE|IRON CONDOR"
    "|SINGLE|STOCK|STRADDLE|STRANGLE|VERT ROLL|VERTICAL)"
)
_FOOTER = re.compile(
    "(?i)cash & sweep.*|equity|overall p/l.*|bp adjustment|overnight futures bp|available dollars"
    "|(sub|overall )?totals?:?"
)
_OPTION = re.compile(
    r"(?P<size>10{1,3}) (\((?P<tag>Weeklys|Quarterlys|Mini)\) )?((?P<day>\d\d?) )?(?P<month>[A-Z]{3})(?P<week>[1-5])? "
    r"(?P<year>\d\d) ([\[(][AP]M[\])] )?(?P<strike>\d*\.?\d+) (?P<type>CALL|PUT)"
)
_WEEKLY_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW"}


def _text(line: Line) -> str:
    return first(line, "description")


def _is_footer(line: Line) -> bool:
    return bool(_FOOTER.fullmatch(_text(line))) or "$" in first(line, "quantity")


def _names_its_ticker(line: Line) -> bool:
    """Whether it is an option that somebody has added."""
    option = find_option(_text(line))
    return bool(option and option.contract.root and not _text(line)[0].isdigit())


def _option(text: str, name: str) -> tuple[Item, float]:
    """With its multiplier. Older files give no day, but the number of its Friday, which is the third by default."""
    if (found := _OPTION.fullmatch(text)) and (found["day"] or found["tag"] != "Quarterlys"):
        with suppress(ValueError):
            start = dt.date(2000 + int(found["year"]), MONTHS.get(found["month"].lower(), 0), 1)
            friday = 1 + (4 - start.weekday()) % 7 + 7 * (int(found["week"] or 3) - 1)
            expiry = start.replace(day=int(found["day"] or friday))
            root = None if name not in _WEEKLY_ROOTS else _WEEKLY_ROOTS[name] if found["tag"] else name
            return Item(name, found["type"].lower(), float(found["strike"]), expiry, root), float(found["size"])
    raise DoubtError("it is no standard option, and what it delivers is not known; hedge it apart, and remove it")


class PositionStatement(Export):
    """The row of a ticker or a spread sums up those below it. With none, it is shares, or they were folded away."""

    name = "thinkorswim's position statement"
    how = "expand every position in the Position Statement, and export it again"
    headers = ("Instrument, Qty, Days", "Instrument, Qty, Mrk Chng", "Instrument, Qty, BP Effect")
    columns: ClassVar[Mapping[str, str]] = {"Instrument": "description", "Qty": "quantity", "Days": "days"}
    may_repeat = True

    def __init__(self, lines: Sequence[Line], formats: Formats) -> None:
        super().__init__(lines, formats)
        self._tickers, self._sums = dict[Line, str](), set[Line]()
        above: list[Line] = []  # the ticker's row, and the spread's
        for line in (each for each in lines if each.header.lists == "positions"):
            text = _text(line)
            if _is_footer(line) or _names_its_ticker(line) or (above and above[0].header is not line.header):
                above = []
            is_its_name = above and above[0] not in self._sums and text == _text(above[0])
            if _SPREAD.fullmatch(text) and above:
                self._sums.add(above[0])
                above = [above[0], line]
            elif _TICKER.fullmatch(text) and not _is_footer(line) and not is_its_name:
                above = [line]
            elif above and (first(line, "quantity") or text.endswith(("CALL", "PUT"))):
                self._sums.update(above)
            else:
                continue
            self._tickers[line] = _text(above[0]).partition(":")[0]

    def holding(self, line: Line) -> Holding:
        if _is_footer(line) or line in self._sums:
            raise NoHoldingError(TOTAL)
        if line not in self._tickers:
            return super().holding(line)
        is_future = (ticker := self._tickers[line]).startswith("/")
        name = family((is_future and future_root(ticker)) or ticker)
        try:
            return self._under_a_ticker(line, name, is_future)
        except DoubtError as doubt:
            doubt.underlying = name
            raise

    def _under_a_ticker(self, line: Line, name: str, is_future: bool) -> Holding:
        text = _text(line)
        is_option = re.fullmatch(r"(?i)\d.*\b(CALL|PUT)\b.*", text) is not None
        has_expiry = first(line, "days") and not is_future
        if not first(line, "quantity") or _SPREAD.fullmatch(text) or (has_expiry and not is_option):
            raise TableDoubtError(f"its contracts or their quantities are not shown; {self.how}")
        # Groups may share out one position, so each is like an account.
        group = next((title for title in line.context.titles if title.startswith("Group ")), line.context.account)
        line = replace(line, context=line.context._replace(account=group))
        quantity = self.quantity(line)
        if is_option and is_future:
            raise DoubtError(ON_A_FUTURE)
        if is_option:
            item, multiplier = _option(text, name)
            return kinds.sized(line, item, quantity, multiplier)
        return kinds.sized(line, Item(name, "future", root=text) if is_future else Item(name, "stock"), quantity, None)
