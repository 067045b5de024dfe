"""From a large file to the columns that matter, by role. Text stays categorical, so each value is parsed once."""

import io
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.accounts.words import is_total
from hedging_env.data.chain_files.downloads.base import Constant, Download
from hedging_env.data.chain_files.layout import Layout, layout_of, lists_quotes
from hedging_env.data.price_files.containers import Member, damage_reported
from hedging_env.data.price_files.numbers import looks_like_number
from hedging_env.data.price_files.table import Row, Sheet, encoding_of, read_sheet, read_text, typed_cell

MAX_ROWS = 20_000_000
MAX_BYTES = 8 * 2**30
MAX_WORKBOOK_BYTES = 500 * 2**20
HEAD_BYTES = 2**17
"""Enough to find the header. A smaller text file is read whole by the price reader, which forgives more."""


class Columns(NamedTuple):
    """A table by role, with the header that each role had. The frame's index is the line in the file.

    `unused` are its other columns and sheets, and `dropped` counts the rows that are not in the frame.
    """

    frame: pd.DataFrame
    headers: dict[str, str]
    separator: str | None
    download: Download | None
    facts: dict[str, Constant]
    unused: list[str]
    dropped: Counter[str]


def _has_figures(cells: Sequence[str]) -> bool:
    return sum(map(looks_like_number, cells)) > 2


def _is_a_sentence(row: Row) -> bool:
    return sum(map(bool, row.cells)) == 1 and len("".join(row.cells).split()) > 4


def _columns(frame: pd.DataFrame, table: Sheet, layout: Layout, file_name: str) -> Columns:
    """`table` has at least the file's first rows."""
    at, roles, download = layout
    header, titles, body = table.rows[at], table.rows[:at], table.rows[at + 1 :]
    filled = [row for row in body if row.cells != header.cells and not _is_a_sentence(row)]
    others = [each for each in range(max(len(row.cells) for row in (header, *body[:60]))) if each not in roles.values()]
    unused = [header.cell(each) or f"column {each + 1}" for each in others if any(row.cell(each) for row in filled)]
    unused += [f"sheet {name}" for name in table.other_sheets]
    dropped = Counter({"above the header": sum(_has_figures(row.cells) for row in titles)})
    facts = {} if download is None else download.facts(file_name, titles, body)
    headers = {role: header.cells[column] for role, column in roles.items()}
    return Columns(frame, headers, table.separator, download, facts, unused, dropped)


def _of_table(table: Sheet, file_name: str) -> Columns:
    layout = layout_of(table.rows)
    header, rows = table.rows[layout.at].cells, table.rows[layout.at + 1 :]
    used = set(layout.roles.values())
    body = [row for row in rows if not (_is_a_sentence(row) or (0 not in used and is_total(row.cells[0])))]
    if table.separator == ",":
        for row in (row for row in body if any(row.cells[len(header) :])):
            raise InputError(f"line {row.line} has more fields than the header; put quotes round numbers with commas")
    cells = {role: pd.Categorical([str(row.cell(column)) for row in body]) for role, column in layout.roles.items()}
    columns = _columns(pd.DataFrame(cells, [row.line for row in body]), table, layout, file_name)
    columns.dropped["no contract"] += len(rows) - len(body)
    return columns


def _too_many() -> InputError:
    return InputError(f"it has more than the limit of {MAX_ROWS:,} rows; split it, or keep the expiries that you need")


def _of_large_text(member: Member, head: bytes, file_name: str) -> Columns:
    encoding = encoding_of(head)
    text = head.decode(encoding, errors="replace")
    table = read_text(text[: max(text.rfind("\n"), text.rfind("\r"))].encode())
    if member.size / len(head) * len(table.rows) > 1.2 * MAX_ROWS:
        raise _too_many()
    at, roles, _ = layout = layout_of(table.rows)
    first = table.rows[min(at + 1, len(table.rows) - 1)]
    names = [str(column) for column in range(len(first.cells))]
    skipped = Counter[str]()

    def note(row: Any) -> str:
        if row.actual_columns > row.expected_columns or _has_figures(row.text.split(delimiter)):
            skipped["ragged"] += 1
        elif row.text.strip(f"{delimiter} \0\x1a"):
            skipped["no contract"] += 1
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
    columns = _columns(frame, table, layout, file_name)
    return columns._replace(dropped=columns.dropped + skipped)


def _of_parquet(member: Member, file_name: str) -> Columns:
    with member.open() as stream:
        file = parquet.ParquetFile(stream if member.size > MAX_WORKBOOK_BYTES else io.BytesIO(stream.read()))
        if file.metadata.num_rows > MAX_ROWS:
            raise _too_many()
        header, first = file.schema_arrow.names, next(file.iter_batches(300), None)
        records = [] if first is None else zip(*(column.to_pylist() for column in first.columns), strict=True)
        rows = [Row(1, header), *(Row(2, [typed_cell(value) for value in record]) for record in records)]
        layout = layout_of(rows)
        frame = pd.DataFrame(index=pd.RangeIndex(1, file.metadata.num_rows + 1))
        for role, column in layout.roles.items():
            codes, values = pd.factorize(file.read([header[column]]).column(0).to_pandas())
            cells, places = pd.factorize(pd.Index([*(str(typed_cell(value)) for value in values.tolist()), ""]))
            frame[role] = pd.Categorical.from_codes(cells[codes], places)
    return _columns(frame, Sheet(rows, None), layout, file_name)


def read_columns(member: Member, sheet: str | int | None) -> Columns:
    """The roles that one table has."""
    file_name = PurePath(member.name).name
    limit = MAX_WORKBOOK_BYTES if member.kind == "workbook" else MAX_BYTES
    if member.size > limit:
        raise InputError(f"it is larger, unpacked, than the limit of {limit // 2**20:,} MB; split it")
    try:
        with damage_reported():
            if member.kind == "workbook":
                mend = "choose one with --sheet, or save each as a file and give them all"
                return _of_table(read_sheet(member.read(limit), sheet, MAX_ROWS, lists_quotes, mend), file_name)
            if member.kind == "parquet":
                return _of_parquet(member, file_name)
            head = member.read(HEAD_BYTES + 1)
            if len(head) > HEAD_BYTES:
                return _of_large_text(member, head, file_name)
            return _of_table(read_text(head), file_name)
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"it is not a readable table ({error!s:.120}); save it again, as UTF-8") from None
