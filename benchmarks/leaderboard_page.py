"""The leaderboard's tables and picture, from its runs."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.pages import DOCS, publish
from benchmarks.studies import SEED_COLUMNS, gap, labelled
from hedging_lab.report import plots

PAGE = "leaderboard.md"
COLOURS = ("#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#332288", "#882255")
MARKERS = "osD^vPX*h"


def _table(runs: pd.DataFrame) -> list[list[str]]:
    """At the full budget, from the best to the worst."""
    lines = []
    for problem, all_runs in runs.groupby("problem", sort=False):
        full, rows = all_runs[all_runs["budget"].fillna(1) == 1], []
        for row in full.groupby("row")["ratio"].median().sort_values().index:
            own = full[full["row"] == row].sort_values("seed")
            margin = f"{((own['high'] - own['low']) / 2).max():.1%}"
            if own["seed"].isna().all():
                rows.append([f"*{row}*", *[gap(own["ratio"].item())] * len(SEED_COLUMNS), margin, "", ""])
            else:
                work = f"{own['steps'].median() / 1e6:.1f}", f"{own['seconds'].median():.0f}"
                rows.append([row, *map(gap, own["ratio"]), margin, *work])
        lines += labelled(str(problem), rows)
    return lines


def _picture(runs: pd.DataFrame, rows: Sequence[str]) -> Figure:
    """A line joins each budget's medians, and a bar spans its seeds."""
    problems = runs["problem"].unique()
    figure = Figure((11, 6.8), layout="constrained")
    grid = figure.subplots(2, len(problems), sharey=True, sharex="row")
    for column, problem in zip(grid.T, problems, strict=True):
        own = runs[runs["problem"] == problem].assign(gap=lambda table: 100 * (table["ratio"] - 1))
        for axes, x, label in zip(column, ("steps", "seconds"), ("steps of the environment", "seconds"), strict=True):
            for row, colour, marker in zip(rows, cycle(COLOURS), cycle(MARKERS)):
                by_budget = own[own["row"] == row].groupby("budget")
                middle, gaps = by_budget["gap"].median(), by_budget["gap"]
                spans = [middle - gaps.min(), gaps.max() - middle]
                axes.errorbar(by_budget[x].median(), middle, spans, color=colour, marker=marker, label=row, capsize=2)
            axes.axhline(own[own["row"] == "delta"]["gap"].item(), color="#777777", linestyle="--", label="delta")
            title = f"{problem}\nagainst {own['reference'].iloc[0]}" if axes is column[0] else ""
            plots.dressed(axes, title, label, "MSHE above the reference's" if problem == problems[0] else "")
            axes.set(xscale="log")
            axes.xaxis.set_minor_formatter(NullFormatter())
    grid[0, 0].set_yscale("symlog", linthresh=1, linscale=0.5)
    grid[0, 0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}%"))
    grid[0, 0].set_ylim(bottom=min(0, 100 * (runs["ratio"].min() - 1)) - 0.2)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
    return figure


def _tuning(chosen: dict[tuple[str, str], dict[str, Any]]) -> list[list[str]]:
    lines = []
    for (problem, row), settings in chosen.items():
        rest = dict(settings)
        reward, weight = rest.pop("reward"), rest.pop("mean_weight")
        reward = f"w = {weight}" if reward == "mean-variance" else reward
        shared = [rest.pop(name) for name in ("gamma", "learning_rate", "activation", "width")]
        others = ", ".join(f"{name} {value}" for name, value in rest.items() if name != "normalise_observations")
        scaled = "yes" if rest["normalise_observations"] else "no"
        lines.append([row, problem, reward, *shared, scaled, others])
    return lines


def publish_all(runs: pd.DataFrame, rows: Sequence[str], chosen: dict[tuple[str, str], dict[str, Any]]) -> None:
    publish(
        PAGE, "leaderboard", ["problem", "agent", *SEED_COLUMNS, "95% margin", "million steps", "seconds"], _table(runs)
    )
    header = ["peer", "problem", "reward", "gamma", "rate", "activation", "width", "scaled inputs", "others"]
    publish(PAGE, "tuning", header, _tuning(chosen))
    plots.save(_picture(runs, rows), DOCS / "images" / "leaderboard.png", dpi=100)
