"""Every line of a file, accounted for: it is a holding, it is left out for a reason, or it is in doubt."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.accounts import kinds, repeats, tables, words
from hedging_env.data.chain_files.accounts.descriptions import find_option, ticker_in
from hedging_env.data.chain_files.accounts.exports import Export, recognised
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import DoubtError, Holding, NoHoldingError, TableDoubtError, Verdict
from hedging_env.data.chain_files.accounts.lot_sizes import LotSizes
from hedging_env.data.chain_files.accounts.names import name_of, unnamed_among_several
from hedging_env.data.chain_files.accounts.sections import Line, lines_of, with_cells_of
from hedging_env.data.chain_files.accounts.sides import Sides, amount_of, quantity_cells
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import looks_like_number
from hedging_env.data.price_files.table import Row, Table, read_table

TOTAL = "a total"


@dataclass
class Account:
    """Each line that is no header is in one of the three lists of lines. `unused` names columns and sheets."""

    format: str | None = None
    unused: list[str] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)
    left_out: list[tuple[Line, str]] = field(default_factory=list)
    doubts: list[tuple[Line, DoubtError]] = field(default_factory=list)

    def set_aside(self, line: Line, verdict: NoHoldingError | DoubtError) -> None:
        if isinstance(verdict, NoHoldingError):
            self.left_out.append((line, str(verdict)))
        else:
            verdict.underlying = verdict.underlying or name_of(line)
            self.doubts.append((line, verdict))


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
        raise NoHoldingError("a title or a remark")


def _check_is_holding(line: Line, separator: str | None) -> None:
    """Raises unless the line has a quantity, in a table of things that are held."""
    if line.is_title:
        _check_title(line)
        raise NoHoldingError("a title or a remark")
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


def _with_lots_filled_in(lines: Sequence[Line]) -> Iterator[Line]:
    above = None
    for line in lines:
        if above and line.header is above.header and not line.is_title and repeats.is_lot(line):
            is_bare = not (name_of(line) or line.cells("strike"))
            yield with_cells_of(line, above) if is_bare else line
        else:
            above = None if line.is_title else line
            yield line


def _holding(line: Line, formats: Formats) -> tuple[Holding, int]:
    """With the quantity as it is written, and the side that its cell states."""
    amount = amount_of(line, formats)
    if amount.value == 0:
        raise NoHoldingError("its quantity is 0")
    return kinds.sized(
        line, kinds.item_of(line, formats), amount.value, kinds.multiplier_of(line, formats)
    ), amount.side


def _labelled_as_trades(holdings: Sequence[Holding]) -> Iterator[Verdict]:
    labels = [next(filter(words.is_activity, each.line.cells(None, "kind")), "") for each in holdings]
    for holding, label in zip(holdings, labels, strict=True) if not all(labels) else ():
        if label:
            yield holding, DoubtError(f"it is marked {label!r}, and other lines are not; remove it, or that word")


def _table_of(holding: Holding) -> tuple[str, ...]:
    return tuple(holding.line.header.row.cells)


def _is_total_of_nothing(line: Line, holdings: Sequence[Holding], formats: Formats) -> bool:
    """A line marked as the total of one thing may be the only one that lists it."""
    try:
        total = _holding(line, formats)[0]
    except (NoHoldingError, DoubtError):
        return False
    related = [each for each in holdings if each.item.underlying == total.item.underlying]
    if total.item.type == "stock":  # it may be the total of an underlying's contracts, or of the whole file
        quantities = [each.quantity for each in related]
        if total.item.underlying is None or abs(total.quantity) in (abs(sum(quantities)), sum(map(abs, quantities))):
            return False
    return not any(each.item[:4] == total.item[:4] for each in related)


def _check_is_position(line: Line, separator: str | None) -> None:
    """Of a line under a known export's header of positions. Only its own titles can say that it is something else."""
    titles, context = line.context.titles, line.context
    if line.is_title:
        return _check_title(line)
    if context.unsure and any(line.cells("quantity")) and not any(map(words.is_account, titles)):
        raise TableDoubtError(context.unsure)
    if context.elsewhere in titles:
        raise NoHoldingError(f"the section {context.elsewhere!r} does not list holdings")
    if line.cells("quantity"):
        _check_lines_up(line, separator)


