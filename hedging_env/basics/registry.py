"""Named definitions: markets, payoffs, costs, features and objectives."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, Generic, NamedTuple, NoReturn, Self, TypeVar

from hedging_env.basics.checked import Kind
from hedging_env.basics.errors import InputError, unknown_name

T = TypeVar("T")
K = TypeVar("K", bound=Kind)

CUSTOM = "custom:"
"""Prefix of the name under which a user's object is saved. Code is never saved."""


class Unsupplied(NamedTuple):
    """Stands for a user's function that a checkpoint names, until something needs it."""

    kind: str
    name: str

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            f"the {self.kind} {self.name!r} is a user's own, and checkpoints hold no code or paths; "
            f"give it again (an argument of agents.load, or a flag) or register it as {self.name!r}"
        )


class Registry(Generic[T, K]):
    """Definitions of one kind. A setting holds a registered name or the user's own object.

    Users' programs may have had a name before a built-in got it. So only the `reserved` ones, by default all, cannot be
    registered again, and a user's definition takes the place of any other.
    """

    def __init__(self, kind: str, coerce: Callable[[Any], T], reserved: Collection[str] | None = None) -> None:
        self.kind, self._reserved = kind, reserved
        self.built_in: dict[str, type[K]] = {}
        """The project's own entries: the class that has each one's parameters."""
        self._coerce = coerce
        self._entries: dict[str, T] = {}

    @classmethod
    def wrapping(cls, kind: str, wrapper: Any) -> Self:
        """One whose definitions are of the class `wrapper`, which is put round a bare function."""
        return cls(kind, partial(_wrapped, kind, wrapper))

    def __repr__(self) -> str:
        return f"<the registered {self.kind}s: {', '.join(self._entries) or 'none'}>"

    def register(self, name: str, definition: object) -> None:
        """Make `definition` (or a bare function) available as `name`."""
        if name in self._entries and not self._gives_way(name):
            raise InputError(f"a {self.kind} named {name!r} is registered already")
        self._entries[name] = self._coerce(definition)
        self.built_in.pop(name, None)

    def _gives_way(self, name: str) -> bool:
        return name in self.built_in and self._reserved is not None and name not in self._reserved

    def register_built_in(self, name: str, definition: T, kind: type[K]) -> None:
        self.register(name, definition)
        self.built_in[name] = kind

    def names(self) -> list[str]:
        """The registered names, in order of registration."""
        return list(self._entries)

    def check(self, choice: Any) -> Any:
        """Validate a setting's value, and return what the setting should hold."""
        if not isinstance(choice, str):
            return self._coerce(choice)
        if choice not in self._entries and not choice.startswith(CUSTOM):
            raise unknown_name(self.kind, choice, self._entries)
        return choice

    def is_missing(self, choice: object) -> bool:
        """Whether `choice` only names a user's object that has not been supplied again."""
        if not isinstance(choice, str):
            return False
        name = choice.removeprefix(CUSTOM)
        return name not in self._entries or (name != choice and name in self.built_in)

    def get(self, choice: str | T) -> T:
        """The definition that a validated setting stands for."""
        if not isinstance(choice, str):
            return choice
        name = choice.removeprefix(CUSTOM)
        return Unsupplied(self.kind, name)() if self.is_missing(choice) else self._entries[name]

    def get_later(self, choice: Any) -> T:
        """As `get`, but a missing definition is an error only once it is called."""
        if self.is_missing(choice):
            return self._coerce(Unsupplied(self.kind, choice.removeprefix(CUSTOM)))
        return self.get(choice)

    def kind_of(self, choice: object) -> type[K] | None:
        """The built-in `Kind` that `choice` names, or None."""
        return self.built_in.get(choice) if isinstance(choice, str) else None

    def saved_name(self, choice: Any) -> str:
        """How `choice` is written in JSON."""
        name = choice if isinstance(choice, str) else CUSTOM + choice.name
        return name if name in self.built_in else CUSTOM + name.removeprefix(CUSTOM)


def function_name(function: object) -> str:
    """A label for a user's callable."""
    if isinstance(function, Unsupplied):
        return function.name
    return str(getattr(function, "__name__", type(function).__name__))


def require_callable(kind: str, candidate: Any) -> None:
    """Refuse a definition that is neither a name nor a function."""
    if not callable(candidate):
        raise InputError(f"a {kind} must be a registered name or a function, not {candidate!r:.60}")


def _wrapped(kind: str, wrapper: Any, candidate: Any) -> Any:
    if isinstance(candidate, wrapper):
        return candidate
    require_callable(kind, candidate)
    return wrapper(candidate)
