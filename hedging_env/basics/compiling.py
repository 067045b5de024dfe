"""Compiling inner loops with Numba. It is slow to import, so modules of kernels are imported where they are used."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit


def _compiler(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return njit(**options)(function)


compiled = partial(_compiler, nogil=True, fastmath=True, error_model="numpy")
"""Other threads run meanwhile. Arithmetic may be reordered, and is not meant for NaN or infinity."""

compiled_exactly = partial(compiled, fastmath=False)
"""It rounds as NumPy does."""

inlined = partial(_compiler, inline="always", fastmath=True)
