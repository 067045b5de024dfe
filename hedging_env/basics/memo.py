"""Working something out once, where several hedgers would each do it."""

import functools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11's has one lock for all the objects of a class, so threads would take turns."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))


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
