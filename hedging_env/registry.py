"""Named definitions: markets, payoffs, costs, features and objectives."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from hedging_env.errors import InputError, unknown_name

T = TypeVar("T")

CUSTOM = "custom:"
"""Prefix of the name under which a user's unregistered object is saved. Code is never saved."""


class Registry(Generic[T]):
    """Definitions of one kind. A setting holds a registered name or the user's own object."""

    def __init__(self, kind: str, coerce: Callable[[Any], T]) -> None:
        self.kind = kind
        self._coerce = coerce
        self._entries: dict[str, T] = {}

    def register(self, name: str, definition: Any) -> None:
        """Make `definition` (or a bare function) available as `name`."""
        if name in self._entries:
            raise InputError(f"a {self.kind} named {name!r} is registered already")
        self._entries[name] = self._coerce(definition)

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

    def is_missing(self, choice: Any) -> bool:
        """Whether `choice` only names a user's object that has not been supplied again."""
        return isinstance(choice, str) and choice.removeprefix(CUSTOM) not in self._entries

    def get(self, choice: str | T) -> T:
        """The definition that a validated setting stands for."""
        if not isinstance(choice, str):
            return choice
        name = choice.removeprefix(CUSTOM)
        if name not in self._entries:
            raise InputError(
                f"the {self.kind} {name!r} is a user's own, and checkpoints hold no code or paths; "
                f"give it again (an argument of agents.load, or a flag) or register it as {name!r}"
            )
        return self._entries[name]

    def saved_name(self, choice: Any) -> str:
        """How `choice` is written in JSON."""
        return choice if isinstance(choice, str) else CUSTOM + choice.name


def function_name(function: Any) -> str:
    """A label for a user's callable."""
    return str(getattr(function, "__name__", type(function).__name__))


def require_callable(kind: str, candidate: Any) -> None:
    """Refuse a definition that is neither a name nor a function."""
    if not callable(candidate):
        raise InputError(f"a {kind} must be a registered name or a function, not {candidate!r:.60}")
