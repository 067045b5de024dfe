"""From a file's bytes to rows of text cells: format, encoding, line ends and separator."""

import codecs
import csv
import datetime as dt
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.data.price_files.containers import Member, damage_reported, members
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.headers import known_words

MAX_BYTES = 20 * 2**20
MAX_UNPACKED_BYTES = 100 * 2**20
MAX_ROWS = 200_000
"""Over 500 years of days: a longer file is not daily prices."""

MAX_COLUMNS = 1_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950", "mac_roman")
_SEPARATORS = ("\t", ";", "|", ",")


class Row(NamedTuple):
    """A row that is not empty, and its line in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """`separator` is None for a workbook, whose `other_sheets` are those that hold something and were passed over."""

    rows: list[Row]
    separator: str | None
    other_sheets: tuple[str, ...] = ()


Recogniser = Callable[[Sequence[Row]], bool]
"""Whether some rows hold the kind of table that a reader is looking for."""


class Number(str):
    """A workbook's numeric cell, whose "." is certainly a decimal point."""


def clean(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\ufeff\u200b-\u200f\u202a-\u202e]", "", unicodedata.normalize("NFKC", cell))
    cell = cell.strip()
    return cell.removeprefix("=").strip("\"'").strip() if cell.startswith(('="', '"', "'")) else cell


