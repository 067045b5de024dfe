"""Fitting the minimum-variance tilt: on independent paths, and on real dates, which are few and can be wild.

Rows hold the gains of the tilt's three terms, and then the error of the delta hedge without costs. Intercepts take
up a mean gain or loss, which is then no reason to bet.
"""

import numpy as np
from numpy.typing import NDArray

from agents.rules.tuning import calming, mean_by_life
from hedging_env.arrays import Floats

STRETCHES = 8

DAILY_BIAS = 0.06
"""How far the tilt that suits daily changes is expected to lie from the one that suits final errors."""

USUAL_TILT = 0.07
"""The size of tilt that is expected before any data, as that of a constant `a`. Less stays nearer to delta."""


def _fits(rows: Floats) -> Floats:
    """Coefficients from the constant alone to the full formula, by least squares."""
    rows = rows - rows.mean(axis=0)
    constant, full = (np.linalg.lstsq(rows[:, :n], rows[:, 3], rcond=1e-6)[0] for n in (1, 3))
    shares = np.linspace(0, 1, 5)[:, None]
    return (1 - shares) * np.append(constant, [0, 0]) + shares * full


def on_paths(final: Floats) -> Floats:
    """From rows (n_paths, 4): the fit that does best on stretches of them that it has not seen."""
    stretches = np.array_split(np.arange(len(final)), min(STRETCHES, len(final)))
    if len(stretches) < 2:
        return np.zeros(3)
    left = [final[held, 3:] - final[held, :3] @ _fits(np.delete(final, held, axis=0)).T for held in stretches]
    return _fits(final)[np.concatenate(left).var(axis=0).argmin()]


def _moments(rows: Floats, life: NDArray[np.intp]) -> Floats:
    """Each life's weighted products of rows (n_steps, n_paths, 4). A life counts once, however many paths it has."""

    def products(values: Floats) -> Floats:
        return mean_by_life(np.einsum("tpi,tpj->pij", values, values), life)

    raw = products(rows)
    weights = calming(np.sqrt(raw[:, 0, 0] * raw[:, 3, 3]))
    mean = weights @ mean_by_life(rows.mean(axis=0), life) / max(weights.sum(), 1e-300)
    return products(rows - mean) * weights[:, None, None]


def _solutions(moments: Floats) -> Floats:
    """The least-squares coefficients of all the lives, and then of all but each in turn."""
    totals = moments.sum(axis=0) - np.concatenate([0 * moments[:1], moments])
    return np.asarray((np.linalg.pinv(totals[:, :3, :3], 1e-9, hermitian=True) @ totals[:, :3, 3:])[..., 0])


def on_real_dates(daily: Floats, life: NDArray[np.intp]) -> Floats:
    """From rows (n_steps, n_paths, 4), where `life` numbers the groups of paths that share their days.

    Daily changes, which Hull and White use, are many. Final errors are few, but are what counts. The two fits are
    pooled by their precision, and the result is shrunk towards delta as far as it is uncertain.
    """
    by_day, by_life = _moments(daily, life), _moments(daily.sum(axis=0, keepdims=True), life)
    metric = by_day.sum(axis=0)[:3, :3]
    if len(by_day) < 3 or not metric[0, 0] > 0:
        return np.zeros(3)

    def variance(solutions: Floats) -> float:
        """The jackknife's, of the shares that the tilt adds, in the units of `a`."""
        spread = solutions[1:] - solutions[1:].mean(axis=0)
        return float((len(spread) - 1) * np.einsum("li,ij,lj->l", spread, metric / metric[0, 0], spread).mean())

    of_days, of_lives = _solutions(by_day), _solutions(by_life)
    doubt = variance(of_days) + DAILY_BIAS**2
    pooled = of_days + (of_lives - of_days) * doubt / (doubt + variance(of_lives))
    return pooled[0] * USUAL_TILT**2 / (USUAL_TILT**2 + variance(pooled))
