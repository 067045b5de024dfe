"""From quotes to forwards, implied volatilities and a smile. Each figure uses its own date's quotes alone."""

import numpy as np
import pandas as pd

from hedging_env.arrays import Floats
from hedging_env.black_scholes import d1, implied_spread
from hedging_env.calendar import Calendar
from hedging_env.markets.history import SMILE_REACH

PARITY_PAIRS = 5
"""The forward is the median of what parity gives at this many strikes nearest the money."""

USABLE_DISTANCE = 3.0
"""Standard deviations from the money beyond which a price says next to nothing about volatility."""

USABLE_VOLS = (0.01, 4.0)


def forwards(quotes: pd.DataFrame, calendar: Calendar) -> Floats:
    """Each row's forward: by put-call parity, or else from the rate and the dividend yield.

    `quotes` is a chain with one row for each contract and date, and `years` to expiry.
    """
    key = ["date", "expiry"]
    priced = quotes.dropna(subset="price")
    calls, puts = (priced[priced["type"] == side] for side in ("call", "put"))
    pairs = calls.merge(puts[[*key, "strike", "price"]], on=[*key, "strike"], suffixes=("", "_put"))
    gap = pairs["price"] - pairs["price_put"]
    pairs = pairs.assign(forward=pairs["strike"] + gap * np.exp(calendar.rate * pairs["years"]), gap=gap.abs())
    nearest = pairs.sort_values("gap", kind="stable").groupby(key).head(PARITY_PAIRS)
    by_parity = quotes[key].merge(nearest.groupby(key, as_index=False)["forward"].median(), how="left", on=key)
    by_carry = (quotes["underlying"] * np.exp(calendar.carry * quotes["years"])).to_numpy()
    parity = by_parity["forward"].to_numpy()
    return np.where((parity > 0) & ~(np.abs(parity / by_carry - 1) > 0.25), parity, by_carry)


def implied_vols(quotes: pd.DataFrame, calendar: Calendar) -> Floats:
    """Each row's Black-Scholes volatility at its `forward`; NaN where its price has no usable one."""
    forward, strike, years = (quotes[name].to_numpy() for name in ("forward", "strike", "years"))
    sign = np.where(quotes["type"] == "call", 1.0, -1.0)
    value = quotes["price"].to_numpy() * np.exp(calendar.rate * years)
    with np.errstate(all="ignore"):
        spread = implied_spread(value, forward, strike, sign)
        vols = spread / np.sqrt(years)
        time_value = value - np.maximum(sign * (forward - strike), 0.0)
        within_the_spread = time_value < (quotes["ask"] - quotes["bid"]).to_numpy() / 2
        usable = (np.abs(d1(forward, strike, spread)) < USABLE_DISTANCE) & ~within_the_spread
    return np.where(usable & (vols > USABLE_VOLS[0]) & (vols < USABLE_VOLS[1]), vols, np.nan)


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
