"""Settings from TOML files."""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import merged
from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name
from hedging_env.basics.files import PathLike, read_toml
from hedging_env.settings.settings import Settings

MERGED = ("underlyings", "correlation")
"""Tables to which each file adds its own names."""


def _config(path: PathLike, names: Collection[str]) -> dict[str, Any]:
    written = read_toml(path)
    if not written:
        warnings.warn(f"{path} has no settings in it", DoubtWarning, stacklevel=4)
    values = {key.replace("-", "_"): value for key, value in written.items()}
    if len(values) < len(written):
        raise InputError(f"{path}: a setting is given twice, once with - and once with _")
    for key in values.keys() - set(names):
        raise InputError(f"{path}: {unknown_name('setting', key, names)}")
    return values


def _read_paths(path: str) -> Floats:
    try:
        return np.array(np.load(path, allow_pickle=False, mmap_mode="r"))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read paths from {path}: {getattr(error, 'strerror', None) or error}") from None


def configured(paths: Iterable[PathLike], changes: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The files' keys, which must be among `names`. Later files win, and `changes` win over all."""
    values: dict[str, Any] = {}
    for later in (*(_config(path, names) for path in paths), changes):
        values |= later | {key: merged(values.get(key), later[key]) for key in MERGED if key in later}
    if isinstance(values.get("market"), str) and values["market"].endswith(".npy"):
        values["market"] = _read_paths(values["market"])
    return values


def read_settings(*paths: PathLike, **changes: Any) -> Settings:
    """Read settings from TOML files, as `--config` does.

    Args:
        *paths: The files, such as a calibrated market and then a term sheet. A later file's value replaces an earlier
            one's, but `underlyings` and pairs of `correlation` merge by name. A key that is no setting is refused, so
            give `algo` or `updates` to `agents.train` itself.
        **changes: Settings that replace those of all the files.
    """
    return Settings(**configured(paths, changes, Settings.model_fields))
