"""Calling a user's function in the way that it was written for."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Array, Floats, namespace
from hedging_env.basics.errors import InputError

CUT_STEPS, FEWEST_CUTS = 4000, 8
"""Steps that a test for look-ahead may run in all, and the fewest dates that it tries."""


def on_arrays_or_tensors(what: str, function: Callable[..., Array], *values: Array) -> Array:
    """`function(*values)`. One that is written in torch alone gets tensors for arrays, and gives arrays back."""
    if namespace(*values) is not np:
        try:
            return function(*values)
        except RuntimeError as error:
            if "numpy()" not in str(error):
                raise
            raise InputError(
                f"the {what} uses NumPy, which DTSOC cannot differentiate; write it in plain arithmetic or in torch"
            ) from error
    try:
        return function(*(each.copy() if isinstance(each, np.ndarray) else each for each in values))
    except (TypeError, AttributeError) as on_arrays:
        if (torch := sys.modules.get("torch")) is None:
            raise
        try:
            result = function(*(torch.tensor(np.asarray(each)) for each in values)).detach().numpy()
        except Exception:
            raise on_arrays from None
    return result if result.ndim else result.item()


def _second_parameter(function: Callable[..., Any]) -> inspect.Parameter | None:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:2]
    except (TypeError, ValueError):  # a compiled function
        return None
    return next((each for each in parameters if each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD)), None)


def needs_settings(function: Callable[..., Any]) -> bool:
    """Whether it has a second argument with no default."""
    second = _second_parameter(function)
    return second is not None and second.default is second.empty


def with_settings(what: str, function: Callable[..., Array], values: Array, settings: Any) -> Array:
    """`function(values, settings)`, or `function(values)` if a second argument is missing or is for something else.

    A default of None does not say what the argument is for, so the settings are tried first.
    """

    def called(*more: Any) -> Array:
        return on_arrays_or_tensors(what, lambda first: function(first, *more), values)

    if (second := _second_parameter(function)) is None:
        return called()
    if second.default is second.empty or second.name == "settings" or isinstance(second.default, type(settings)):
        return called(settings)
    try:
        return called(settings) if second.default is None else called()
    except (TypeError, AttributeError, ValueError):
        if second.default is not None:
            raise
    return called()


def cuts(n_steps: int) -> list[int]:
    """The dates after which a test for look-ahead changes the paths: all, unless they are many."""
    count = min(n_steps, max(CUT_STEPS // n_steps, FEWEST_CUTS))
    return sorted({round(each) for each in np.linspace(0, n_steps - 1, count)})


def changed_after(cut: int, values: Floats, rng: np.random.Generator) -> Floats:
    """Values (n_dates, n_paths) that take another course after the date `cut`."""
    changed = values.copy()
    changed[cut + 1 :] *= np.exp(0.05 * rng.standard_normal(changed[cut + 1 :].shape))
    return changed


def first_difference(first: Floats, second: Floats, cut: int) -> int | None:
    """The first date up to `cut` on which two results, with dates on their first axis, differ by more than rounding."""
    first, second = first[: cut + 1], second[: cut + 1]
    differs = ~np.isclose(first, second, rtol=1e-6, atol=1e-7 * np.abs(first).max(), equal_nan=True)
    return int(np.argwhere(differs)[0, 0]) if differs.any() else None


def looks_ahead(along: Callable[[Floats], Floats], prices: Floats) -> int | None:
    """The first date on which `along(prices)` goes by a later price. Both are (n_paths, n_steps + 1).

    It is None for a function that gives random results, too, since nothing can then be told.
    """
    rng, n_steps, before = np.random.default_rng(0), prices.shape[1] - 1, along(prices).T
    if first_difference(before, along(prices).T, n_steps) is not None:
        return None
    dates = (first_difference(before, along(changed_after(cut, prices.T, rng).T).T, cut) for cut in cuts(n_steps))
    return next((date for date in dates if date is not None), None)
