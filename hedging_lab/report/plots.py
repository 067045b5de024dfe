"""Figures. Colours are from Okabe and Ito's and Paul Tol's colour-blind-safe sets, and line styles differ too."""

import base64
import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from agents.rules.baselines import SUFFIX
from hedging_env.basics.arrays import Dates, Floats
from hedging_env.basics.files import PathLike, atomic_path
from hedging_lab.scoring.metrics import Outcome

MODEL_COLOURS = ("#0072B2", "#D55E00", "#56B4E9", "#CC79A7")
STYLES: dict[str, dict[str, Any]] = {
    "optimum": {"color": "#000000", "linestyle": ":"},
    "delta": {"color": "#E69F00", "linestyle": "--"},
    "bartlett": {"color": "#000000", "linestyle": "-."},
    "leland": {"color": "#777777", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "whalley-wilmott": {"color": "#009E73", "linestyle": (0, (6, 3))},
    "delta-gamma": {"color": "#332288", "linestyle": (0, (3, 1))},
    "delta-vega": {"color": "#882255", "linestyle": (0, (1, 3))},
    "delta-gamma-vega": {"color": "#999933", "linestyle": (0, (4, 1, 1, 1))},
    "min-variance": {"color": "#AA4499", "linestyle": (0, (4, 2, 1, 2))},
    "static": {"color": "#117733", "linestyle": (0, (7, 2, 2, 2))},
    "least-squares": {"color": "#661100", "linestyle": (0, (2, 1))},
    "unhedged": {"color": "#777777", "linestyle": "-"},
}
ERROR_LABEL = "hedging error at expiry (positive is a loss)"


class Picture(Figure):
    """A figure that a notebook shows whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        _render(self, buffer, format="png", dpi=100)
        return buffer.getvalue()


def style(name: str, models: Sequence[str]) -> dict[str, Any]:
    """A hedger looks the same in every figure."""
    if name not in models:
        rule = "whalley-wilmott" if name.endswith("-band") else name.removesuffix(SUFFIX)  # one band is drawn at most
        return STYLES[rule] | {"label": name, "linewidth": 1.4}
    index = list(models).index(name)
    dashes = ("-", (0, (8, 1.5)), (0, (2, 1)))[index // len(MODEL_COLOURS) % 3]
    return {"color": MODEL_COLOURS[index % len(MODEL_COLOURS)], "linestyle": dashes, "label": name, "linewidth": 1.9}


def dressed(axes: Axes, title: str, x: str, y: str) -> Axes:
    axes.set_title(title, loc="left", y=1.0, fontsize=11, parse_math=False)  # to find its place takes time
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    axes.locator_params(axis="y", steps=[1, 2, 5, 10])  # steps of 2.5 take a digit more, and push the label out
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    axes.yaxis.get_offset_text().set(x=-0.01, horizontalalignment="right", fontsize=8)
    return axes


def canvas(title: str, x: str, y: str, size: tuple[float, float] = (5.2, 3.6)) -> tuple[Figure, Axes]:
    figure = Picture(figsize=size)  # fixed margins: a layout engine would draw every figure twice
    figure.subplots_adjust(0.75 / size[0], 0.52 / size[1], 1 - 0.12 / size[0], 1 - 0.32 / size[1])
    return figure, dressed(figure.subplots(), title, x, y)


def _add_legend(axes: Axes) -> None:
    """Labels are users' file names: "$" must not start mathematics, nor "_" hide one."""
    artists = (*axes.lines, *axes.collections)
    drawn = [each for each in artists if not str(each.get_label()).startswith("_child")]
    legend = axes.legend(drawn, ["x"] * len(drawn), fontsize=8.5, frameon=False)
    for text, artist in zip(legend.get_texts(), drawn, strict=True):
        label = str(artist.get_label())
        text.set(text=label if len(label) < 32 else label[:30] + "…", parse_math=False)


def with_legend(figure: Figure) -> Figure:
    for axes in figure.axes:
        _add_legend(axes)
    return figure


def with_warnings(figure: Figure, messages: Sequence[str]) -> Figure:
    """Made taller, with the warnings at its foot."""
    width, height = figure.get_size_inches()
    lines = [line for each in messages for line in textwrap.wrap(f"Warning: {each}.", round(14 * width))]
    if lines:
        figure.set_size_inches(width, height + 0.16 * len(lines))
        figure.set_layout_engine("constrained")
        figure.supxlabel("\n".join(lines), fontsize=9, parse_math=False, x=0.01, horizontalalignment="left")
    return figure


def _render(figure: Figure, target: Any, **options: Any) -> None:
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, **options)


