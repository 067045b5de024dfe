"""Testing for look-ahead: what is decided on a date must not change when the later prices do."""

from collections.abc import Callable

import numpy as np

from hedging_env.basics.arrays import Floats

CUT_STEPS, FEWEST_CUTS = 4000, 8
"""Steps that a test may run in all, and the fewest dates that it tries."""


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
