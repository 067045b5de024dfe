"""From a file's bytes to rows of text cells: format, encoding, line ends and separator."""

import codecs
import csv
import datetime as dt
import io
import re
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from hedging_env.errors import InputError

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


class Table(NamedTuple):
    """`separator` is None for a workbook."""

    rows: list[Row]
    separator: str | None


class Number(str):
    """A workbook's numeric cell, whose "." is certainly a decimal point."""


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\ufeff\u200b-\u200f\u202a-\u202e]", "", unicodedata.normalize("NFKC", cell))
    cell = cell.strip()
    return cell.removeprefix("=").strip("\"'").strip() if cell.startswith(('="', '"', "'")) else cell


def _decode(content: bytes) -> str:
    """Digits and separators are the same in every code page, so a wrong guess can only hide a header."""
    from charset_normalizer import from_bytes

    from hedging_env.price_files.headers import known_words

    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    if content[:400].count(0) > len(content[:400]) // 4:
        return content.decode(
            "utf-16-be" if content[0::2].count(0) > content[1::2].count(0) else "utf-16-le", "replace"
        )
    if 0 in content.rstrip(b"\0"):
        raise InputError("it is a binary file; save it as CSV or xlsx")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        guess = from_bytes(content[:20_000]).best()
        pages = (*_CODE_PAGES, *([guess.encoding] if guess else []))
        best = max(pages, key=lambda page: known_words(content[:2000].decode(page, errors="replace")))
        return content.decode(best, errors="replace")


def _split(lines: list[str], separator: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        rows = [Row(reader.line_num, [_clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV: {error}") from None
    for before, row in zip([Row(0, []), *rows], rows, strict=False):
        if row.line - before.line > 3:
            raise InputError(f"line {before.line + 1} opens a quote that is not closed")
    return [row for row in rows if any(row.cells)]


def _separator(lines: list[str]) -> str:
    """The first separator that splits most lines. The comma is last, since it also occurs in numbers."""
    filled = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines if re.search(r"\d", line)]
    sample = filled[:: max(1, len(filled) // 200)]
    counts = Counter(separator for line in sample for separator in _SEPARATORS if separator in line.strip())
    return next((separator for separator in _SEPARATORS if counts[separator] > len(sample) / 2), " ")


def _read_text(content: bytes) -> Table:
    text = _decode(content).rstrip("\0\x1a")
    if re.match(r"\s*(<(!|\?xml|html|head|body|table|div)|\{|\[\s*[\[{])", text, re.IGNORECASE):
        raise InputError("it is a web page or JSON, not a table; download the CSV or xlsx")
    lines = re.split(r"\r+\n|\r|\n", text)
    if len(lines) > MAX_ROWS:
        raise InputError(f"it has {len(lines):,} lines; the limit is {MAX_ROWS:,}")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":  # columns aligned with spaces
        lines = [re.sub(r"(?i)\b(adj\.?|adjusted) (close)", r"\1_\2", line.strip()) for line in lines]
    return Table(_split(lines, separator), separator)


def _workbook_cell(value: Any) -> str:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value))
    return "" if value is None else _clean(str(value))


def _read_workbook(content: bytes) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB")
        sheets = {}
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers record wrong ones
            rows: list[Row] = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if len(rows) > MAX_ROWS:
                    raise InputError(f"sheet {sheet.title!r} has more than the limit of {MAX_ROWS:,} rows")
                if any(cells := [_workbook_cell(value) for value in values]):
                    rows.append(Row(line, cells))
            sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own code through
        raise InputError(f"it is not a readable xlsx workbook ({type(error).__name__}); save it again") from None
    return Table(_price_sheet(sheets), None)


def _price_sheet(sheets: dict[str, list[Row]]) -> list[Row]:
    from hedging_env.price_files.dates import looks_like_date

    dated = [
        name for name, rows in sheets.items() if sum(any(map(looks_like_date, row.cells)) for row in rows[:60]) > 2
    ]
    if len(dated) > 1:
        raise InputError(f"several sheets hold dates ({', '.join(dated)}); save the one you want on its own")
    return sheets[dated[0]] if dated else max(sheets.values(), key=len, default=[])


def read_table(path: Path) -> Table:
    """The rows of a CSV, TSV or xlsx file, whatever its name says."""
    try:
        if path.is_dir():
            raise InputError("it is a folder")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(error.strerror or "it cannot be opened") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 2**20} MB; keep the date and one price column")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old xls or a protected workbook; save it as xlsx or CSV")
    table = _read_workbook(content) if content.startswith(b"PK\x03\x04") else _read_text(content)
    if not table.rows:
        raise InputError("it is empty")
    if max(len(row.cells) for row in table.rows) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    return table