def save(figure: Figure, path: PathLike, dpi: int = 130) -> None:
    with atomic_path(path) as scratch:
        _render(figure, scratch, dpi=dpi)


def data_uri(figure: Figure) -> str:
    """The figure as an image that a page can hold without a request."""
    buffer = io.BytesIO()
    _render(figure, buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _hedged(outcomes: Mapping[str, Outcome]) -> dict[str, Floats]:
    """Not hedging is so much worse that it would flatten the rest, unless it is all there is to compare."""
    return {name: each.errors for name, each in outcomes.items() if name != "unhedged" or "delta" not in outcomes}


def draw_histogram(axes: Axes, outcomes: Mapping[str, Outcome], models: Sequence[str]) -> None:
    samples = _hedged(outcomes)
    ends = np.array([np.quantile(errors, [0.002, 0.998]) for errors in samples.values()])
    n_bins = int(np.clip(len(next(iter(samples.values()))) ** 0.5, 10, 90))
    edges = np.linspace(ends.min() - 1e-9, ends.max() + 1e-9, n_bins + 1)
    for name, errors in samples.items():
        density = np.histogram(errors, edges)[0] / len(errors) / (edges[1] - edges[0])
        look = style(name, models)
        axes.plot((edges[1:] + edges[:-1]) / 2, density, drawstyle="steps-mid" if name in models else "default", **look)
        if name in models:
            axes.stairs(density, edges, fill=True, alpha=0.12, color=look["color"])
    axes.set_ylim(bottom=0)


def histogram(outcomes: Mapping[str, Outcome], models: Sequence[str], title: str = "Hedging errors") -> Figure:
    """The paper's overlaid histogram."""
    figure, axes = canvas(title, ERROR_LABEL, "density")
    draw_histogram(axes, outcomes, models)
    return with_legend(figure)


def histogram_on(axes: Axes, outcomes: Mapping[str, Outcome], models: Sequence[str]) -> Figure:
    """The same on a user's axes."""
    draw_histogram(dressed(axes, "Hedging errors", ERROR_LABEL, "density"), outcomes, models)
    _add_legend(axes)
    return axes.figure.figure


def loss_tail(outcomes: Mapping[str, Outcome], models: Sequence[str]) -> Figure:
    figure, axes = canvas("The loss tail", "loss", "chance of a greater loss")
    for name, errors in _hedged(outcomes).items():
        chances = np.geomspace(0.5, min(max(10 / len(errors), 1e-4), 0.1), 80)
        axes.semilogy(np.quantile(errors, 1 - chances), chances, **style(name, models))
    axes.set_ylim(min(axes.get_ylim()[0], 0.01), 1)
    return with_legend(figure)


def learning_curve(name: str, training: dict[str, Any], models: Sequence[str], *, with_delta: bool) -> Figure:
    """With no formula, training measures itself against not hedging, which would flatten the curve."""
    figure, axes = canvas("Learning curve", "update", "MSHE on validation paths")
    updates, mshe = zip(*((point["update"], point["mshe"]) for point in training["curve"]), strict=True)
    axes.plot(updates, mshe, marker="o", markersize=3, **style(name, models))
    if with_delta:
        axes.axhline(training["baseline_mshe"], **style("delta", models))
    if max(mshe) > 8 * min(mshe):
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())  # powers would crowd the label
    return with_legend(figure)


