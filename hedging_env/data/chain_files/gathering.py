"""Several files of a chain, in folders or archives, as one table of text."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files.columns import MAX_BYTES, MAX_ROWS, Columns, read_columns
from hedging_env.data.chain_files.downloads.base import FILE_NAME, LISTING, Constant
from hedging_env.data.chain_files.values import recoded
from hedging_env.data.price_files.containers import Member, members

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?(0[1-9]|[12]\d|3[01])(?!\d)")


class Options(NamedTuple):
    """As the keywords of `read_chain`."""

    symbol: str | None = None
    date: dt.date | str | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    expiry: dt.date | str | None = None


@dataclass
class Reading:
    """What was made of a chain's files. It becomes the chain's `attrs`."""

    format: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    symbol: str | None = None
    root: str | None = None
    exercise: str | None = None
    calendar: str | None = None
    may_be_in_coin: bool = False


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
    """A file with a call and a put on each row becomes twice as long. `side` is the type by its columns' place."""
    if not any(name.startswith(("call ", "put ")) for name in frame):
        return frame
    shared = frame[[name for name in frame if " " not in name]]
    sides = []
    for side in ("call", "put"):
        own = {name.removeprefix(f"{side} "): frame[name] for name in frame if name.startswith(f"{side} ")}
        sides += [shared.assign(**{"side": _constant(side, len(frame))} | own)] if own else []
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


def _rewritten(column: pd.Series, function: Callable[[str], str]) -> pd.Categorical:
    """Unlike `values.mapped`, it gives the cells as they are, and leaves none missing."""
    return recoded(column, map(function, column.cat.categories.tolist()), "")


def _with_settlements_apart(frame: pd.DataFrame) -> pd.DataFrame:
    """A last price such as 15.57s is the settlement, which needs no trade."""
    if "close" not in frame or "settlement" in frame or not frame["close"].cat.categories.str.endswith("s").any():
        return frame
    is_settled = re.compile(r".*\ds").fullmatch
    return frame.assign(
        settlement=_rewritten(frame["close"], lambda cell: cell[:-1] if is_settled(cell) else ""),
        close=_rewritten(frame["close"], lambda cell: "" if is_settled(cell) else cell),
    )


def _without_repeated_headers(columns: Columns, said: Reading) -> pd.DataFrame:
    """Those of files that were pasted together."""
    frame = columns.frame
    role = next((role for role in frame if role.endswith(("strike", "symbol"))), None)
    if role is None or not (repeats := (frame[role] == columns.headers[role]).to_numpy()).any():
        return frame
    if any(fact.source != LISTING for fact in columns.facts.values()):
        raise InputError(f"line {frame.index[repeats][0]} starts another download; give each as a file of its own")
    said.dropped["repeated header"] += int(repeats.sum())
    return frame[~repeats]


def _facts(columns: Columns, name: str, options: Options, is_alone: bool) -> dict[str, Constant]:
    """What holds for a whole table. The user's word goes before its titles and its name, unless there are others."""
    facts = {role: fact for role, fact in columns.facts.items() if fact.text}
    if "expiry" not in facts and (date := _date_in(name)) and date != str(options.expiry):
        facts.setdefault("date", Constant(date, FILE_NAME))
    for role, flag, value in (("date", "--quote-date", options.date), ("expiry", "--expiry", options.expiry)):
        if value is not None and (is_alone or role not in facts):
            facts[role] = Constant(str(value), flag)
    return facts


def _frame_of(columns: Columns, facts: dict[str, Constant], said: Reading) -> pd.DataFrame:
    """A row for each contract, with what the file says outside its columns."""
    frame, download = _one_contract_a_row(_without_repeated_headers(columns, said)), columns.download
    if download is not None:
        frame = frame.assign(**{role: _rewritten(frame[role], partial(download.cleaned, role)) for role in frame})
        said.format, said.calendar = download.name, download.calendar
        said.may_be_in_coin |= download.may_be_in_coin
    for role, fact in facts.items():
        if role not in frame and not (role == "expiry" and "symbol" in frame):
            frame = frame.assign(**{role: _constant(fact.text, len(frame))})
            said.columns[role] = fact.source
    said.columns |= columns.headers
    said.unused += [name for name in dict.fromkeys(columns.unused) if name not in said.unused]
    said.dropped.update(columns.dropped)
    return _with_settlements_apart(frame)


def gather(paths: Sequence[PathLike], options: Options, said: Reading) -> tuple[pd.DataFrame, str | None]:
    """All the files as one table of text, and their separator."""
    found, frames = list(_members(paths)), []
    if sum(member.size for *_, member in found) > MAX_BYTES:
        raise InputError(f"it is larger, unpacked, than the limit of {MAX_BYTES // 2**30} GB; take fewer years")
    for file, name, member in found:
        try:
            columns = read_columns(member, options.sheet)
            frames.append(_frame_of(columns, _facts(columns, name, options, len(found) == 1), said))
        except InputError as error:
            raise InputError(f"{file}: {member.name}: {error}" if len(found) > 1 else str(error)) from None
        if sum(map(len, frames)) > MAX_ROWS:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; take fewer years")
    if not frames:
        raise InputError("it is empty")
    return _joined(frames), columns.separator
