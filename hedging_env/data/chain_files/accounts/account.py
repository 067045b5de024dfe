"""Every line of a file, accounted for: it is a holding, it is left out for a reason, or it is in doubt."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.accounts import kinds, repeats, tables, words
from hedging_env.data.chain_files.accounts.descriptions import find_option
from hedging_env.data.chain_files.accounts.exports import Export, recognised
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import (
    TOTAL,
    DoubtError,
    Holding,
    NoHoldingError,
    TableDoubtError,
    Verdict,
)
from hedging_env.data.chain_files.accounts.lines import check_is_holding, check_is_position
from hedging_env.data.chain_files.accounts.lot_sizes import LotSizes
from hedging_env.data.chain_files.accounts.names import name_of, unnamed_among_several
from hedging_env.data.chain_files.accounts.sections import Line, lines_of, with_cells_of
from hedging_env.data.chain_files.accounts.sides import Sides, amount_of, quantity_cells
from hedging_env.data.price_files.table import Row, Sheet, read_table


@dataclass
class Statement:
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
    item, multiplier = kinds.item_of(line, formats), kinds.multiplier_of(line, formats)
    return kinds.sized(line, item, amount.value, multiplier), amount.side


def _labelled_as_trades(holdings: Sequence[Holding]) -> Iterator[Verdict]:
    labels = [next(filter(words.is_activity, each.line.cells(None, "kind")), "") for each in holdings]
    some_have_none = not all(labels)
    for holding, label in zip(holdings, labels, strict=True):
        if label and some_have_none:
            yield holding, DoubtError(f"it is marked {label!r}, and other lines are not; remove it, or that word")


def _names_a_kind(cell: str) -> bool:
    return bool(find_option(cell) or (words.is_vocabulary(cell) and words.kind_in(cell)))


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


class _Reader:
    """Takes a file's lines through the steps, and sets aside those that a step objects to.

    A known export's tables are read by its reader, and any others by guessing.
    """

    def __init__(
        self,
        table: Sheet,
        export: type[Export] | None,
        lines: Sequence[Line],
        date_format: str | None,
        mark: str | None,
    ) -> None:
        self.account, self._own_sides = Statement(export.name if export else None), dict[int, int]()
        self._lines, self._of_sides = list[Line](), dict[tuple[str, ...], list[int]]()
        for line in lines:
            with self._setting_aside(line):
                if line.header.lists == "positions":
                    check_is_position(line, table.separator)
                elif line.header.lists or (export and export.is_marked_as_data(line.row)):
                    raise NoHoldingError("outside the tables of positions")
                else:
                    check_is_holding(line, table.separator)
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
            self._of_sides[_table_of(table[0])] = sides.places
            for holding in table:
                with self._setting_aside(holding.line):
                    signed.append(sizes.in_lots(sides.signed(holding, self._own_sides[holding.line.number])))
        return signed

    def _unused(self, holdings: Sequence[Holding]) -> Iterator[str]:
        """A column with an unknown header may still have given sides, options, kinds or lots."""
        for table in repeats.grouped(holdings, _table_of):
            header, of_sides = table[0].line.header, self._of_sides.get(_table_of(table[0]), ())
            for at, name in header.others.items():
                cells = {each.line.row.cell(at) for each in table}
                says_what = header.roles[at] is None and any(map(_names_a_kind, cells))
                if not (says_what or at in of_sides or any(map(words.is_lot, cells))):
                    yield name

    def read(self) -> Statement:
        written = self._as_written()
        holdings = sorted([*self._exported(), *self._signed(written)], key=lambda each: each.line.number)
        self.account.unused = list(dict.fromkeys(self._unused(holdings)))
        for step in repeats.steps(self._formats, self._export is not None and self._export.may_repeat):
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


def read_account(path: Path, date_format: str | None = None, decimal: str | None = None) -> Statement:
    """Raises `InputError` only for what concerns the whole file."""
    table = read_table(path, is_wanted=_lists_holdings)
    export, headers = recognised(table.rows)
    if not any(header.has_quantity for header in headers.values()):
        raise InputError(
            f"it has no table of positions; for {export.name}, {export.how}"
            if export is not None
            else "no header was found with a column for the quantity and one for the symbol or type; "
            "head it quantity, and give sold contracts a minus sign"
        )
    lines = list(_with_lots_filled_in(list(lines_of(table.rows, headers))))
    account = _Reader(table, export, lines, date_format, decimal).read()
    account.unused += [f"sheet {name}" for name in table.other_sheets]
    return account