def policy(name: str, day: dict[str, Any], models: Sequence[str], *, less_delta: bool = False) -> Figure:
    """A narrow band shows only once delta is subtracted."""
    title = f"Day {day['day']:g}, less delta" if less_delta else f"Policy on day {day['day']:g}"
    figure, axes = canvas(title, "price", "shares held less delta" if less_delta else "shares held", (4.2, 3.4))
    look, price, zero = style(name, models), day["price"], day["others"]["delta"]["holding"] if less_delta else 0.0
    axes.plot(price, day["holding"] - zero, **look)
    band = {"color": look["color"], "alpha": 0.2, "linewidth": 0, "label": "no-trade band"}
    axes.fill_between(price, day["lower"] - zero, day["upper"] - zero, **band)
    for other, curves in day["others"].items():
        if other == "optimum":
            edges = np.concatenate([curves["lower"] - zero, [np.nan], curves["upper"] - zero])
            axes.plot([*price, np.nan, *price], edges, **style(other, models) | {"label": "optimum's band"})
        else:
            axes.plot(price, curves["holding"] - zero, **style(other, models))
    return with_legend(figure)


def sample_path(name: str, path: dict[str, Any], models: Sequence[str]) -> list[Figure]:
    prices, above = canvas("One path, with the trades", "day", "price")
    above.plot(path["day"], path["price"], color="#444444", linewidth=1.2, label="price")
    trades = np.diff(path["holding"], prepend=0.0, append=0.0)
    for chosen, marker, colour, label in (
        (trades > 1e-9, "^", "#0072B2", "buys"),
        (trades < -1e-9, "v", "#D55E00", "sells"),
    ):
        sizes = 12 + 110 * np.abs(trades[chosen]) / (np.abs(trades).max() or 1)
        above.scatter(path["day"][chosen], path["price"][chosen], sizes, colour, marker=marker, label=label, zorder=3)
    holdings, below = canvas("Holdings on that path", "day", "shares held")
    for hedger, held in {name: path["holding"], **path["others"]}.items():
        below.step(path["day"], [*held, held[-1]], where="post", **style(hedger, models))
    return [with_legend(prices), with_legend(holdings)]


def instrument(name: str, held: dict[str, Any], models: Sequence[str]) -> Figure:
    figure, axes = canvas(
        held["label"] if held["underlying"] else held["label"].capitalize(),
        "day",
        "bought" if held["fresh"] else "held",
        (4.2, 3.2),
    )
    look = style(name, models)
    figure.subplots_adjust(left=0.21)  # shares of an index are small fractions
    axes.step(held["day"], held["holding"], where="post", **look | {"label": "on that path"})
    spread = {"color": look["color"], "alpha": 0.15, "linewidth": 0, "label": "nine paths in ten"}
    axes.fill_between(held["day"], held["low"], held["high"], step="post", **spread)
    return with_legend(figure)


def greek(name: str, sizes: dict[str, Floats]) -> Figure:
    figure, axes = canvas(f"The book's {name}", "day", "mean absolute value", (4.2, 3.2))
    axes.plot(sizes["day"], sizes["before"], "--", color="#000000", label="before hedging")
    axes.plot(sizes["day"], sizes["after"], color="#0072B2", label="after hedging")
    axes.set_ylim(bottom=0)
    return with_legend(figure)


def critics(moments: dict[str, Floats]) -> list[Figure]:
    figures = []
    for key, title in (
        ("q", "Q: mean of the return to come"),
        ("k", "K: its second moment"),
        ("mshe", "W² + 2WQ + K: the MSHE"),
    ):
        figure, axes = canvas(title, "step", "mean over paths", (4.2, 3.2))
        axes.plot(moments[key], color="#0072B2", label="critics")
        axes.plot(moments["realised_" + key], "--", color="#000000", label="realised")
        if key == "mshe":
            axes.set_ylim(min(0, moments[key].min()), 1.3 * max(moments[key].max(), moments["realised_mshe"].max()))
        figures.append(with_legend(figure))
    return figures


def errors_over_time(dates: Dates, errors: Mapping[str, Floats], models: Sequence[str]) -> Figure:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    figure, axes = canvas("Error over time", "first day of the window", "hedging error")
    for name, values in errors.items():
        axes.plot(
            dates, values, **style(name, models) | {"linewidth": 0.8, "linestyle": "-" if name in models else "--"}
        )
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    return with_legend(figure)
