"""Fitting a `Surface` to each of many groups of quotes at once."""

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Floats
from hedging_env.basics.surface import WEEK, Surface, distance, log_life
from hedging_env.data.quotes.parity import Indices

WIDTH = 1.25
"""Standard deviations from the money over which a quote's weight fades."""

POOR = 0.02
"""The weight of a quote in the money, whose price is mostly payoff, or with a bid of 0, where it is mostly the tick."""

RIDGE = (0.0, 2e-3, 1e-4, 1e-3)
"""Pulls each slope to 0 where the quotes do not fix it, as with one expiry or two strikes."""

STRAY = 0.05
"""A quote whose log volatility is further than this from the fit has less say in the next round."""

ROUNDS = 3

SLOPES = np.array([[-1.0, 1.0], [-0.8, 0.8], [-0.25, 0.3]])
"""The least and the greatest term, skew and curve. An index's smiles are well inside them. A fit to prices of one tick
need not be, and its wings would overflow."""


def _solved(columns: list[Floats], target: Floats, weight: Floats, group: Indices) -> Floats:
    """Weighted least squares in each group, with the slopes held to their bounds: (n_columns, n_groups)."""
    total = np.bincount(group, weight)
    weighted = [weight / total[group] * column for column in columns]
    moments = np.array([[np.bincount(group, row * column) for column in (*columns, target)] for row in weighted]).T
    free = np.linalg.solve(moments[:, :-1] + np.diag(RIDGE), moments[:, -1, :, None])[..., 0]
    slopes = free[:, 1:].clip(*SLOPES.T)
    level = free[:, 0] + ((free[:, 1:] - slopes) * moments[:, 1:-1, 0]).sum(axis=1)
    return np.vstack([level, slopes.T])


def fit_surfaces(quotes: pd.DataFrame, by: str, years: float) -> pd.DataFrame:
    """The factors for each value of the column `by`, and the `error`: the weighted root mean square, in volatility.

    `quotes` have `type`, `strike`, `bid`, `forward`, `years` and `vol`. Lives up to a few times `years` count most.
    """
    quotes = quotes.dropna(subset="vol")
    if quotes.empty:
        return pd.DataFrame(columns=[*Surface._fields, "error"], dtype=float)
    keys, group = np.unique(quotes[by].to_numpy(), return_inverse=True)
    strike, forward, life, vol = (quotes[name].to_numpy(float) for name in ("strike", "forward", "years", "vol"))
    is_out = (strike > forward) == (quotes["type"] == "call").to_numpy()
    prior = np.where(is_out & (quotes["bid"] != 0), 1.0, POOR)
    prior *= np.minimum(life / WEEK, 1) ** 4 / (1 + (life / (3 * years)) ** 2) ** 2
    at_the_money, trust, lives = vol, 1.0, log_life(life)
    for _ in range(ROUNDS):
        z = distance(forward, strike, life, at_the_money)
        away = np.log(strike / forward) / (WIDTH * at_the_money * life**0.5)
        weight = prior * np.exp(-np.minimum(away**2, 200) / 2)
        factors = _solved([np.ones_like(z), lives, z, z * z], np.log(vol), trust * weight, group)
        own = Surface(*factors[:, group])
        at_the_money, fitted = own.at_the_money(life), own.vol(forward, strike, life)
        trust = (STRAY / np.maximum(np.abs(np.log(vol / fitted)), STRAY)) ** 2
    error = np.sqrt(np.bincount(group, weight * (vol - fitted) ** 2) / np.bincount(group, weight))
    return pd.DataFrame(dict(zip(Surface._fields, factors, strict=True)) | {"error": error}, keys)


def surface_in(fitted: pd.DataFrame | pd.Series) -> Surface:
    """Of a table from `fit_surfaces`, or of one row of it."""
    return Surface(*fitted[list(Surface._fields)].to_numpy(float).T)
