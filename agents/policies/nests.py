"""Nests of named tuples and dictionaries, with arrays for leaves: by step, and as the rows of one table."""

from collections.abc import Iterator
from itertools import count, repeat
from typing import Any, Generic, TypeVar

from hedging_env.basics.arrays import Array, stack

N = TypeVar("N")


def by_step(nest: N) -> Iterator[N]:
    """One nest for each entry on the arrays' first axis."""
    found: Any = repeat(None) if nest is None else nest
    if isinstance(nest, dict):
        found = (dict(zip(nest, row, strict=True)) for row in zip(*map(by_step, nest.values()), strict=False))
    elif isinstance(nest, tuple):
        found = map(type(nest), *map(by_step, nest))
    return iter(found)


def _rebuilt(nest: Any, leaf: Any) -> Any:
    if isinstance(nest, dict):
        return {key: _rebuilt(part, leaf) for key, part in nest.items()}
    if isinstance(nest, tuple):
        return type(nest)(*[_rebuilt(part, leaf) for part in nest])
    return None if nest is None else leaf(nest)


def packed(nest: Any) -> Array:
    """One table (..., n_rows, n_paths), where the leaves have one shape and precision. A list gives several rows."""
    rows: list[Array] = []
    _rebuilt(nest, lambda leaf: rows.extend(leaf if isinstance(leaf, list) else [leaf]))
    return stack(rows, axis=-2)


class Packing(Generic[N]):
    """Where `packed` puts the leaves of nests like this one. `rows` is such a nest, of numbers and slices."""

    def __init__(self, like: N) -> None:
        free = count()

        def place(leaf: Any) -> int | slice:
            taken = [next(free) for _ in (leaf if isinstance(leaf, list) else [leaf])]
            return slice(taken[0], taken[-1] + 1) if isinstance(leaf, list) else taken[0]

        self.rows: N = _rebuilt(like, place)

    def unpack(self, table: Array) -> N:
        """Its leaves are views of the table."""
        return _rebuilt(self.rows, table.__getitem__ if table.ndim == 2 else lambda rows: table[..., rows, :])
