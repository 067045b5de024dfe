"""Values by the name of an underlying."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from hedging_env.basics.errors import InputError, unknown_name

T = TypeVar("T")

MOST_SHOWN = 6


class ByName(dict[str, T]):
    """A table that settings hold. Like them it has a hash, and its order counts, since it is that of the actions."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and (not isinstance(other, ByName) or list(self) == list(other))

    def __ne__(self, other: object) -> bool:
        return not self == other


def listed(words: Collection[str]) -> str:
    """In a sentence.

    >>> listed(["A", "B", "C"]), listed([*"ABCDEFGH"])
    ('A, B and C', 'A, B, C, D, E and 3 more')
    """
    shown = list(words) if len(words) <= MOST_SHOWN else list(words)[: MOST_SHOWN - 1]
    *first, last = shown if len(shown) == len(words) else [*shown, f"{len(words) - len(shown)} more"]
    return f"{', '.join(first)} and {last}" if first else last


def for_each(what: str, given: Any, names: Collection[str], needed: Collection[str] | None = None) -> dict[str, Any]:
    """What a user has `given` by name, in the order of `names`. All are `needed` unless fewer are named."""
    if not hasattr(given, "keys"):
        if len(names) > 1:
            raise InputError(f"{what} must be given by name, for {listed(names if needed is None else needed)}")
        given = dict.fromkeys(names, given)
    for name in (name for name in list(given.keys()) if name not in names):
        raise InputError(f"{what}: {unknown_name('underlying', str(name), names)}")
    if missing := [name for name in (names if needed is None else needed) if name not in given]:
        raise InputError(f"{what} has no entry for {listed(missing)}")
    return {name: given[name] for name in names if name in given}


def merged(earlier: Any, later: Any) -> Any:
    """Nested tables as one, in which the `later` values win."""
    if not (isinstance(earlier, Mapping) and isinstance(later, Mapping)):
        return later
    return {**earlier, **{key: merged(earlier.get(key), value) for key, value in later.items()}}
