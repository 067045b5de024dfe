"""A history's volatility at the money, and its usual smile."""

import numpy as np
import pandas as pd

from hedging_env.markets.history import SMILE_REACH


def at_the_money(quotes: pd.DataFrame, years: float) -> tuple[pd.Series, tuple[float, float]]:
    """Each date's volatility at the money for a life of `years`, and the usual slope and curve of the smile.

    `quotes` have `forward` and `vol`. Options out of the money are used where a file has both types.
    """
    key = ["date", "expiry"]
    quotes = quotes.assign(distance=np.log(quotes["strike"] / quotes["forward"])).dropna(subset="vol")
    if quotes["type"].nunique() > 1:
        quotes = quotes[(quotes["distance"] > 0) == (quotes["type"] == "call")]
    nearest = quotes.assign(away=quotes["distance"].abs()).sort_values("away", kind="stable").groupby(key).head(2)
    weight = 1 / (nearest["away"] + 1e-6)
    totals = (
        nearest.assign(weight=weight, weighted=weight * nearest["vol"]).groupby([*key, "years"]).sum(numeric_only=True)
    )
    levels = (totals["weighted"] / totals["weight"]).rename("level").reset_index()

    joined = quotes.merge(levels[[*key, "level"]], on=key)
    sds = (joined["distance"] / (joined["level"] * np.sqrt(joined["years"]))).to_numpy()
    near = np.abs(sds) < SMILE_REACH
    lift = np.log(joined["vol"] / joined["level"]).to_numpy()
    slope, curve = np.linalg.lstsq(np.column_stack([sds, sds**2])[near], lift[near], rcond=None)[0].tolist()

    by_date = levels.sort_values("years").groupby("date")
    series = {date: np.interp(years, rows["years"], rows["level"]) for date, rows in by_date}
    return pd.Series(series, dtype=float), (slope, curve)
