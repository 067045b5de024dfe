"""A study's results: the tidy CSV, a figure for each experiment, and one page."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from agents.rules.least_squares import LeastSquares
from agents.rules.static import Static
from agents.storage.checkpoint import library_versions
from hedging_env.basics.display import Table
from hedging_env.basics.files import write_text
from hedging_env.basics.uncertainty import Uncertainty
from hedging_lab.report import plots
from hedging_lab.report.output import write_csv
from hedging_lab.report.page import images, render
from hedging_lab.report.tables import downsides, estimates, gaps, table_of, with_errors, with_intervals
from hedging_lab.scoring.metrics import Outcome, baseline_of, best_classical, score
from hedging_lab.studies.spec import Case, Study
from hedging_lab.studies.store import Result, load_result

SETTING_COLUMNS = ("market", "payoff", "days", "rebalance_days", "vol", "strike")
MAX_PANELS = 16
EARLIER_RECIPE = "an earlier release trained this model, by its own recipe; a new --out trains it by today's recipe"


def _missing_baselines(case: Case, classical: Result) -> Iterator[str]:
    """A cell that an earlier release scored may lack a baseline."""
    for name, rule in (("static", Static), ("least-squares", LeastSquares)):
        if rule.applies(case.settings.problem) and name not in classical.outcomes:
            yield f"an earlier release scored these classical hedgers, so {name} is missing; a new --out adds it"


def _score_case(case: Case, cells: Path) -> tuple[list[dict[str, Any]], dict[str, Outcome]]:
    """A row for each hedger and seed, and the outcomes to draw: each learner's first seed."""
    classical = load_result(cells, case.entries[0].cell)
    if classical is None:
        return [], {}
    objective = case.settings.problem.objective
    runs: dict[str, tuple[str, int | None, Result]] = {name: (name, None, classical) for name in classical.outcomes}
    outcomes = dict(classical.outcomes)
    drawn: dict[str, Outcome] = {}
    for hedger, seed, cell in case.entries[1:]:
        if (result := load_result(cells, cell)) is not None:
            runs[cell.key + hedger] = (hedger, seed, result)
            outcomes[cell.key + hedger] = result.outcomes["model"]
            drawn.setdefault(hedger, result.outcomes["model"])
    named = case.settings.to_json(brief=True)
    common = {key: named[key] for key in SETTING_COLUMNS} | {
        "cost_rate": case.settings.problem.cost,
        "objective_name": named["objective"],
    }
    common |= {
        "premium": classical.premium,
        "baseline": baseline_of(outcomes),
        "best_classical": best_classical(outcomes, objective),
    }
    rows, missing = [], list(_missing_baselines(case, classical))
    for key, figures in score(outcomes, objective, classical.premium, Uncertainty()).items():
        hedger, seed, result = runs[key]
        run = {"hedger": hedger, "seed": seed, "train_seconds": result.train_seconds}
        found = [*case.ignored, *result.warnings, *(missing if result is classical else ())]
        messages = {"warnings": "; ".join(dict.fromkeys(found)), "earlier_recipe": result.earlier_recipe}
        rows.append({"experiment": case.experiment.name, "case": case.label, **run, **common, **figures, **messages})
    shown = (common["baseline"], common["best_classical"], "optimum")
    return rows, drawn | {name: outcomes[name] for name in shown if name in outcomes}


