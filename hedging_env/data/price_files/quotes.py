"""The volatility known at each close of a price series, and the series as a market's history."""

import numpy as np
import pandas as pd

from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.parts.markets.history import TRAILING_MEMORY, History, trailing_vol

VOL_SOURCES = ("fixed", "trailing", "implied")

STALE_DAYS = 7
"""An implied volatility older than this no longer counts as known."""

MIN_HISTORY = 100

PERCENT_ABOVE = 3.0
"""An implied volatility above this is taken to be in percent, as VIX is."""


def known_vols(prices: pd.Series, source: str, implied: pd.Series | None, days_per_year: float) -> pd.Series | None:
    """By the dates of `prices`, NaN where none is known yet; None for "fixed". Nothing looks ahead."""
    if source not in VOL_SOURCES:
        raise unknown_name("vol_source", source, VOL_SOURCES)
    if (source == "implied") != (implied is not None):
        raise InputError("--implied-vol FILE and --vol-source implied go together; no other source takes a file")
    if source == "fixed":
        return None
    if implied is not None:
        # The first value sets the unit, so that no later one can change an earlier quote.
        fractions = implied / 100 if implied.iloc[0] > PERCENT_ABOVE else implied
        if fractions.max() > 5:
            raise InputError(
                f"the implied volatility on {fractions.idxmax():%Y-%m-%d} reads as {fractions.max():.0%}; "
                "the file must hold volatilities in one unit, as 20 or as 0.2"
            )
        return fractions.reindex(prices.index, method="ffill", tolerance=pd.Timedelta(days=STALE_DAYS))
    returns = np.diff(np.log(prices.to_numpy()))
    vols = np.full(len(prices), np.nan)
    if len(returns) >= TRAILING_MEMORY:
        start = float(np.mean(returns[:TRAILING_MEMORY] ** 2) * days_per_year) ** 0.5
        vols[TRAILING_MEMORY:] = trailing_vol(returns[TRAILING_MEMORY:], days_per_year, start)
    return pd.Series(vols, prices.index)


def history_of(
    prices: pd.Series, vol_source: str | None = None, implied_vol: pd.Series | None = None, days_per_year: float = 252
) -> History:
    """Return the `history` setting that resamples these prices, as in `Settings(history=history_of(prices))`.

    Args:
        prices: Daily closes, as `read_prices` gives them. Leave out the dates that you will test on.
        vol_source: With "trailing" or "implied", the paths carry that volatility too. By default it is "implied" if
            `implied_vol` is given, and else "fixed".
        implied_vol: A daily implied volatility, as `read_volatility` gives it.
        days_per_year: Trading days in a year.
    """
    source = vol_source or ("fixed" if implied_vol is None else "implied")
    if not (prices.index.is_monotonic_increasing and (prices > 0).all()):
        raise InputError("a history needs positive prices, oldest first, as read_prices gives them")
    vols = known_vols(prices, source, implied_vol, days_per_year)
    returns = np.diff(np.log(prices.to_numpy()))
    usable = np.arange(len(returns)) if vols is None else np.flatnonzero(vols.notna().to_numpy()[:-1])
    if len(usable) < MIN_HISTORY:
        needs = "" if vols is None else f" with a known {source} volatility"
        raise InputError(f"the history has {len(usable)} daily returns{needs}; resampling needs {MIN_HISTORY}")
    return History(
        first=prices.index[usable[0]].date(),
        last=prices.index[usable[-1] + 1].date(),
        log_returns=returns[usable].tolist(),
        vol_source=source,
        quotes=None if vols is None else vols.iloc[usable].tolist(),
    )
