"""The fitted smiles, drawn against the quotes."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hedging_env.parts.markets import MarketModel
from hedging_lab.calibration.fit import fitted_vols
from hedging_lab.calibration.result import Calibration
from hedging_lab.report.plots import MODEL_COLOURS, dressed

MOST_PANELS, COLUMNS = 9, 3


def _draw_smile(axes: Axes, market: MarketModel, quotes: pd.DataFrame) -> None:
    first, strikes = quotes.iloc[0], np.linspace(quotes["strike"].min(), quotes["strike"].max(), 60)
    fitted = fitted_vols(
        market, np.full_like(strikes, first["forward"]), strikes, np.full_like(strikes, first["years"])
    )
    axes.plot(quotes["strike"], 100 * quotes["vol"], "o", color=MODEL_COLOURS[1], markersize=3, label="quotes")
    axes.plot(strikes, 100 * fitted, color=MODEL_COLOURS[0], linewidth=1.6, label=market.label)
    dressed(axes, f"{first['expiry']:%Y-%m-%d}, {first['days_left']} days", "strike", "implied volatility, %")


def smiles(result: Calibration) -> Figure:
    """A panel for each expiry, or if they are many, for some from the first to the last."""
    expiries = [quotes for _, quotes in result.quotes.groupby("expiry")]
    shown = np.unique(np.linspace(0, len(expiries) - 1, MOST_PANELS).round().astype(int))
    n_rows, n_columns = math.ceil(len(shown) / COLUMNS), min(len(shown), COLUMNS)
    width = max(3.7 * n_columns, 7.0)
    notes = [line for each in result.warnings for line in textwrap.wrap(f"Warning: {each}.", round(14 * width))]
    figure = Figure(figsize=(width, 2.8 * n_rows + 0.6 + 0.16 * len(notes)), layout="constrained")
    market = result.settings.problem.market
    for place, number in enumerate(shown, start=1):
        _draw_smile(figure.add_subplot(n_rows, n_columns, place), market, expiries[number])
    figure.axes[0].legend(frameon=False)
    some = f"; {len(shown)} of {len(expiries)} expiries" * (len(shown) < len(expiries))
    figure.suptitle(f"{market.label} on {result.date}: an error of {result.rmse:.2f} volatility points{some}")
    if notes:
        figure.supxlabel("\n".join(notes), fontsize=9, parse_math=False, x=0.01, horizontalalignment="left")
    return figure