def _is_leading(row: dict[str, Any]) -> bool:
    return row["seed"] is not None or row["hedger"] in (row["baseline"], row["best_classical"], "optimum")


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Of one case, with the learners first."""
    rows = sorted(rows, key=lambda row: (row["seed"] is None, not _is_leading(row)))
    blank = [""] * len(rows)
    return {
        "case": [rows[0]["case"], *blank[1:]],
        "hedger": [row["hedger"] for row in rows],
        "seed": ["" if row["seed"] is None else str(row["seed"]) for row in rows],
        "MSHE ± s.e.": with_errors(rows, "mshe"),
        "downside": downsides(rows),
        "mean": estimates(rows, "mean"),
        "std": estimates(rows, "std", "mean_se"),
        "ratio to baseline": with_intervals(rows, "ratio"),
        "to best classical": with_intervals(rows, "to_best_classical"),
        "above optimum": gaps(rows, "to_optimum") if "to_optimum" in rows[0] else blank,
        "objective": blank if rows[0]["objective"] == rows[0]["mshe"] else with_errors(rows, "objective"),
    }


def _table(rows: list[dict[str, Any]]) -> Table:
    cases = [_columns(list(group)) for _, group in groupby(rows, key=lambda row: row["case"])]
    columns = {name: [cell for case in cases for cell in case[name]] for name in cases[0]}
    return table_of({name: cells for name, cells in columns.items() if any(cells)}, n_words=2)


def _warnings(rows: list[dict[str, Any]]) -> list[str]:
    """Each warning once, with the places that it is about."""
    places: dict[str, dict[str, None]] = {}
    of_the_case = {(row["case"], row["warnings"]) for row in rows if row["seed"] is None}
    for row in rows:
        for text in filter(None, (row["warnings"], EARLIER_RECIPE * row["earlier_recipe"])):
            hedger = "" if (row["case"], text) in of_the_case else f" / {row['hedger']}"
            places.setdefault(text, {})[row["case"] + hedger] = None
    return [f"{', '.join(list(at)[:3])}{', and more' * (len(at) > 3)}: {text}" for text, at in places.items()]


def _panels(drawn: list[tuple[str, dict[str, Outcome]]], learners: list[str]) -> Figure:
    """The experiment's histograms side by side, as in the paper."""
    columns = min(len(drawn), 2 if len(drawn) <= 4 else 4)
    rows = math.ceil(len(drawn) / columns)
    sheet = Figure(figsize=(5.0 * columns, 3.2 * rows), layout="constrained")
    for index, (label, outcomes) in enumerate(drawn, 1):
        axes = plots.dressed(sheet.add_subplot(rows, columns, index), label, plots.ERROR_LABEL, "density")
        plots.draw_histogram(axes, outcomes, learners)
    return plots.with_legend(sheet)


def write_summary(
    study: Study, cases: list[Case], out: Path, failures: list[str], quick: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Write results.csv, figures/*.png and index.html from the finished cells. Returns the table and the warnings."""
    (out / "figures").mkdir(exist_ok=True)
    all_rows, sections = [], []
    stems: set[str] = set()
    for _, group in groupby(cases, key=lambda case: id(case.experiment)):
        rows = []
        drawn: list[tuple[str, dict[str, Outcome]]] = []
        for case in group:
            case_rows, outcomes = _score_case(case, out / "cells")
            rows += case_rows
            drawn += [(case.label, outcomes)] if outcomes and len(drawn) < MAX_PANELS else []
        if not rows:
            continue
        experiment, learners = case.experiment, [learner.label for learner in case.experiment.algos]
        stem = re.sub(r"[^\w]+", "-", experiment.name.lower()).strip("-")[:60]
        stems.add(stem := stem if stem and stem not in stems else f"{stem}-{len(stems) + 1}")
        plots.save(_panels(drawn, learners), out / "figures" / f"{stem}.png", dpi=90)
        histograms = images([plots.histogram(outcomes, learners, label) for label, outcomes in drawn])
        tables = {"leading": _table([*filter(_is_leading, rows)]), "everyone": _table(rows)}
        sections.append({"experiment": experiment, "images": histograms, **tables})
        all_rows += rows
    table = pd.DataFrame(all_rows).astype({"seed": "Int64"} if all_rows else {})
    write_csv(out / "results.csv", table)
    paths = cases[0].entries[0].cell.scoring["paths"]
    warnings = _warnings(all_rows)
    page = render(
        "study.html",
        study=study,
        sections=sections,
        failures=failures,
        warnings=warnings,
        quick=quick,
        paths=paths,
        versions=library_versions(),
    )
    write_text(out / "index.html", page)
    return table, warnings
