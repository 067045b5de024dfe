"""Settings from TOML files."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import merged
from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name
from hedging_env.basics.files import PathLike, read_toml
from hedging_env.settings.settings import Settings

MERGED = ("underlyings", "correlation")
"""Tables to which each file adds its own names."""

NEAR_RATE = 0.0025


def _without_mirrors(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """The `earlier` pairs, but for those that `later` gives with their names the other way round."""
    mirrors = {(second, first) for first, row in later.items() if isinstance(row, Mapping) for second in row}
    rows = dict(earlier)
    for first, row in earlier.items():
        if isinstance(row, Mapping):
            rows[first] = {second: value for second, value in row.items() if (first, second) not in mirrors}
    return rows


def overridden(values: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """A pair of `correlation` replaces the earlier one in either order of its names."""
    before, after = values.get("correlation"), later.get("correlation")
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        values = {**values, "correlation": _without_mirrors(before, after)}
    return {**values, **later} | {key: merged(values.get(key), later[key]) for key in MERGED if key in later}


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


def _about_the_markets(files: list[tuple[PathLike, dict[str, Any]]], changes: dict[str, Any]) -> Iterator[str]:
    """Each underlying's file has a rate and a date of its own, but only the last counts."""
    for key, remedy in (("rate", "give calibrate one --rate for all"), ("today", "fit them to quotes of one day")):
        stated = [(path, own[key]) for path, own in files if key in own and "underlyings" in own and key not in changes]
        for (path, value), (last, kept) in ((each, stated[-1]) for each in stated[:-1]):
            is_near = isinstance(value, float) and isinstance(kept, float) and abs(value - kept) < NEAR_RATE
            if str(value) != str(kept) and not is_near:
                yield f"{path} has {key}={value}, but {last} has {kept}, which counts for all underlyings; {remedy}"


def configured(paths: Iterable[PathLike], changes: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The files' keys, which must be among `names`. Later files win, and `changes` win over all."""
    values: dict[str, Any] = {}
    files = [(path, _config(path, names)) for path in paths]
    for message in _about_the_markets(files, changes):
        warnings.warn(message, DoubtWarning, stacklevel=3)
    for later in (*(own for _, own in files), changes):
        values = overridden(values, later)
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
