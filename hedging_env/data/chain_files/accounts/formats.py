"""The numbers and dates of an account. A file's cells are read together, so that one can settle the others."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cached_property

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.accounts.headers import QUANTITIES
from hedging_env.data.chain_files.accounts.holdings import DoubtError
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.price_files.dates import as_written, looks_like_date, readings
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import check_mark, decimal_mark, looks_like_number, read_number

_NUMERIC = (*QUANTITIES, "long", "short", "strike", "multiplier")


def _ahead(date: dt.date) -> dt.date:
    """The date reader puts a two-digit year in the past."""
    return date.replace(year=date.year + 100) if date.year < 1980 else date


class Formats:
    """`lines` are those of the tables of holdings."""

    def __init__(self, lines: Sequence[Line], separator: str | None, date_format: str | None, decimal: str | None):
        check_mark(decimal)
        self._lines, self._separator, self._date_format, self._decimal = lines, separator, date_format, decimal

    @cached_property
    def _mark(self) -> str:
        if self._decimal is not None:
            return self._decimal
        cells = {}
        for line in self._lines:
            marked = [cell for cell in line.cells(*_NUMERIC) if looks_like_number(cell) and re.search("[.,]", cell)]
            # A cell that is a number under one mark alone says the most.
            for cell in sorted(marked, key=lambda each: None in (read_number(each, "."), read_number(each, ","))):
                cells[line.number] = cell
        neighbours = [cell for line in self._lines for cell in line.cells(None, "value", "cost")]
        return decimal_mark(cells, neighbours, self._separator or ",")

    def number(self, cell: str, what: str) -> float:
        value = read_number(cell, self._mark)
        if value is None or abs(value) > 1e15:
            raise DoubtError(f"its {what} {cell!r:.40} is not a number")
        return value

    def is_negative(self, cell: str) -> bool:
        return any((read_number(cell, mark) or 0) < 0 for mark in ".,")

    @cached_property
    def _orders(self) -> set[str]:
        """The orders of day, month and year that fit every expiry in the file."""
        found = [readings(cell) for line in self._lines for cell in line.cells("expiry") if looks_like_date(cell)]
        return {order for order in ("ymd", "dmy", "mdy") if all(order in each for each in found)}

    def possible_dates(self, cell: str) -> set[dt.date]:
        """What the cell can mean. `date_format` settles only what is open, since it may be the chain's."""
        found = {_ahead(date) for order, date in readings(cell).items() if order in self._orders}
        if len(found) == 1:
            return found
        try:
            return (
                {_ahead(as_written({1: cell}, self._date_format)[0].date)} if self._date_format or not found else found
            )
        except InputError:
            return found

    def date(self, cell: str, what: str) -> dt.date:
        found = self.possible_dates(cell) if words_of(cell) != {"0"} else set()
        if len(found) != 1:
            fault = "is ambiguous" if found else "is not a date, or has another order than the other lines'"
            raise DoubtError(f"its {what} {cell!r:.40} {fault}; write it as 2026-04-17, or give --date-format")
        return found.pop()
