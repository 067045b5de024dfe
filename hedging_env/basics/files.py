"""Reading configuration, and writing files so that a failure never leaves half of one."""

import os
import tempfile
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hedging_env.basics.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TOML_BYTES, MAX_TOML_DEPTH = 2**20, 20


def check_writable(path: PathLike) -> None:
    """Refuse, before any long work, a path that could not be written afterwards."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder; give a file name")
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {target}: it is not an ordinary file")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
        with tempfile.TemporaryFile(dir=target.parent):
            pass
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    check_writable(path)
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _check_depth(value: object, room: int) -> None:
    """Dotted keys nest tables without a limit, and whatever handled them next would overflow the stack."""
    if room < 0:
        raise RecursionError
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_depth(each, room - 1)


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file's keys, or an error that names the file and the cause."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_TOML_BYTES + 1)
        if len(content) > MAX_TOML_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_TOML_BYTES // 2**20} MB")
        values = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        _check_depth(values, MAX_TOML_DEPTH)
        return values
    except RecursionError:
        raise InputError(f"cannot read {path}: its lists or tables are nested over {MAX_TOML_DEPTH} deep") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"cannot read {path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
