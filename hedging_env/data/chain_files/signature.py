"""Knowing a broker's or an exchange's table by the names in its header."""

from collections import Counter
from collections.abc import Sequence


def without_counters(header: Sequence[str]) -> list[str]:
    """Without the ".1" that pandas gives a name that is there twice."""
    return [cell[:-2] if cell.endswith(".1") and cell[:-2] in header else cell for cell in header]


def plain_names(header: Sequence[str]) -> list[str]:
    """
    >>> plain_names(["Last", "Open  Int", "Last.1"])
    ['last', 'open int', 'last']
    """
    return [" ".join(cell.casefold().replace("’", "'").split()) for cell in without_counters(header)]


def has_names(header: Sequence[str], signature: str) -> bool:
    """Whether the header has each name of a list such as "Type, Strike, Type", as often and in any order.

    Users choose their columns, so a header may have more.
    """
    return Counter(plain_names(signature.split(","))) <= Counter(plain_names(header))
