"""Solved programmes, kept in the user's cache folder. The cache may fail; solving never does."""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from platformdirs import user_cache_dir

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import atomic_path

MAX_BYTES = 2**30
"""Past this the least recently used solutions are removed."""


def cache_folder() -> Path:
    """QUADHEDGE_CACHE if it is set, else the platform's cache folder."""
    return Path(os.environ.get("QUADHEDGE_CACHE") or user_cache_dir("quadhedge")).expanduser()


def cached(key: bytes, solve: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
    """The arrays stored under `key`, solved and stored first if need be."""
    try:
        path = cache_folder() / f"optimum-{hashlib.sha256(key).hexdigest()[:32]}.npz"
    except RuntimeError:  # this user has no home
        return solve()
    with contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
        arrays = dict(np.load(file, allow_pickle=False))
        with contextlib.suppress(OSError):
            path.touch()
        return arrays
    arrays = solve()
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            np.savez(scratch, allow_pickle=False, **arrays)
        total = 0
        for kept in sorted(path.parent.glob("optimum-*.npz"), key=lambda each: -each.stat().st_mtime):
            total += kept.stat().st_size
            if total > MAX_BYTES:
                kept.unlink()
    return arrays
