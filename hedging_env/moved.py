"""Earlier releases' module names, which users' programs import and files from `RLQH.save` pickle.

Each stays importable, as the very same module under its new name.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_MOVED_TO = {
    "basics": ("arrays", "black_scholes", "calendar", "checked", "errors", "files", "ranges", "registry", "state"),
    "parts": ("book", "contracts", "features", "instruments", "ledger", "markets", "objectives", "payoffs", "problem"),
    "paths": ("pricing", "sampling", "scenario"),
    "settings": ("doubts",),
    "stepping": ("episodes", "observation", "rendering"),
    "data": ("chain_files", "price_files"),
}
FOLDER_OF = {name: folder for folder, names in _MOVED_TO.items() for name in names}


def _new_name(name: str) -> str | None:
    """
    >>> _new_name("hedging_env.markets.history")
    'hedging_env.parts.markets.history'
    """
    package, _, rest = name.partition(".")
    folder = FOLDER_OF.get(rest.partition(".")[0]) if package == __package__ else None
    return None if folder is None else f"{package}.{folder}.{rest}"


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        new = _new_name(name)
        return None if new is None or find_spec(new) is None else ModuleSpec(name, self, origin=new)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(str(module.__spec__.origin))


def keep_old_names() -> None:
    """It goes first, or else Python would find a moved package's files again and load a second copy of each."""
    sys.meta_path.insert(0, _Redirect())
