"""The one exception that means "the input is wrong", and the warning that it probably is."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats


class InputError(ValueError):
    """Bad settings, arguments or files. The message names the cause and what would work."""


class DoubtWarning(UserWarning):
    """The input was accepted, but the result is probably not what was meant."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest spelling."""
    names = sorted(known)
    close = get_close_matches(name, names, n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    return InputError(f"unknown {kind} {name!r}; {hint}choose from: {', '.join(names)}")


def checked_result(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """What a user's function returned, if it is finite and has the right shape."""
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise InputError(f"the {what} returned shape {array.shape}; it must return {shape}")
    if not np.isfinite(array).all():
        raise InputError(f"the {what} returned NaN or infinity")
    return array
