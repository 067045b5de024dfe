"""The docs' tables on Hientzsch's paper: its experiments, the ablations, and its open questions."""

import shutil
from argparse import Namespace

from benchmarks.pages import DOCS, publish
from benchmarks.studies import SEED_COLUMNS, cases, labelled, study
from hedging_env.basics.digits import rounded

HEDGERS = {"dtsoc (paper)": "paper's DTSOC", "rl-qh (paper)": "paper's RL-QH", "dtsoc": "DTSOC", "rl-qh": "RL-QH"}
REPEATED = ("days=30", "vol=0.2", "cost=0.001")
"""Each is the default cost again."""


def paper(arguments: Namespace) -> None:
    chosen = [case for case in cases(study(arguments.out, "paper")) if case.label not in REPEATED]
    for column, form in (("mshe", "#.3g"), ("mean", "z.2f"), ("std", ".2f")):
        rows = [
            [case.label, *(format(case.first(name)[column], form) for name in (case.baseline, *HEDGERS))]
            for case in chosen
        ]
        publish("paper.md", column, ["experiment", "baseline", *HEDGERS.values()], rows)
    (default,) = (case for case in chosen if case.label == "default cost")
    rows = [[label, *default.by_seed(name, "mshe", "{:.3f}".format)] for name, label in HEDGERS.items()]
    publish("paper.md", "seeds", ["hedger", *SEED_COLUMNS], rows)
    for name in ("zero-cost", "default-cost", "maturity", "volatility", "cost", "sabr", "robustness"):
        shutil.copy(arguments.out / "figures" / f"{name}.png", DOCS / "images" / f"paper-{name}.png")


def ablation(arguments: Namespace) -> None:
    *presets, default = cases(study(arguments.out, "ablation"))
    rows = []
    for case in presets:
        changes = []
        for name in case.learners:
            row = case.first(name)
            learned = "no" if "nothing was learned" in str(row["warnings"]) else "yes"
            changes.append([name, case.mshe(name), rounded(row["downside"], 3), f"{row['mean']:z.3f}", learned])
        rows += labelled(case.label, changes)
    publish("paper.md", "ablation", ["recipe", "change", "MSHE", "downside", "mean", "learned anything"], rows)
    rows = []
    for name in default.learners:
        stuck = default.of(name)["warnings"].astype(str).str.contains("nothing was learned").sum()
        rows.append([name, *default.by_seed(name, "to_optimum", lambda ratio: f"{ratio - 1:+.1%}"), stuck])
    publish("simulated.md", "ablation", ["change", *SEED_COLUMNS, "seeds that kept their start"], rows)


def questions(arguments: Namespace) -> None:
    tables: dict[str, list[list[str]]] = {}
    for case in cases(study(arguments.out, "open-questions")):
        rows = [[name, *case.by_seed(name, "to_best_classical", "{:.3f}".format)] for name in case.learners]
        rival = "leland" if "Leland" in case.experiment else "bartlett"
        rival_ratio = f"{case.first(rival)['to_best_classical']:.3f}"
        about = [case.best, case.mshe(case.best), rival_ratio]
        rows = [[*(about if at == 0 else [""] * 3), *row] for at, row in enumerate(rows)]
        tables.setdefault(case.experiment, []).extend(
            rows if case.label == case.experiment else labelled(case.label, rows)
        )
    for question, rows in tables.items():
        header = ["case", "best rule", "its MSHE", "Leland" if "Leland" in question else "Bartlett", "model"]
        publish("paper.md", question, [*header, *SEED_COLUMNS][-len(rows[0]) :], rows)


PARTS = {part.__name__: part for part in (paper, ablation, questions)}
