"""Fitting the minimum-variance adjustment: on independent paths, and on real dates, which are few and can be wild.

Rows hold the gains of the adjustment's three terms, and then the error of the delta hedge without costs. Intercepts
take up a mean gain or loss, which is then no reason to bet.
"""

import numpy as np

from agents.rules.tuning import mean_by_life, winsorising_weights
from hedging_env.basics.arrays import Floats, Indices

STRETCHES = 8

FINAL_LIVES = 50
"""With this many lives, final errors count as much as daily changes. With few they are mostly noise."""

VOL_LIVES, REST_LIVES = 6, 40
"""With this many lives, half is kept of the adjustment that the volatility's moves explain, and of the rest.
More is safer, and slower to learn a real skew."""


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


def _moments(rows: Floats, life: Indices) -> Floats:
    """The products of rows (n_steps, n_paths, 4). A life counts once, however many paths it has, and less if wild."""

    def by_life(values: Floats) -> Floats:
        return mean_by_life(np.einsum("tpi,tpj->pij", values, values), life)

    raw = by_life(rows)
    weights = winsorising_weights(np.sqrt(raw[:, 0, 0] * raw[:, 3, 3]))
    mean = np.average(mean_by_life(rows.mean(axis=0), life), axis=0, weights=weights)
    return np.tensordot(weights, by_life(rows - mean), 1)


def _solved(moments: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(moments[:3, :3], moments[:3, 3], rcond=1e-9)[0])


def on_steps(daily: Floats, life: Indices | None) -> Floats:
    """From rows (n_steps, n_paths, 4), each step by itself. Without `life` the paths are independent."""
    if life is None:
        return _fits(daily.reshape(-1, 4))[-1]
    n_lives = life.max() + 1
    return np.asarray(_solved(_moments(daily, life)) * n_lives / (n_lives + VOL_LIVES))


def on_real_dates(daily: Floats, by_vol: Floats, life: Indices) -> Floats:
    """From rows (n_steps, n_paths, 4), of whose errors `by_vol` came from moves of the quoted volatility.

    `life` numbers the groups of paths that share their days. How the volatility moves with the price shows within a
    few months. The rest comes from lopsided returns, which one rally can fake, so it is shrunk harder.
    It pools daily changes, which Hull and White use and are many, with final errors, which are what counts.
    """
    n_lives = life.max() + 1
    of_vol = on_steps(np.dstack([daily[..., :3], by_vol]), life)
    final_share = n_lives**2 / (n_lives**2 + FINAL_LIVES**2)
    of_finals, of_days = _moments(daily.sum(axis=0, keepdims=True), life), _moments(daily, life)
    of_all = _solved(final_share * of_finals + (1 - final_share) * of_days)
    return np.asarray(of_vol + (of_all - of_vol) * n_lives / (n_lives + REST_LIVES))
