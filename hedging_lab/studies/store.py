"""Finished cells on disk: one .npz each, named by its key, holding JSON and each path's error."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import atomic_path
from hedging_lab.legacy.study_keys import release_of
from hedging_lab.scoring.metrics import Outcome
from hedging_lab.studies.spec import Cell

FORMAT_VERSION = 2


class Result(NamedTuple):
    """A finished cell."""

    outcomes: dict[str, Outcome]
    premium: float
    train_seconds: float
    warnings: tuple[str, ...] = ()
    earlier_recipe: bool = False
    """A release trained it, by the recipe that the study's words meant then."""


def save_result(folder: Path, cell: Cell, result: Result) -> None:
    record = {
        "format_version": FORMAT_VERSION,
        "training": cell.training,
        "scoring": cell.scoring,
        "premium": result.premium,
        "train_seconds": result.train_seconds,
        "warnings": result.warnings,
        "hedgers": {name: [outcome.cost, outcome.turnover] for name, outcome in result.outcomes.items()},
    }
    errors = np.array([outcome.errors for outcome in result.outcomes.values()], dtype=np.float32)
    with atomic_path(folder / f"{cell.key}.npz") as scratch:
        np.savez(scratch, record=np.frombuffer(json.dumps(record).encode(), np.uint8), errors=errors)


def load_result(folder: Path, cell: Cell) -> Result | None:
    """The cell's result, or None if it is absent or damaged and must be run."""
    for version, key in ((None, cell.key), *cell.released_keys.items()):
        if (result := _load(folder / f"{key}.npz", version)) is not None:
            return result
    return None


def _from_format_1(record: dict[str, Any]) -> tuple[str, ...]:
    if record["training"] is None:
        return ("release 0.1 scored these classical hedgers, so min-variance is missing; a new --out adds it",)
    literal = ", where 'paper' was today's 'paper-literal', which does not learn" * (
        record["training"]["preset"] == "paper"
    )
    return (f"release 0.1 trained this model by its own recipe{literal}; a new --out trains it afresh",)


def _load(path: Path, release: int | None) -> Result | None:
    """With a `release` the file stands in for today's cell. It must then be one that that release wrote."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            record, errors = json.loads(arrays["record"].tobytes()), arrays["errors"].astype(float)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer release; upgrade quadhedge, or choose another --out")
    if release is not None and release != release_of(record):
        return None
    warnings = tuple(record["warnings"]) if record["format_version"] > 1 else _from_format_1(record)
    outcomes = {
        name: Outcome(row, *totals) for (name, totals), row in zip(record["hedgers"].items(), errors, strict=True)
    }
    return Result(outcomes, record["premium"], record["train_seconds"], warnings, release is not None)
