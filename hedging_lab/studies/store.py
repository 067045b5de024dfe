"""Finished cells on disk: one .npz each, named by its key, holding JSON and each path's error."""

import json
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hedging_env.errors import InputError
from hedging_env.files import atomic_path
from hedging_lab.metrics import Outcome
from hedging_lab.studies.spec import Cell

FORMAT_VERSION = 1


class Result(NamedTuple):
    """A finished cell."""

    outcomes: dict[str, Outcome]
    premium: float
    train_seconds: float


def save_result(folder: Path, cell: Cell, result: Result) -> None:
    record = {
        "format_version": FORMAT_VERSION,
        "training": cell.training,
        "scoring": cell.scoring,
        "premium": result.premium,
        "train_seconds": result.train_seconds,
        "hedgers": {name: [outcome.cost, outcome.turnover] for name, outcome in result.outcomes.items()},
    }
    errors = np.array([outcome.errors for outcome in result.outcomes.values()], dtype=np.float32)
    with atomic_path(folder / f"{cell.key}.npz") as scratch:
        np.savez(scratch, record=np.frombuffer(json.dumps(record).encode(), np.uint8), errors=errors)


def load_result(folder: Path, cell: Cell) -> Result | None:
    """The cell's result, or None if it is absent or damaged and must be run."""
    path = folder / f"{cell.key}.npz"
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            record, errors = json.loads(arrays["record"].tobytes()), arrays["errors"].astype(float)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer release; upgrade quadhedge, or choose another --out")
    outcomes = {
        name: Outcome(row, *totals) for (name, totals), row in zip(record["hedgers"].items(), errors, strict=True)
    }
    return Result(outcomes, record["premium"], record["train_seconds"])
