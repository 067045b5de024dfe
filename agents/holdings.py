"""The checks on the holdings that a user's hedger returns."""

import warnings
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.parts.problem import Problem


class LimitWarning(DoubtWarning):
    """A user's hedger was held to a position limit."""


def as_holdings(wanted: Any, n_instruments: int, n_paths: int) -> Floats:
    """What a user's rule returned, as (n_instruments, n_paths), if that is beyond doubt."""
    try:
        is_rows = isinstance(wanted, list | tuple) and len(wanted) == n_instruments
        array = np.array(np.broadcast_arrays(*map(_as_array, wanted))) if is_rows else _as_array(wanted)
    except (TypeError, ValueError):
        raise InputError(f"its rule returned {wanted!r:.40}; it must return an array of holdings") from None
    if n_instruments == 1 and array.shape in ((), (n_paths,), (n_paths, 1)):
        array = array.reshape(1, -1)
    if array.shape not in ((n_instruments, n_paths), (n_instruments, 1), (n_instruments,)):
        raise InputError(
            f"its rule returned shape {array.shape}; it must return (n_instruments, n_paths), which is "
            f"{(n_instruments, n_paths)} here"
        )
    return np.broadcast_to(array.reshape(n_instruments, -1), (n_instruments, n_paths))


def _as_array(values: Any) -> Floats:
    if values is None:
        raise TypeError
    return np.asarray(values.detach() if hasattr(values, "detach") else values, float)


def within_limits(holdings: Floats, problem: Problem) -> Floats:
    """Holdings (..., n_instruments, n_paths). NaN and infinity stay, to be refused."""
    limits = np.array(problem.limits)[:, None]
    is_past = np.isfinite(holdings) & (np.abs(holdings) > limits * (1 + 1e-6))
    for instrument in (each for k, each in enumerate(problem.instruments) if is_past[..., k, :].any()):
        limit = f"the limit of {instrument.frictions.limit:g} on the {instrument.label}"
        warnings.warn(f"its holdings passed {limit}, and were held to it, as every hedger's are", LimitWarning, 2)
    return np.where(is_past, holdings.clip(-limits, limits), holdings)
