"""One frame of an episode."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import Calendar


def draw_episode(calendar: Calendar, prices: Floats, holdings: Floats, wealth: Floats) -> NDArray[np.uint8]:
    """A (480, 640, 3) picture of the episode so far. `holdings[i]` has what was held of each stock up to date i."""
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    panels = figure.subplots(3, sharex=True)
    days = calendar.grid[: len(prices)]
    panels[0].plot(days, prices, ".-", color="#0072B2")
    panels[1].step(days, holdings, where="pre", color="#D55E00" if holdings.shape[1] == 1 else None)
    panels[2].plot(days, wealth, ".-", color="#009E73")
    for panel, label in zip(panels, ("price", "holding", "wealth"), strict=True):
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    panels[2].set(xlim=(0, calendar.days), xlabel="day")
    figure.align_ylabels()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
