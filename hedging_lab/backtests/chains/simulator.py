"""What the simulator takes from a chain: each day's return and surface, and how listed contracts miss wanted ones."""

import numpy as np
import pandas as pd

from hedging_env.basics.surface import Surface
from hedging_env.data.price_files.quotes import history_of, known_vols
from hedging_env.parts.markets.history import QUOTE_LIMITS, History, Surfaces
from hedging_lab.backtests.chains.daily import DailyQuotes
from hedging_lab.backtests.chains.hedges import misses
from hedging_lab.backtests.windows import Windows

DIGITS = 6
"""Of the factors, which a checkpoint holds as text."""


def _half_spread(windows: Windows) -> tuple[float, float]:
    from scipy.optimize import nnls

    paying = [windows.listed[each.prefix] for each in windows.problem.held_options if each.pays_the_spread]
    if not paying:
        return 0.0, 0.0
    price, half = np.hstack([np.array([each.price, each.half_spread])[:, each.is_open > 0] for each in paying])
    least, share = nnls(np.column_stack([np.full_like(price, windows.problem.market.spot), price]), half)[0].tolist()
    return least, share


def fitted_history(daily: DailyQuotes, windows: Windows) -> History:
    """On the dates that the windows span. Days are counted on those alone, so that no later date can change it."""
    calendar, first, last = windows.problem.calendar, str(windows.first), str(windows.last)
    prices = None if daily.prices is None else daily.prices[first:last]
    past = DailyQuotes(daily.chain[daily.chain["date"].between(first, last)], prices, daily.implied_carry)
    closes, surfaces = past.underlying.without_splits, past.market(windows.problem).surfaces
    levels = pd.Series(np.exp(surfaces["level"]).clip(*QUOTE_LIMITS).to_numpy(), closes.index[surfaces.index])
    history = history_of(closes, "implied", levels, calendar.days_per_year)
    known = known_vols(closes, "implied", levels, calendar.days_per_year)
    assert known is not None
    factors = surfaces.reindex(np.flatnonzero(known.notna()[:-1]), method="ffill")[list(Surface._fields)].to_numpy()
    fitted = Surfaces(
        factors=factors.round(DIGITS).tolist(),
        error=surfaces["error"].median(),
        misses=misses(windows.listed, windows.problem).round(DIGITS).tolist() if windows.listed else (),
        half_spread=_half_spread(windows),
    )
    # The rule is fitted on the last life too, even if its last days have no usable quote.
    return history.replace(surfaces=fitted, first=windows.first, last=windows.last)