class _Reader:
    """Takes a file's lines through the steps, and sets aside those that a step objects to.

    A known export's tables are read by its reader, and any others by guessing.
    """

    def __init__(
        self,
        table: Table,
        export: type[Export] | None,
        lines: Sequence[Line],
        date_format: str | None,
        mark: str | None,
    ) -> None:
        self.account, self._own_sides = Account(export.name if export else None), dict[int, int]()
        self._lines: list[Line] = []
        for line in lines:
            with self._setting_aside(line):
                if line.header.lists == "positions":
                    _check_is_position(line, table.separator)
                elif line.header.lists or (export and export.is_marked_as_data(line.row)):
                    raise NoHoldingError("outside the tables of positions")
                else:
                    _check_is_holding(line, table.separator)
                self._lines.append(line)
        self._formats = Formats(self._lines, table.separator, date_format, mark)
        self._export = export(lines, self._formats) if export else None

    @contextmanager
    def _setting_aside(self, line: Line) -> Iterator[None]:
        try:
            yield
        except (NoHoldingError, DoubtError) as verdict:
            self.account.set_aside(line, verdict)

    def _without(self, holdings: Sequence[Holding], verdicts: Iterable[Verdict]) -> list[Holding]:
        gone = set()
        for holding, verdict in verdicts:
            self.account.set_aside(holding.line, verdict)
            gone.add(holding.line.number)
        return [each for each in holdings if each.line.number not in gone]

    def _exported(self) -> list[Holding]:
        holdings = []
        for line in self._lines:
            if self._export is not None and line.header.lists:
                with self._setting_aside(line):
                    holdings.append(self._export.holding(line))
        return holdings

    def _as_written(self) -> list[Holding]:
        holdings, remarks = [], {header: each for header, *each in tables.remarks_on(self._lines)}
        for line in (each for each in self._lines if not each.header.lists):
            with self._setting_aside(line):
                doubt, warning = remarks[line.header]
                if doubt and not kinds.is_cash(line):
                    raise TableDoubtError(doubt)
                holding, self._own_sides[line.number] = _holding(line, self._formats)
                holdings.append(holding._replace(warning=holding.warning or warning))
        holdings = self._without(holdings, _labelled_as_trades(holdings))
        return self._without(holdings, unnamed_among_several(holdings))

    def _signed(self, holdings: Sequence[Holding]) -> list[Holding]:
        signed = []
        for table in repeats.grouped(holdings, _table_of):
            sides, sizes = Sides(table, self._formats), LotSizes(table)
            for holding in table:
                with self._setting_aside(holding.line):
                    signed.append(sizes.in_lots(sides.signed(holding, self._own_sides[holding.line.number])))
        return signed

    def read(self) -> Account:
        written = self._as_written()
        holdings = sorted([*self._exported(), *self._signed(written)], key=lambda each: each.line.number)
        self.account.unused = list(dict.fromkeys(name for each in holdings for name in each.line.header.unused))
        for step in repeats.steps(self._formats):
            holdings = self._without(holdings, step(holdings))
        self.account.holdings = repeats.with_warnings(holdings)
        for line, reason in list(self.account.left_out):
            is_guessed_total = reason == TOTAL and not line.header.lists and quantity_cells(line)
            if is_guessed_total and _is_total_of_nothing(line, written, self._formats):
                self.account.left_out.remove((line, reason))
                self.account.set_aside(line, DoubtError("it is a total of what no line lists; remove it, or that word"))
        return self.account


def _lists_holdings(rows: Sequence[Row]) -> bool:
    export, headers = recognised(rows)
    return export is not None or any(header.has_quantity for header in headers.values())


def read_account(path: Path, date_format: str | None = None, decimal: str | None = None) -> Account:
    """Raises `InputError` only for what concerns the whole file."""
    table = read_table(path, is_wanted=_lists_holdings)
    export, headers = recognised(table.rows)
    if not any(header.has_quantity for header in headers.values()):
        raise InputError(
            f"it is the broker's, but has no table of positions; {export.how}"
            if export is not None
            else "no header was found with a column for the quantity and one for the symbol or type; "
            "head it quantity, and give sold contracts a minus sign"
        )
    lines = list(_with_lots_filled_in(list(lines_of(table.rows, headers))))
    account = _Reader(table, export, lines, date_format, decimal).read()
    account.unused += [f"sheet {name}" for name in table.other_sheets]
    return account
