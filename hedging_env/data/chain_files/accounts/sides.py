"""How much a line holds, and whether it is long or short. A side may stand in any column, or in a title."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.descriptions import find_option, is_unknown_text
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.headers import QUANTITIES, Header
from hedging_env.data.chain_files.accounts.holdings import DoubtError, Holding
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.symbols import type_of
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import is_missing, looks_like_number

_NAMING = ("symbol", "description", "underlying")
_LETTERS = {"l": 1, "b": 1, "s": -1, "sh": -1}
_MARKS = {"+": 1, "1": 1, "+1": 1, "1.0": 1, "-": -1, "−": -1, "-1": -1, "-1.0": -1}
_ANSWERS = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0", ""), False)
_BESIDE_A_QUANTITY = words.LONG | words.SHORT | words_of("l s b contract contracts share shares x")

SAY_WHICH = "write long or short there, or give what is sold a minus sign and remove the column"


class Amount(NamedTuple):
    """A quantity as it is written, and the side that its own cell states: by a plus sign, or as in "10 short"."""

    value: float
    side: int = 0


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def quantity_cells(line: Line) -> list[str]:
    """The filled cells of its table's best kind of quantity column. A "Position" column may hold sides instead."""
    for role in QUANTITIES:
        cells = [line.row.cell(at) for at in line.header.columns(role)]
        amounts = [cell for cell in cells if _has_digit(cell) or not (words.side_in(cell) or cell.lower() in _LETTERS)]
        if amounts:
            return [cell for cell in amounts if cell.startswith("#") or not is_missing(cell)]
    return line.cells("long", "short")


def _amount(cell: str, formats: Formats) -> Amount:
    said = words_of(re.sub(r"[\d_]+", " ", cell))
    if not said or (said == {"e"} and looks_like_number(cell)):
        return Amount(formats.number(cell, "quantity"), int(cell.startswith("+")))
    if not said <= _BESIDE_A_QUANTITY or not _has_digit(cell):
        raise DoubtError(f"its quantity {cell!r:.40} is not a number")
    side = words.side_in(" ".join(said)) or sum(_LETTERS.get(word, 0) for word in said)
    return Amount(formats.number(re.sub(r"[^\W\d]+", "", cell).strip(), "quantity"), side)


def _has_flags(header: Header) -> bool:
    """Beside a quantity, columns headed long or short say which it is. Else they hold the quantities."""
    return bool(header.columns(*QUANTITIES))


def amount_of(line: Line, formats: Formats) -> Amount:
    """Of a line that has `quantity_cells`."""
    if not _has_flags(line.header):
        long, short = ([_amount(cell, formats).value for cell in line.cells(role)] for role in ("long", "short"))
        if min(long, default=0) < 0:
            raise DoubtError("its long quantity is negative; put what is sold in the short column")
        net = sum(long) - sum(map(abs, short))
        return Amount(net, 1 if net > 0 else -1)
    cells = quantity_cells(line)
    amounts = {_amount(cell, formats) for cell in cells}
    amounts = {each for each in amounts if each.value} or amounts
    parts = [cell for cell in line.cells("long", "short") if looks_like_number(cell) and cell not in _ANSWERS]
    sizes = {abs(_amount(cell, formats).value) for cell in parts} - {0}
    if len({each.value for each in amounts}) > 1 or sizes - {abs(each.value) for each in amounts}:
        listing = " and ".join(cells + parts)
        raise DoubtError(f"it has several quantities ({listing}); rename or remove all but one column")
    return max(amounts)


def _unnamed(cell: str, role: str | None, holding: Holding) -> str:
    """A ticker such as STC or S is no side, unless it is in a column of sides."""
    name = holding.item.underlying
    if role in ("side", "long", "short", *QUANTITIES) or not name or not (words.side_in(name) or len(name) < 3):
        return cell
    return words.without(name, cell).strip()


def _cell_side(cell: str, role: str | None, holding: Holding) -> int:
    """The side that a cell states beyond doubt, given its column's role."""
    text = cell.strip().casefold()
    if role in ("long", "short"):
        is_number = looks_like_number(cell) or is_missing(cell)
        is_set = _ANSWERS.get(text, re.search("[1-9]", text) is not None if is_number else None)
        if is_set is None or not _has_flags(holding.line.header):
            return 0
        return 1 if is_set == (role == "long") else -1
    if role == "side" and text in _MARKS:
        return _MARKS[text]
    if role in ("side", *QUANTITIES) and text in _LETTERS:
        return _LETTERS[text]
    if role == "kind" and type_of(cell) == holding.item.type:  # "Verkauf" is also a word for a put
        return 0
    said = _unnamed(cell, role, holding)
    if role in _NAMING and find_option(cell):
        return words.side_in(said)
    is_telling = role in ("side", "kind", "status", "exercise", "account", None, *QUANTITIES, *_NAMING)
    return words.stated_side(said) if is_telling else 0


class _Column(NamedTuple):
    """One that holds sides, or may. `sides` are by line, and 0 where a cell states none."""

    at: int
    role: str | None
    sides: dict[int, int]


