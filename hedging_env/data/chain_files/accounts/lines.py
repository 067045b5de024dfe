"""Whether a line can be a holding at all, by its place and its shape."""

import re

from hedging_env.data.chain_files.accounts import kinds, words
from hedging_env.data.chain_files.accounts.descriptions import find_option, ticker_in
from hedging_env.data.chain_files.accounts.holdings import REMARK, TOTAL, DoubtError, NoHoldingError, TableDoubtError
from hedging_env.data.chain_files.accounts.names import name_of
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.accounts.sides import quantity_cells
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import looks_like_number


def _outside_the_tables(line: Line) -> NoHoldingError | DoubtError:
    """Text above the first header, or a line of a table that has no quantities."""
    cells, mend = line.row.cells, "put it under a header that has a column named quantity, or remove it"
    names = [name for cell in cells if cell.isupper() and (name := ticker_in(cell))]
    names = [name for name in names if not words_of(name) <= words.CURRENCIES]
    if option := next(filter(None, map(find_option, cells)), None):
        return TableDoubtError(f"it names an option, and no column gives its quantity; {mend}", option.contract.root)
    if any(map(looks_like_number, cells)) and (names or any(words.kind_in(cell) == "stock" for cell in cells)):
        return TableDoubtError(f"it may list shares, and no column gives its quantity; {mend}", next(iter(names), None))
    return NoHoldingError("text outside the tables of holdings")


def _may_be_typed_holding(line: Line) -> bool:
    """Such as "300 shares", or "XYZ;300" under a header with commas."""
    parts = re.split(r"[\s;,|]+", line.text)
    counts = [part for part in parts if re.fullmatch(r"[-+]?\d+", part) and not re.fullmatch(r"20\d\d", part)]
    if not counts or len(parts) > 7 or line.context.elsewhere:
        return False
    says_what = any(words.kind_in(part) in ("call", "put") or find_option(part) for part in parts)
    is_short = len(parts) == 2 and line.header.has_quantity and any(part.isupper() for part in parts)
    return (says_what and line.header.has_quantity) or is_short or "shares" in words_of(line.text)


def _check_title(line: Line) -> None:
    if _may_be_typed_holding(line):
        raise DoubtError("it may be a holding whose fields are not separated as the header's are; correct or remove it")


def _check_lines_up(line: Line, separator: str | None) -> None:
    width, cells = len(line.header.roles), line.row.cells
    if (separator == "," and any(cells[width:])) or (separator == " " and len(cells) != width):
        if name_of(line) or line.cells("strike") or any(map(looks_like_number, cells)):
            raise DoubtError("its fields do not line up with the header's; put quotes round any that hold a separator")
        raise NoHoldingError(REMARK)


def check_is_holding(line: Line, separator: str | None) -> None:
    """Raises unless the line has a quantity, in a table of things that are held."""
    if line.is_title:
        _check_title(line)
        raise NoHoldingError(REMARK)
    if line.context.unsure and line.header.has_quantity and quantity_cells(line):
        raise TableDoubtError(line.context.unsure)
    if line.context.elsewhere:
        raise NoHoldingError(f"the section {line.context.elsewhere!r} does not list holdings")
    if not line.header.has_quantity:
        raise _outside_the_tables(line)
    if kinds.is_total(line):
        raise NoHoldingError(TOTAL)
    for cell in line.cells("status"):
        if words_of(cell) & words.GONE:
            raise NoHoldingError(f"its status is {cell!r}")
    _check_lines_up(line, separator)
    names_a_holding, amounts = bool(name_of(line) or line.cells("strike")), quantity_cells(line)
    if not amounts or not (names_a_holding or any(each.isdigit() for cell in amounts for each in cell)):
        if names_a_holding and not kinds.is_cash(line):
            raise DoubtError("it has no quantity; give it one, or remove the line")
        raise NoHoldingError("it has no quantity")


def check_is_position(line: Line, separator: str | None) -> None:
    """Of a line under a known export's header of positions. Only its own titles can say that it is something else."""
    context = line.context
    if line.is_title:
        _check_title(line)
    elif line.cells("quantity"):
        if context.unsure:
            raise TableDoubtError(context.unsure)
        if context.elsewhere in context.titles:
            raise NoHoldingError(f"the section {context.elsewhere!r} does not list holdings")
        _check_lines_up(line, separator)
