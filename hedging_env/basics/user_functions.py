"""Calling a user's function in the way that it was written for."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Array, mapped, namespace
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError


def _copy(values: Array) -> Array:
    return values.copy()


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
        return function(*(mapped(_copy, each) if isinstance(each, np.ndarray | dict) else each for each in values))
    except (TypeError, AttributeError) as on_arrays:
        if (torch := sys.modules.get("torch")) is None:
            raise
        try:
            arrays = (each if isinstance(each, dict) else np.asarray(each) for each in values)
            result = function(*(mapped(torch.tensor, each) for each in arrays)).detach().numpy()
        except Exception:
            raise on_arrays from None
    return result if result.ndim else result.item()


def takes_settings(function: Callable[..., Any]) -> bool | None:
    """Whether its second argument is for the settings. None where its signature does not say."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[:2]
    except (TypeError, ValueError):  # a compiled function
        return None
    if any(each.kind is each.VAR_POSITIONAL for each in parameters):
        return None
    if len(parameters) < 2 or (second := parameters[1]).kind in (second.KEYWORD_ONLY, second.VAR_KEYWORD):
        return False
    if second.default is second.empty or second.name == "settings" or isinstance(second.default, Checked):
        return True
    return None if second.default is None else False


def with_settings(what: str, function: Callable[..., Array], values: Array, settings: Any) -> Array:
    """`function(values, settings)` or `function(values)`. Where it is unclear which is meant, both are tried."""

    def called(*more: Any) -> Array:
        return on_arrays_or_tensors(what, lambda first: function(first, *more), values)

    if (is_wanted := takes_settings(function)) is not None:
        return called(settings) if is_wanted else called()
    try:
        return called(settings)
    except InputError:
        raise
    except (TypeError, AttributeError, ValueError):
        return called()
