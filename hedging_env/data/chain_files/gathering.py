"""Several files of a chain, in folders or archives, as one table of text."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files.columns import MAX_BYTES, MAX_ROWS, Columns, read_columns
from hedging_env.data.chain_files.roles import QUOTES
from hedging_env.data.price_files.containers import Member, members

_ROLES = ("expiry", "date", "strike", "type", *QUOTES, "underlying", "underlying_bid", "underlying_ask")
_DETAILS = ("symbol", "name", "root", "style", "morning", "traded")
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?(0[1-9]|[12]\d|3[01])(?!\d)")


@dataclass
class Reading:
    """What was made of a chain's files. It becomes the chain's `attrs`."""

    columns: dict[str, str] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    symbol: str | None = None
    root: str | None = None
    exercise: str | None = None


def _files(path: Path) -> list[Path]:
    """All in a folder and its subfolders, but the hidden ones."""
    if not path.is_dir():
        return [path]
    inside = sorted(each for each in path.rglob("*") if not each.is_dir())
    return [each for each in inside if not any(part.startswith(".") for part in each.relative_to(path).parts)]


def _members(paths: Sequence[PathLike]) -> Iterator[tuple[str, str, Member]]:
    """Each table's file, and its name within the folder or archive that was given."""
    for path in map(Path, paths):
        for file in _files(path):
            folder = file.parent.relative_to(path) if path.is_dir() else Path()
            try:
                yield from ((str(file), (folder / member.name).as_posix(), member) for member in members(file))
            except InputError as error:
                raise InputError(f"{file}: {error}") from None


def _date_in(name: str) -> str | None:
    """The one date in a table's own name, or in its folders'. With one in each, the later may be an expiry."""
    folder, _, own = name.rpartition("/")
    dates = [{"-".join(parts) for parts in _DATE_IN_NAME.findall(text)} for text in (own, folder)]
    return min((found.pop() for found in dates if len(found) == 1), default=None)


def _one_contract_a_row(frame: pd.DataFrame) -> pd.DataFrame:
    """A file with a call and a put on each row becomes twice as long."""
    if not any(name.startswith(("call ", "put ")) for name in frame):
        return frame
    shared = frame[[name for name in frame if " " not in name]]
    sides = []
    for side in ("call", "put"):
        own = {role: frame[f"{side} {role}"] for role in QUOTES if f"{side} {role}" in frame}
        sides += [shared.assign(type=_constant(side, len(frame)), **own)] if own else []
    return _joined(sides)


def _constant(text: str, n_rows: int) -> Any:
    return pd.Categorical.from_codes(np.zeros(n_rows, np.int8), [text])


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    joined = pd.DataFrame(index=np.concatenate([frame.index for frame in frames]))
    for role in dict.fromkeys(role for frame in frames for role in frame):
        parts = [frame[role].array if role in frame else _constant("", len(frame)) for frame in frames]
        joined[role] = union_categoricals([part.rename_categories(part.categories.astype(object)) for part in parts])
    return joined


def gather(paths: Sequence[PathLike], sheet: str | int | None, said: Reading) -> Columns:
    """All the files as one table of text."""
    found, frames = list(_members(paths)), []
    if sum(member.size for *_, member in found) > MAX_BYTES:
        raise InputError(f"it is larger, unpacked, than the limit of {MAX_BYTES // 2**30} GB; take fewer years")
    for file, name, member in found:
        try:
            columns = read_columns(member, (*_ROLES, *_DETAILS), sheet)
        except InputError as error:
            raise InputError(f"{file}: {member.name}: {error}" if len(found) > 1 else str(error)) from None
        frame = _one_contract_a_row(columns.frame)
        if "date" not in frame and (date := _date_in(name)):
            frame = frame.assign(date=_constant(date, len(frame)))
            said.columns["date"] = "the file's name"
        said.columns |= columns.headers
        said.dropped["ragged"] += columns.ragged
        frames.append(frame)
        if sum(map(len, frames)) > MAX_ROWS:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; take fewer years")
    if not frames:
        raise InputError("it is empty")
    frame = _joined(frames)
    repeats = [frame[role] == said.columns.get(role) for role in ("strike", "symbol") if role in frame]
    if repeats and repeats[0].any():  # the headers of files that were pasted together
        frame = frame[~repeats[0].to_numpy()]
    return columns._replace(frame=frame)
