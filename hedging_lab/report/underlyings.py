"""Each underlying's hedge in the report: a table, and pictures."""

from typing import Any

from matplotlib.figure import Figure

from hedging_env.basics.arrays import Floats
from hedging_env.basics.digits import decimals, figure, fixed
from hedging_env.basics.display import Table
from hedging_env.parts.underlyings.market import FEW
from hedging_lab.report.plots import canvas, with_legend

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")
DASHES = ("-", (0, (6, 1.5)), (0, (3, 1)), (0, (5, 1, 1, 1)), (0, (8, 3)), (0, (2, 2)))


def table(rows: list[dict[str, Any]]) -> Table:
    cells = [["underlying", "market", "spot", "vol", "first delta", "first shares", "their value", "mean value held"]]
    cash = max(decimals(max(abs(row.get("mean_worth", 0.0)) for row in rows) or 1.0, 3), 0)
    for row in rows:
        places = max(decimals(max(abs(row["delta"]), abs(row.get("shares", 0.0))) or 1.0, 3), 0)
        held = ["not traded", "", ""]
        if "shares" in row:
            held = [fixed(row["shares"], places), fixed(row["worth"], cash), fixed(row["mean_worth"], cash)]
        about = [row["name"], row["market"], f"{row['spot']:,.6g}", figure(row["vol"], ".3g")]
        cells.append([*about, fixed(row["delta"], places), *held])
    return Table(cells, n_words=2)


def _look(name: str, names: list[str]) -> dict[str, Any]:
    """An underlying looks the same in every figure."""
    place = names.index(name) % len(COLOURS)
    return {"color": COLOURS[place], "linestyle": DASHES[place], "label": name, "linewidth": 1.6}


def paths(days: Floats, rows: list[dict[str, Any]]) -> Figure:
    figure, axes = canvas("One path", "day", "price over its spot", (4.2, 3.2))
    names = [row["name"] for row in rows]
    for row in rows[FEW:]:
        axes.plot(days, row["path"], color="#BBBBBB", linewidth=0.5)
    for row in rows[:FEW]:
        axes.plot(days, row["path"], **_look(row["name"], names))
    return with_legend(figure)


def response(found: dict[str, Any], names: list[str]) -> Figure:
    title = f"Day {found['day']:g}, as {found['name']:.24} moves"
    figure, axes = canvas(title, "its price", "value of the shares held", (4.2, 3.4))
    axes.axhline(0.0, color="#999999", linewidth=0.6)  # so that a hedge that hardly moves looks flat
    for name, curves in found["curves"].items():
        axes.plot(found["price"], curves["held"], **(look := _look(name, names)))
        axes.plot(found["price"], curves["delta"], ":", color=look["color"], linewidth=1.0)
    axes.locator_params(axis="x", nbins=5)
    return with_legend(figure)
