"""Working something out once, where several hedgers would each do it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """For an object that never changes. What it remembers is shared, so no one may change that in place either."""

    @cached_property
    def _remembered(self) -> list[tuple[tuple[object, ...], Any]]:
        return []

    def once(self, key: tuple[object, ...], compute: Callable[[], T]) -> T:
        """What `compute` gave for an equal key, or else gives now.

        Keys are compared and not hashed: they are few, mostly the same objects, and a market can hold a long history.
        """
        for known, value in self._remembered:
            if known == key:
                return value
        result = compute()
        self._remembered.append((key, result))
        return result
