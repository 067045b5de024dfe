"""What the reader of one broker's export says, and what all of them do alike."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from hedging_env.data.chain_files.accounts import kinds, words
from hedging_env.data.chain_files.accounts.descriptions import find_option, has_tickers_form, sounds_dated
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.headers import Header, role_of
from hedging_env.data.chain_files.accounts.holdings import (
    CASH,
    REMARK,
    TOTAL,
    DoubtError,
    Holding,
    Item,
    NoHoldingError,
)
from hedging_env.data.chain_files.accounts.names import name_of, options_in
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.signature import has_names, plain_names
from hedging_env.data.chain_files.underlyings import family
from hedging_env.data.price_files.table import Row


class Export:
    """A broker's layout, known by its headers. Its quantities are signed, and its shares have their tickers.

    Most readers need only the class variables. A header is given as the names that it must have, in any order.
    """

    name: ClassVar[str]
    how: ClassVar[str]
    """How to get a file that lists the positions, as an order that can end an error."""
    headers: ClassVar[tuple[str, ...]] = ()
    """Of the tables of positions."""
    columns: ClassVar[Mapping[str, str]]
    """Each column's role, among those of `headers.role_of`. Other columns are not used."""
    histories: ClassVar[tuple[str, ...]] = ()
    """The headers of the broker's trades, which no other file has."""
    other_headers: ClassVar[tuple[str, ...]] = ()
    """Of further tables that may stand beside the positions, and list none."""
    cash_title: ClassVar[str | None] = None
    """Of a section whose lines are all cash."""
    is_in_the_us: ClassVar[bool] = True
    """Whether all its options are listed there, and so have the usual multiplier."""
    may_repeat: ClassVar[bool] = False
    """Whether one account may have several lines of one thing, which then add up."""

    def __init__(self, lines: Sequence[Line], formats: Formats) -> None:
        """`lines` are all the file's, for a reader that must look beyond the one that it is asked about."""
        self.formats = formats

    @classmethod
    def header_of_positions(cls, row: Row) -> Header:
        known = dict(zip(plain_names(list(cls.columns)), cls.columns.values(), strict=True))
        return Header(row, [known.get(name, "note") for name in plain_names(row.cells)], "positions")

    @staticmethod
    def other_header(row: Row) -> Header:
        return Header(row, ["note"] * len(row.cells), "something else")

    @classmethod
    def headers_among(cls, rows: Mapping[int, Row]) -> dict[int, Header]:
        """Its own, by their place. There are none if the file is not this export."""

        def having(signatures: Sequence[str]) -> dict[int, Row]:
            return {at: row for at, row in rows.items() if any(has_names(row.cells, each) for each in signatures)}

        found = {at: cls.header_of_positions(row) for at, row in having(cls.headers).items()}
        found = {at: each for at, each in found.items() if not _was_added_to(each)}
        others = having([*cls.histories, *(cls.other_headers if found else ())])
        return {at: cls.other_header(row) for at, row in others.items()} | found

    @staticmethod
    def is_marked_as_data(row: Row) -> bool:
        """Whether the format says that a row is its own, and no header."""
        return False

    def holding(self, line: Line) -> Holding:
        """Of a line under a header of positions. Raises `NoHoldingError` or `DoubtError` if it is none."""
        if self.cash_title in line.context.titles and not line.is_title:
            raise NoHoldingError(CASH)
        quantity = self.quantity(line)
        holding = kinds.sized(line, self.item(line), quantity, kinds.multiplier_of(line, self.formats))
        return holding._replace(is_us_standard=self.is_in_the_us and bool(options_in(line)))

    def quantity(self, line: Line) -> float:
        symbol, cell = first(line, "symbol"), first(line, "quantity")
        if symbol.casefold() in ("total", "totals") or (" " in symbol and words.is_total(symbol)):
            raise NoHoldingError(TOTAL)
        if is_money_fund(symbol) or (symbol == "CASH" and not cell):
            raise NoHoldingError(CASH)
        if line.is_title or not (re.search(r"\d", cell) or options_in(line) or has_tickers_form(symbol)):
            raise NoHoldingError(REMARK if line.is_title else "it has no quantity")
        if not cell:
            raise DoubtError("it has no quantity; give it one, or remove the line", name_of(line) or symbol)
        if (quantity := self.formats.number(cell, "quantity")) == 0:
            raise NoHoldingError("its quantity is 0")
        return self._signed(line, quantity)

    def _signed(self, line: Line, quantity: float) -> float:
        titles = [title for title in line.context.titles if not has_tickers_form(title) and words.is_heading(title)]
        side = words.stated_side(first(line, "side")) or words.side_in(" ".join(titles))
        if quantity < 0 < side:
            raise DoubtError("it is long by one cell and short by its minus sign; correct one")
        if quantity < 0 or side < 0:
            return -abs(quantity)
        if sold := _word_for_sold(line):
            raise DoubtError(f"it says {sold!r:.60}, and its quantity is positive; give what is sold a minus sign")
        if options_in(line) and any(map(self.formats.is_negative, line.cells("value"))):
            raise DoubtError("its quantity is positive and its value negative; give what is sold a minus sign")
        return quantity

    def item(self, line: Line) -> Item:
        """A ticker means shares, whatever words its description has."""
        symbol, description = first(line, "symbol"), first(line, "description")
        stated = {words.kind_in(cell) for cell in line.cells("kind")} or {line.context.kind or "stock"}
        may_be_option = kinds.may_be_option(line) or re.match(r"(CALL|PUT) .*\d", description)
        if stated == {"stock"} and has_tickers_form(symbol.upper()) and symbol[0] != "/" and not may_be_option:
            return Item(family(symbol), "stock")
        try:
            item = kinds.item_of(line, self.formats)
            if item.type == "stock" and item.underlying is None:
                raise DoubtError("it lists shares, and has no ticker; give it one, or remove the line")
        except DoubtError as doubt:
            if not (name_of(line) or may_be_option or "future" in stated or sounds_dated(f"{symbol} {description}")):
                doubt.underlying = description or symbol or None  # with no ticker, it has no listed options
            raise
        return item


def _word_for_sold(line: Line) -> str | None:
    """One that somebody has added, in a column or to an option's name. An analyst's "Sell" does not count."""
    header, name = line.header, name_of(line)
    others = (line.row.cell(at) for at, column in header.others.items() if role_of(column) != "opinion")
    found = [cell for cell in others if cell != name and (cell == "S" or words.stated_side(cell) < 0)]
    options = filter(find_option, line.cells("symbol"))
    found += [cell for cell in options if words.side_in(words.without(name, cell)) < 0]
    return next(iter(found), None)


def _was_added_to(header: Header) -> bool:
    """A table with an unknown column that could change a holding is no longer the broker's."""
    telling = {"side", "long", "short", "multiplier", "status", "as of", "exercise"}
    return not telling.isdisjoint(map(role_of, header.others.values()))


def first(line: Line, role: str) -> str:
    return next(iter(line.cells(role)), "")


def is_money_fund(symbol: str) -> bool:
    return symbol.endswith("**") or re.fullmatch("[A-Z]{3}XX", symbol) is not None
