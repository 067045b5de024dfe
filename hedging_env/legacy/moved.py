"""Earlier releases' module names, which users' programs import and files from `RLQH.save` pickle.

Each stays importable, as the very same module under its new name.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_FOLDERS = {
    "basics": ("arrays", "black_scholes", "calendar", "checked", "errors", "files", "ranges", "registry", "state"),
    "parts": ("book", "contracts", "features", "instruments", "ledger", "markets", "objectives", "payoffs", "problem"),
    "paths": ("pricing", "sampling", "scenario"),
    "stepping": ("episodes", "observation", "rendering"),
    "data": ("chain_files", "price_files"),
    "legacy": ("terms",),
}
MOVED = {name: f"{folder}.{name}" for folder, names in _FOLDERS.items() for name in names} | {
    "doubts": "settings.plausibility",
    "settings.doubts": "settings.plausibility",
    "settings.front_door": "settings.settings",
    "parts.markets.own": "parts.markets.custom",
    "parts.payoffs.own": "parts.payoffs.custom",
}
"""Within `hedging_env`. A folder's modules go with it."""


class _Redirect(MetaPathFinder, Loader):
    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self._moved = {f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}

    def _new_name(self, name: str) -> str:
        for old in (old for old in self._moved if f"{name}.".startswith(f"{old}.")):
            return self._new_name(self._moved[old] + name.removeprefix(old))
        return name

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        new = self._new_name(name)
        return None if new == name or find_spec(new) is None else ModuleSpec(name, self, origin=new)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(str(module.__spec__.origin))


def keep_old_names(package: str, moved: Mapping[str, str]) -> None:
    """It goes first, or else Python would find a moved package's files again and load a second copy of each."""
    sys.meta_path.insert(0, _Redirect(package, moved))
