"""Named definitions: markets, payoffs, costs, features and objectives."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

from hedging_env.basics.errors import InputError, unknown_name

T = TypeVar("T")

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


class Registry(Generic[T]):
    """Definitions of one kind. A setting holds a registered name, or the user's own object of the class `wrapper`.

    `wrap` makes one of a bare function. Users' programs may have had a name before a built-in got it, so a user's
    definition takes the place of any built-in one that is not `reserved`.
    """

    def __init__(self, kind: str, wrapper: type[T], wrap: Callable[[Any], T] | None = None) -> None:
        self.kind, self._wrapper = kind, wrapper
        self._wrap: Callable[[Any], T] = wrap or wrapper
        self.built_in: dict[str, Any] = {}
        """The project's own entries: the class that has each one's parameters, if it has any."""
        self._entries: dict[str, T] = {}
        self._reserved: set[str] = set()

    def __repr__(self) -> str:
        return f"<the registered {self.kind}s: {', '.join(self._entries) or 'none'}>"

    def _coerce(self, candidate: Any) -> T:
        if isinstance(candidate, self._wrapper):
            return candidate
        if not callable(candidate):
            raise InputError(f"a {self.kind} must be a registered name or a function, not {candidate!r:.60}")
        return self._wrap(candidate)

    def register(self, name: str, definition: object) -> None:
        """Make `definition` (or a bare function) available as `name`."""
        if name in self._entries and (name in self._reserved or name not in self.built_in):
            raise InputError(f"a {self.kind} named {name!r} is registered already")
        self._entries[name] = self._coerce(definition)
        self.built_in.pop(name, None)

    def register_built_in(self, name: str, definition: T, kind: type | None = None, *, reserved: bool = True) -> None:
        self.register(name, definition)
        self.built_in[name] = kind
        self._reserved |= {name} if reserved else set()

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

    def saved_name(self, choice: Any) -> str:
        """How `choice` is written in JSON."""
        name = choice if isinstance(choice, str) else CUSTOM + choice.name
        return name if name in self.built_in else CUSTOM + name.removeprefix(CUSTOM)


def function_name(function: object) -> str:
    """A label for a user's callable."""
    if isinstance(function, Unsupplied):
        return function.name
    return str(getattr(function, "__name__", type(function).__name__))
