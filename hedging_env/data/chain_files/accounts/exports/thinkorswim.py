"""thinkorswim's position statement, which nests contracts under their ticker, and its account statement."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from hedging_env.data.chain_files.accounts import kinds
from hedging_env.data.chain_files.accounts.descriptions import find_option, future_root
from hedging_env.data.chain_files.accounts.exports.base import Export, first
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import DoubtError, Holding, Item, NoHoldingError
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.underlyings import family
from hedging_env.data.price_files.dates import MONTHS
from hedging_env.data.price_files.table import Row

_TICKER = re.compile(r"[/$]?[A-Z][A-Z0-9]{0,5}([./][A-Z]{1,2})?(:X[A-Z]{3})?")
_SPREAD = re.compile(
    "~?(BACKRATIO|BUTTERFLY|CALENDAR|COLLAR|COMBO|CONDOR|COVERED|CUSTOM|DBL DIAG|DIAGONAL|FUTURE|IRON CONDOR|SINGLE"
    "|STOCK|STRADDLE|STRANGLE|VERT ROLL|VERTICAL)"
)
_FOOTER = re.compile(
    "(?i)cash & sweep.*|equity|overall.*|bp adjustment|overnight futures bp|available dollars|.*totals?:?"
)
_OPTION = re.compile(
    r"(?P<size>10{1,3}) (\((?P<tag>Weeklys|Quarterlys|Mini)\) )?((?P<day>\d\d?) )?(?P<month>[A-Z]{3})(?P<week>[1-5])? "
    r"(?P<year>\d\d) ([\[(][AP]M[\])] )?(?P<strike>\d*\.?\d+) (?P<type>CALL|PUT)"
)
_WEEKLY_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW"}
ON_A_FUTURE = "it is an option on a future, whose expiry is not given; list it with its strike and expiry, or remove it"


def _expiry(option: re.Match[str]) -> dt.date:
    """Older files give no day, but the number of its Friday, which is the third by default."""
    start = dt.date(2000 + int(option["year"]), MONTHS.get(option["month"].lower(), 0), 1)
    if option["day"] is None and option["tag"] == "Quarterlys":
        raise ValueError
    return start.replace(day=int(option["day"] or 1 + (4 - start.weekday()) % 7 + 7 * (int(option["week"] or 3) - 1)))


class PositionStatement(Export):
    """A ticker's row sums up the rows below it. If there are none, they were folded away, unless it is only shares."""

    name = "thinkorswim's position statement"
    how = "expand every position in the Position Statement, and export it again"
    headers = ("Instrument, Qty, Days", "Instrument, Qty, Mrk Chng", "Instrument, Qty, BP Effect")
    columns: ClassVar[Mapping[str, str]] = {"Instrument": "description", "Qty": "quantity", "Days": "days"}

    def __init__(self, lines: Sequence[Line], formats: Formats) -> None:
        super().__init__(lines, formats)
        self._tickers, self._expanded = dict[Line, Line](), set[Line]()
        ticker = None
        for line in (each for each in lines if each.header.lists == "positions"):
            text = first(line, "description")
            ticker = ticker if ticker and ticker.header is line.header else None
            is_its_name = ticker and ticker not in self._expanded and text == first(ticker, "description")
            if _FOOTER.fullmatch(text) or "$" in first(line, "quantity") or _names_its_own(text):
                ticker = None
            elif _TICKER.fullmatch(text) and not _SPREAD.fullmatch(text) and not is_its_name:
                self._tickers[line] = ticker = line
            elif ticker and first(line, "quantity") and not _SPREAD.fullmatch(text):
                self._tickers[line] = ticker
                self._expanded.add(ticker)

    def holding(self, line: Line) -> Holding:
        text, cell = first(line, "description"), first(line, "quantity")
        if line not in self._tickers:
            if _FOOTER.fullmatch(text) or "$" in cell or _SPREAD.fullmatch(text) or line in self._expanded:
                raise NoHoldingError("a total")
            return super().holding(line)
        symbol = first(self._tickers[line], "description").partition(":")[0]
        name = family(future_root(symbol) or symbol if symbol[0] == "/" else symbol)
        if line in self._expanded:
            raise NoHoldingError("a total")
        if self._tickers[line] is line and symbol[0] != "/" and (not cell or first(line, "days")):
            raise DoubtError(f"its contracts are folded away; {self.how}", name)
        try:
            return self._under(replace(line, is_title=False), symbol, name)
        except DoubtError as doubt:
            doubt.underlying = name
            raise

    def _under(self, line: Line, symbol: str, name: str) -> Holding:
        text = first(line, "description")
        if not first(line, "quantity"):
            raise DoubtError(f"its contracts are folded away; {self.how}")
        # Groups may share out one position, so each is like an account.
        group = next((title for title in line.context.titles if title.startswith("Group ")), "")
        line, quantity = replace(line, context=line.context._replace(account=group)), self.quantity(line)
        if not re.search(r"\d (CALL|PUT)$", text):
            item = Item(name, "future", root=text) if symbol[0] == "/" else Item(name, "stock")
            return kinds.sized(line, item, quantity, None)
        if symbol[0] == "/":
            raise DoubtError(ON_A_FUTURE)
        try:
            if (option := _OPTION.fullmatch(text)) is None:
                raise ValueError
            expiry = _expiry(option)
        except ValueError:
            raise DoubtError("it is not a standard option, and what it delivers is not known; remove it") from None
        root = None if name not in _WEEKLY_ROOTS else _WEEKLY_ROOTS[name] if option["tag"] else name
        item = Item(name, option["type"].lower(), float(option["strike"]), expiry, root)
        return kinds.sized(line, item, quantity, float(option["size"]))


def _names_its_own(text: str) -> bool:
    """Whether it is an option with a ticker, as somebody may add one."""
    option = find_option(text)
    return bool(option and option.contract.root and not text[0].isdigit())


class AccountStatement(Export):
    name = "thinkorswim's account statement"
    how = "export the Account Statement with its sections Equities and Options expanded"
    headers = ("Symbol, Option Code, Qty", "Symbol, Description, Qty, Trade Price")
    columns: ClassVar[Mapping[str, str]] = {
        "Symbol": "symbol",
        "Option Code": "symbol",
        "Description": "description",
        "Exp": "expiry",
        "Strike": "strike",
        "Type": "kind",
        "Qty": "quantity",
        "SPC": "size",
        "Mark Value": "value",
    }
    histories = ("Exec Time, Spread, Qty, Symbol", "Time Placed, Spread, Qty, Symbol")
    other_headers = ("Amount, Balance", "Amount(USD), Balance", "Symbol, P/L Open")

    def holding(self, line: Line) -> Holding:
        symbol = first(line, "symbol")
        if line.context.kind == "cash" and not line.is_title:
            raise NoHoldingError("cash")
        if not symbol.startswith("/"):
            # An older file's expiry is a month and a week, and its option code has the date.
            cells = ["" if re.fullmatch(r"[A-Z]{3}\d? \d\d", cell) else cell for cell in line.row.cells]
            return super().holding(replace(line, row=Row(line.number, cells)))
        quantity, name = self.quantity(line), future_root(symbol) or symbol[1:]
        if line.cells("strike"):
            raise DoubtError(ON_A_FUTURE, name)
        size = re.fullmatch(r"1/(\d*\.?\d+)", first(line, "size"))
        return kinds.sized(line, Item(name, "future", root=symbol), quantity, float(size[1]) if size else None)
