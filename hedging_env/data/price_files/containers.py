"""What a file really is, whatever its name says: text, a workbook or Parquet, perhaps inside a gz or zip."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from hedging_env.basics.errors import InputError

_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOK_MARKS = ("[Content_Types].xml", "content.xml", "xl/workbook.xml", "xl/workbook.bin")


class Member(NamedTuple):
    """One table's bytes. `size` is after unpacking, as far as that is known beforehand."""

    name: str
    kind: Literal["text", "workbook", "parquet"]
    size: int
    open: Callable[[], IO[bytes]]

    def read(self, most: int) -> bytes:
        with self.open() as file:
            return file.read(most)


@contextmanager
def damage_reported() -> Iterator[None]:
    """Turn the errors of files, archives and compressors into one."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, gzip.BadGzipFile, EOFError):
        raise InputError("it is a truncated or damaged archive") from None
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"it is an archive that cannot be unpacked here ({error}); unpack it first") from None
    except OSError as error:
        raise InputError(error.strerror or "it cannot be opened") from None


def _in_zip(outer: Member, depth: int) -> list[Member]:
    with outer.open() as file, zipfile.ZipFile(file) as archive:
        entries = archive.infolist()
    if any(entry.filename in _WORKBOOK_MARKS for entry in entries):
        return [outer._replace(kind="workbook", size=sum(entry.file_size for entry in entries))]

    def opener(name: str) -> Callable[[], IO[bytes]]:
        def open_entry() -> IO[bytes]:
            file = outer.open()
            return _Closing(zipfile.ZipFile(file).open(name), file)

        return open_entry

    inner = [
        Member(entry.filename, "text", entry.file_size, opener(entry.filename))
        for entry in sorted(entries, key=lambda entry: entry.filename)
        if not (entry.is_dir() or Path(entry.filename).name.lower().startswith((".", "readme", "licen")))
    ]
    return [member for each in inner for member in _unpacked(each, depth + 1)]


class _Closing(io.BufferedReader):
    """A stream that also closes the file under it."""

    def __init__(self, stream: Any, file: IO[bytes]) -> None:
        super().__init__(stream)
        self._file = file

    def close(self) -> None:
        super().close()
        self._file.close()


def _unpacked(member: Member, depth: int) -> list[Member]:
    if depth > 3:
        raise InputError("it has archives within archives; unpack it first")
    start = member.read(8)
    for mark, decompress in _COMPRESSED.items():
        if start.startswith(mark):

            def open_inside(decompress: Callable[..., Any] = decompress) -> IO[bytes]:
                file = member.open()
                return _Closing(decompress(file), file)

            return _unpacked(member._replace(open=open_inside, size=max(member.size, _gzip_size(member))), depth + 1)
    if start.startswith(b"PK\x03\x04"):
        return _in_zip(member, depth)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return [member._replace(kind="workbook")]
    return [member._replace(kind="parquet") if start.startswith(b"PAR1") else member]


def _gzip_size(member: Member) -> int:
    """A gz file ends with its size when unpacked, less any multiple of 4 GB."""
    if member.size < 18 or member.read(2) != b"\x1f\x8b":
        return 0
    with member.open() as file:
        file.seek(-4, io.SEEK_END)
        claimed = int.from_bytes(file.read(4), "little")
    return claimed if claimed < 1100 * member.size else 0  # more than deflate can do: the file is cut short


def members(path: Path) -> list[Member]:
    """The tables in a file: one, unless it is a zip of several."""
    if path.is_dir():
        raise InputError("it is a folder")
    with damage_reported():
        if path.exists() and not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                content = pipe.read(2**28)
            return _unpacked(Member(path.name, "text", len(content), lambda: io.BytesIO(content)), 0)
        return _unpacked(Member(path.name, "text", path.stat().st_size, lambda: path.open("rb")), 0)
