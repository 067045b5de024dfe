"""From a large file to the columns that matter, by role. Text stays categorical, so each value is parsed once."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.roles import find_roles
from hedging_env.data.price_files.containers import Member, damage_reported
from hedging_env.data.price_files.numbers import looks_like_number
from hedging_env.data.price_files.table import Row, Table, encoding_of, read_sheet, read_text, typed_cell

MAX_ROWS = 20_000_000
MAX_BYTES = 8 * 2**30
MAX_WORKBOOK_BYTES = 500 * 2**20
HEAD_BYTES = 2**17
"""Enough to find the header. A smaller text file is read whole by the price reader, which forgives more."""


class Columns(NamedTuple):
    """A table by role, and the header that each role had."""

    frame: pd.DataFrame
    headers: dict[str, str]
    separator: str | None
    ragged: int = 0


def _header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int, dict[str, int]]:
    """Which row is the header, and each role's column."""
    sample = [row.cells for row in (*rows[:60], *rows[60 :: max(1, len(rows) // 300)])]
    candidates = [
        find_roles(row.cells, [cells for cells in sample if cells is not row.cells], wanted) for row in rows[:30]
    ]
    at = max(range(len(candidates)), key=lambda each: len(candidates[each]), default=0)
    if not candidates or len(candidates[at]) < 2:
        raise InputError(
            "it is empty" if not rows else "no header was found that names a strike, an expiry or a symbol"
        )
    roles, header = candidates[at], rows[at].cells
    if "type" not in roles and "strike" in roles:  # calls to the left of the strike and puts to the right
        for role, found in list(roles.items()):
            if len(found) == 2 and found[0] < roles["strike"][0] < found[1] and header[found[0]] == header[found[1]]:
                roles |= {f"call {role}": found[:1], f"put {role}": found[1:]}
                del roles[role]
    for role in ("date", "expiry", "strike", "bid", "ask"):
        if len({tuple(row.cell(column) for row in rows[at + 1 : at + 60]) for column in roles.get(role, ())}) > 1:
            listing = ", ".join(repr(header[column]) for column in roles[role])
            raise InputError(f"several columns could be the {role}: {listing}; rename or remove all but one")
    return at, {role: found[0] for role, found in roles.items()}


def _of_table(table: Table, wanted: Sequence[str]) -> Columns:
    """The frame's index is the line in the file."""
    at, roles = _header(table.rows, wanted)
    header = table.rows[at].cells
    body = [row for row in table.rows[at + 1 :] if row.cells != header]
    if table.separator == ",":
        for row in (row for row in body if any(row.cells[len(header) :])):
            raise InputError(f"line {row.line} has more fields than the header; put quotes round numbers with commas")
    lines = [row.line for row in body]
    frame = pd.DataFrame({role: pd.Categorical([str(row.cell(c)) for row in body]) for role, c in roles.items()}, lines)
    return Columns(frame, {role: header[column] for role, column in roles.items()}, table.separator)


def _too_many() -> InputError:
    return InputError(f"it has more than the limit of {MAX_ROWS:,} rows; split it, or keep the expiries that you need")


def _of_large_text(member: Member, head: bytes, wanted: Sequence[str]) -> Columns:
    encoding = encoding_of(head)
    text = head.decode(encoding, errors="replace")
    table = read_text(text[: max(text.rfind("\n"), text.rfind("\r"))].encode())
    if member.size / len(head) * len(table.rows) > 1.2 * MAX_ROWS:
        raise _too_many()
    at, roles = _header(table.rows, wanted)
    header, first = table.rows[at].cells, table.rows[min(at + 1, len(table.rows) - 1)]
    names = [str(column) for column in range(len(first.cells))]
    ragged: list[Any] = []

    def note(row: Any) -> str:
        if row.actual_columns > row.expected_columns or sum(map(looks_like_number, row.text.split(delimiter))) > 2:
            ragged.append(row.number)
        return "skip"

    delimiter, used = table.separator or ",", sorted({str(column) for column in roles.values()})
    reading = csv.ReadOptions(
        skip_rows=table.rows[at].line,
        column_names=names,
        encoding=encoding.removesuffix("-sig").replace("utf-8", "utf8"),
        block_size=2**24,
        use_threads=False,
    )
    types = dict.fromkeys(used, pa.dictionary(pa.int32(), pa.string()))
    converting = csv.ConvertOptions(include_columns=used, column_types=types)
    parts, n_rows = [], 0
    with member.open() as file:
        for part in csv.open_csv(
            file, reading, csv.ParseOptions(delimiter=delimiter, invalid_row_handler=note), converting
        ):
            parts.append(part)
            if (n_rows := n_rows + len(part)) > MAX_ROWS:
                raise _too_many()
    whole = pa.Table.from_batches(parts)
    frame = pd.DataFrame({role: whole[str(column)].to_pandas() for role, column in roles.items()})
    frame.index += table.rows[at].line + 1
    return Columns(frame, {role: header[column] for role, column in roles.items()}, table.separator, len(ragged))


def _of_parquet(member: Member, wanted: Sequence[str]) -> Columns:
    with member.open() as stream:
        file = parquet.ParquetFile(stream if member.size > MAX_WORKBOOK_BYTES else io.BytesIO(stream.read()))
        if file.metadata.num_rows > MAX_ROWS:
            raise _too_many()
        header, first = file.schema_arrow.names, next(file.iter_batches(300), None)
        records = [] if first is None else zip(*(column.to_pylist() for column in first.columns), strict=True)
        rows = [Row(1, header), *(Row(2, [typed_cell(value) for value in record]) for record in records)]
        roles = _header(rows, wanted)[1]
        frame = pd.DataFrame(index=pd.RangeIndex(1, file.metadata.num_rows + 1))
        for role, column in roles.items():
            codes, values = pd.factorize(file.read([header[column]]).column(0).to_pandas())
            cells, places = pd.factorize(pd.Index([*(str(typed_cell(value)) for value in values.tolist()), ""]))
            frame[role] = pd.Categorical.from_codes(cells[codes], places)
    return Columns(frame, {role: header[column] for role, column in roles.items()}, None)


def read_columns(member: Member, wanted: Sequence[str], sheet: str | int | None) -> Columns:
    """The `wanted` roles that one table has."""
    limit = MAX_WORKBOOK_BYTES if member.kind == "workbook" else MAX_BYTES
    if member.size > limit:
        raise InputError(f"it is larger, unpacked, than the limit of {limit // 2**20:,} MB; split it")
    try:
        with damage_reported():
            if member.kind == "workbook":
                return _of_table(read_sheet(member.read(limit), sheet, MAX_ROWS), wanted)
            if member.kind == "parquet":
                return _of_parquet(member, wanted)
            head = member.read(HEAD_BYTES + 1)
            return (
                _of_large_text(member, head, wanted) if len(head) > HEAD_BYTES else _of_table(read_text(head), wanted)
            )
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"it is not a readable table ({error!s:.120}); save it again, as UTF-8") from None
