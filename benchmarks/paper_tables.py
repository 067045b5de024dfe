"""The docs' tables on Hientzsch's paper: its experiments, the ablations, and its open questions."""

import shutil
from argparse import Namespace
from collections.abc import Callable

from benchmarks.pages import DOCS, publish
from benchmarks.studies import SEED_COLUMNS, Case, cases, gap, labelled, study

HEDGERS = {"dtsoc (paper)": "paper's DTSOC", "rl-qh (paper)": "paper's RL-QH", "dtsoc": "DTSOC", "rl-qh": "RL-QH"}
REPEATED = ("days=30", "vol=0.2", "cost=0.001")
"""Each is the default cost again."""


def paper(arguments: Namespace) -> None:
    chosen = [case for case in cases(study(arguments.out, "paper")) if case.label not in REPEATED]
    rows = []
    for case in chosen:
        for at, (name, label) in enumerate(HEDGERS.items()):
            about = [case.label, f"{case.first(case.baseline)['mshe']:#.3g}"] if at == 0 else ["", ""]
            rows.append([*about, label, *case.by_seed(name, "mshe", "{:#.3g}".format)])
    publish("paper.md", "mshe", ["experiment", "baseline", "learner", *SEED_COLUMNS], rows)
    for column in ("mean", "std"):
        rows = [
            [case.label, *(f"{case.of(name)[column].median():z.2f}" for name in (case.baseline, *HEDGERS))]
            for case in chosen
        ]
        publish("paper.md", column, ["experiment", "baseline", *HEDGERS.values()], rows)
    for name in ("zero-cost", "default-cost", "maturity", "volatility", "cost", "sabr", "robustness"):
        shutil.copy(arguments.out / "figures" / f"{name}.png", DOCS / "images" / f"paper-{name}.png")


def _changes(case: Case, column: str, form: Callable[[float], str]) -> list[list[str]]:
    """A row for each learner, with its figure by seed and the number of seeds that learned nothing."""
    rows = []
    for name in case.learners:
        stuck = case.of(name)["warnings"].astype(str).str.contains("nothing was learned").sum()
        rows.append([name, *case.by_seed(name, column, form), str(stuck)])
    return rows


def ablation(arguments: Namespace) -> None:
    *presets, default = cases(study(arguments.out, "ablation"))
    header = ["change", *SEED_COLUMNS, "seeds that kept their start"]
    rows = [row for case in presets for row in labelled(case.label, _changes(case, "mshe", "{:#.3g}".format))]
    publish("paper.md", "ablation", ["recipe", *header], rows)
    publish("simulated.md", "ablation", header, _changes(default, "to_optimum", gap))


def questions(arguments: Namespace) -> None:
    tables: dict[str, list[list[str]]] = {}
    for case in cases(study(arguments.out, "open-questions")):
        rows = [[name, *case.by_seed(name, "to_best_classical", "{:.3f}".format)] for name in case.learners]
        baseline = "leland" if "Leland" in case.experiment else "bartlett"
        baseline_ratio = f"{case.first(baseline)['to_best_classical']:.3f}"
        about = [case.best, case.mshe(case.best), baseline_ratio]
        rows = [[*(about if at == 0 else [""] * 3), *row] for at, row in enumerate(rows)]
        tables.setdefault(case.experiment, []).extend(
            rows if case.label == case.experiment else labelled(case.label, rows)
        )
    for question, rows in tables.items():
        header = ["case", "best rule", "its MSHE", "Leland" if "Leland" in question else "Bartlett", "model"]
        publish("paper.md", question, [*header, *SEED_COLUMNS][-len(rows[0]) :], rows)


PARTS = {part.__name__: part for part in (paper, ablation, questions)}