def _lettered(cells: Sequence[str], holdings: Sequence[Holding]) -> list[int] | None:
    """The sides in a column of letters under a header that says nothing. None if it is no such column.

    S is short only beside an L or a B, in a table that has no minus signs. Else it may be anything.
    """
    letters = [_LETTERS.get(cell.casefold(), 0) for cell in cells]
    on_a_contract = any(letter and each.item.type != "stock" for letter, each in zip(letters, holdings, strict=True))
    if not on_a_contract and not (any(letters) and all(letters)):
        return None
    may_be_tickers = any(cell == each.item.underlying for cell, each in zip(cells, holdings, strict=True))
    is_clear = 1 in letters and all(each.quantity > 0 for each in holdings) and not may_be_tickers
    return letters if is_clear else [0] * len(cells)


def _may_be_signs(cells: Sequence[str]) -> bool:
    return {"+", "-"} <= set(cells) or (set(cells) <= {*_MARKS, ""} and not {"-1", "-1.0"}.isdisjoint(cells))


def _column(at: int, role: str | None, holdings: Sequence[Holding]) -> _Column | None:
    """A column counts by its header or by any one cell, so that one odd cell cannot hide it."""
    cells = [each.line.row.cell(at) for each in holdings]
    sides = [_cell_side(cell, role, each) for cell, each in zip(cells, holdings, strict=True)]
    counts = any(sides)
    if role in ("long", "short"):
        counts = _has_flags(holdings[0].line.header)
    elif role == "side":  # some files have calls and puts under that header
        counts = counts or (any(cells) and not any(map(type_of, cells)))
    elif role in (None, "kind") and not counts:
        lettered = _lettered(cells, holdings)
        sides, counts = lettered or sides, lettered is not None or _may_be_signs(cells)
    return (
        _Column(at, role, {each.line.number: side for each, side in zip(holdings, sides, strict=True)})
        if counts
        else None
    )


def _hint_of_short(holding: Holding, formats: Formats) -> str | None:
    """Text that speaks of selling, or a negative cost. An analyst's "Sell" does not count, nor a holding period."""
    line = holding.line
    texts = [*line.cells("description", "kind", "note", None), line.context.hint]
    hints = [text for text in texts if words.side_in(_unnamed(text, None, holding)) < 0]
    hints += [cell for cell in line.cells("kind", None) if cell.casefold() in words.CREDIT]
    hints += filter(formats.is_negative, line.cells("cost"))
    return next(iter(hints), None)


class Sides:
    """Settles the signs of one table's holdings, whose quantities are still as they were written."""

    def __init__(self, holdings: Sequence[Holding], formats: Formats) -> None:
        roles, self._formats = holdings[0].line.header.roles, formats
        self._columns = [each for at, role in enumerate(roles) if (each := _column(at, role, holdings))]
        self._has_minus = any(each.quantity < 0 for each in holdings)
        has_unsigned_short = any(each.quantity > 0 and -1 in self._stated(each.line) for each in holdings)
        self._is_signed = self._has_minus and not has_unsigned_short

    @property
    def places(self) -> list[int]:
        """Of the columns that give sides."""
        return [each.at for each in self._columns]

    def _stated(self, line: Line) -> set[int]:
        return {column.sides[line.number] for column in self._columns}

    def signed(self, holding: Holding, own_side: int) -> Holding:
        """`own_side` is what the quantity's cell states."""
        line, written = holding.line, holding.quantity
        by_title = 0 if holding.item.underlying in line.context.titles else line.context.side
        stated = {own_side, by_title, *self._stated(line)} - {0}
        if len(stated) > 1 or (stated == {1} and written < 0):
            raise DoubtError("it is long by one cell or title and short by another, or by its minus sign; correct one")
        if by_title < 0 < written and self._has_minus:
            raise DoubtError("it is under a title that says short, beside negative quantities; give it a minus sign")
        if written < 0 or stated == {-1}:
            return holding._replace(quantity=-abs(written))
        if holding.item.type != "future" and any(map(self._formats.is_negative, line.cells("value"))):
            raise DoubtError("its quantity is positive and its value negative; give what is sold a minus sign")
        return holding if stated else self._unmarked(holding)

    def _unmarked(self, holding: Holding) -> Holding:
        """A positive quantity with no side is long, unless the table marks what is short in some other way."""
        line = holding.line
        for at, role, _ in self._columns:
            cell, name = line.row.cell(at), line.header.row.cells[at]
            may_be_short = (role == "side" and not is_missing(cell)) or _LETTERS.get(cell.casefold(), 0) < 0
            if role in _NAMING or (self._is_signed and not may_be_short):
                continue
            if holding.item.type == "stock" and (not cell or words.kind_in(cell) == "stock"):
                holding = holding._replace(warning=f"its column {name!r} gives no side, so the shares are read as long")
                continue
            raise DoubtError(f"the column {name!r} may give the side, and here it has {cell!r}; {SAY_WHICH}")
        if not self._has_minus and (hint := _hint_of_short(holding, self._formats)):
            raise DoubtError(f"{hint!r:.60} may mean that it is sold; add a column headed side, with long or short")
        unread = [line.header.row.cells[at] for at in line.header.columns(None) if is_unknown_text(line.row.cell(at))]
        if unread and holding.item.type != "stock" and not (self._has_minus or self._columns):
            message = f"nothing is marked as sold, so it is read as bought; the column {unread[0]!r} was not understood"
            return holding._replace(warning=message)
        return holding