def encoding_of(content: bytes) -> str:
    """Digits and separators are the same in every code page, so a wrong guess can only hide a header."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[:400].count(0) > len(content[:400]) // 4:
        return "utf-16-be" if content[0::2].count(0) > content[1::2].count(0) else "utf-16-le"
    if 0 in content.rstrip(b"\0"):
        raise InputError("it is a binary file; save it as CSV or xlsx")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)  # the content may be only a file's start
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        guess = from_bytes(content[:20_000]).best()
        pages = (*_CODE_PAGES, *([guess.encoding] if guess else []))
        return max(pages, key=lambda page: known_words(content[:2000].decode(page, errors="replace")))
    return "utf-8-sig"


def _split(lines: list[str], separator: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        rows = [Row(reader.line_num, [clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV: {error}") from None
    for before, row in zip([Row(0, []), *rows], rows, strict=False):
        if row.line - before.line > 3:
            raise InputError(f"line {before.line + 1} opens a quote that is not closed")
    return [row for row in rows if any(row.cells)]


def separator_of(lines: list[str]) -> str:
    """The first separator that splits most lines. The comma is last, since it also occurs in numbers."""
    filled = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines if re.search(r"\d", line)]
    sample = filled[:: max(1, len(filled) // 200)]
    counts = Counter(separator for line in sample for separator in _SEPARATORS if separator in line.strip())
    return next((separator for separator in _SEPARATORS if counts[separator] > len(sample) / 2), " ")


def _recognised_separator(lines: list[str], is_wanted: Recogniser) -> str:
    """In a statement, titles and small print can outnumber the rows of the table."""
    usual = separator_of(lines)
    for separator in dict.fromkeys((usual, *_SEPARATORS) if usual != " " else _SEPARATORS):
        with suppress(InputError):
            if is_wanted(_split(lines, separator)):
                return separator
    return usual


def read_text(content: bytes, is_wanted: Recogniser | None = None) -> Sheet:
    text = content.decode(encoding_of(content), errors="replace").rstrip("\0\x1a")
    if re.match(r"\s*(<(!|\?xml|html|head|body|table|div)|\{|\[\s*[\[{])", text, re.IGNORECASE):
        raise InputError("it is a web page or JSON, not a table; download the CSV or xlsx")
    lines = re.split(r"\r+\n|\r|\n", text)
    if len(lines) > MAX_ROWS:
        raise InputError(f"it has {len(lines):,} lines; the limit is {MAX_ROWS:,}")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        separator = declared[1]
    else:
        separator = separator_of(lines) if is_wanted is None else _recognised_separator(lines, is_wanted)
    if separator == " ":  # columns aligned with spaces
        lines = [re.sub(r"(?i)\b(adj\.?|adjusted) (close)", r"\1_\2", line.strip()) for line in lines]
    return Sheet(_split(lines, separator), separator)


def typed_cell(value: Any) -> str:
    if value != value:  # NaN, or pandas' missing date
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value).removesuffix(".0"))
    return "" if value is None else clean(str(value))


def _rows_of(records: Any, limit: int) -> list[Row]:
    rows: list[Row] = []
    for line, values in enumerate(records, 1):
        if len(rows) > limit:
            raise InputError(f"it has more than the limit of {limit:,} rows")
        if any(cells := [typed_cell(value) for value in values]):
            rows.append(Row(line, cells))
    return rows


def read_sheet(
    content: bytes,
    sheet: str | int | None,
    limit: int = MAX_ROWS,
    is_wanted: Recogniser | None = None,
    mend: str = "copy them onto one sheet",
) -> Sheet:
    """The sheet of this name, or position from 1; by default the only one that is wanted, or that has dates.

    `mend` is what to do if several are wanted.
    """
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            if not (str(sheet).isdecimal() and 1 <= int(sheet) <= len(names)):
                raise unknown_name("sheet", str(sheet), names)
            sheet = names[int(sheet) - 1]
        sheets = {
            name: _rows_of(book.get_sheet_by_name(name).to_python(skip_empty_area=False), limit)
            for name in names
            if sheet in (None, name)
        }
    except InputError:
        raise
    except Exception as error:  # the reader has errors of its own for zip, XML and passwords
        raise InputError(f"it is not a readable workbook ({error}); save it again, with no password") from None
    if wanted := [name for name, rows in sheets.items() if is_wanted and is_wanted(rows)]:
        if len(wanted) > 1:
            raise InputError(f"several sheets hold such a table ({', '.join(wanted)}); {mend}")
        return Sheet(sheets[wanted[0]], None, tuple(name for name in sheets if sheets[name] and name != wanted[0]))
    dated = [name for name, rows in sheets.items() if sum(any(map(looks_like_date, r.cells)) for r in rows[:60]) > 2]
    if len(dated) > 1:
        raise InputError(f"several sheets hold dates ({', '.join(dated)}); choose one with --sheet")
    return Sheet(sheets[dated[0]] if dated else max(sheets.values(), key=len, default=[]), None)


def _read_parquet(content: bytes) -> Sheet:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows > MAX_ROWS or file.metadata.num_rows * file.metadata.num_columns > 20 * MAX_ROWS:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows, or too many columns")
        frame = file.read().to_pandas()
    except ArrowException as error:
        raise InputError(f"it is not a readable Parquet file ({error})") from None
    if frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=frame.index.names if any(frame.index.names) else "Date")
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    return Sheet(_rows_of([header, *frame.astype(object).to_numpy().tolist()], MAX_ROWS), None)


def _read_member(member: Member, sheet: str | int | None, is_wanted: Recogniser | None) -> Sheet:
    if member.size > MAX_UNPACKED_BYTES:
        raise InputError(f"it is larger, unpacked, than the limit of {MAX_UNPACKED_BYTES // 2**20} MB")
    with damage_reported():
        content = member.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 2**20} MB; keep the date and one price column")
    if member.kind == "workbook":
        return read_sheet(content, sheet, is_wanted=is_wanted)
    if sheet is not None:
        raise InputError("--sheet chooses a workbook's sheet, and this is no workbook")
    return _read_parquet(content) if member.kind == "parquet" else read_text(content, is_wanted)


def read_table(path: Path, sheet: str | int | None = None, is_wanted: Recogniser | None = None) -> Sheet:
    """The rows of a text file, workbook or Parquet file, compressed or not, whatever its name says."""
    found = members(path)
    if len(found) > 1:
        raise InputError(f"it holds several files ({', '.join(each.name for each in found[:5])}); unpack the one")
    table = _read_member(found[0], sheet, is_wanted) if found else Sheet([], None)
    if not table.rows:
        raise InputError("it is empty")
    if max(len(row.cells) for row in table.rows) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    return table
