"""The fitted smiles, drawn against the quotes."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hedging_env.parts.markets.calibrated import Calibrated
from hedging_lab.report.plots import MODEL_COLOURS, Picture, dressed, with_warnings

MOST_PANELS, COLUMNS = 9, 3


def _draw_smile(axes: Axes, market: Calibrated, quotes: pd.DataFrame) -> None:
    first, strikes = quotes.iloc[0], np.linspace(quotes["strike"].min(), quotes["strike"].max(), 60)
    forward, years = (np.full_like(strikes, first[name]) for name in ("forward", "years"))
    fitted = market.implied_vols(forward, strikes, years)
    axes.plot(quotes["strike"], 100 * quotes["vol"], "o", color=MODEL_COLOURS[1], markersize=3, label="quotes")
    axes.plot(strikes, 100 * fitted, color=MODEL_COLOURS[0], linewidth=1.6, label=market.label)
    dressed(axes, f"{first['expiry']:%Y-%m-%d}, {first['days_left']} days", "strike", "implied volatility, %")


def smiles(market: Calibrated, quotes: pd.DataFrame, title: str, messages: list[str]) -> Figure:
    """A panel for each expiry, or if they are many, for some from the first to the last."""
    expiries = [rows for _, rows in quotes.groupby("expiry")]
    shown = np.unique(np.linspace(0, len(expiries) - 1, MOST_PANELS).round().astype(int))
    n_rows, n_columns = math.ceil(len(shown) / COLUMNS), min(len(shown), COLUMNS)
    figure = Picture(figsize=(max(3.7 * n_columns, 7.0), 2.8 * n_rows + 0.6), layout="constrained")
    for place, number in enumerate(shown, start=1):
        _draw_smile(figure.add_subplot(n_rows, n_columns, place), market, expiries[number])
    figure.axes[0].legend(frameon=False)
    some = f"; {len(shown)} of {len(expiries)} expiries" * (len(shown) < len(expiries))
    figure.suptitle(title + some)
    return with_warnings(figure, messages)
