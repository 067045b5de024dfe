"""The docs' tables that come from the built-in studies."""

import shutil
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import DOCS, publish
from benchmarks.problems import TEST_SEED
from hedging_env.basics.files import write_text
from hedging_lab import cli
from hedging_lab.studies.spec import BUILT_IN

KEPT = ["experiment", "case", "hedger", "seed", "premium", "mshe", "mshe_se", "downside", "mean", "std", "cvar95"]
KEPT += ["objective", "objective_se", "to_best_classical", "to_best_classical_low", "to_best_classical_high"]
WIDE = ("open-questions", "products", "cao")
"""These are scored on fewer paths."""

PAPER = ("dtsoc (paper)", "rl-qh (paper)")
BLIND = "without wealth"
"""The learner in the published comparisons that, like their agents, does not see what it has gained so far."""

# Cao, Chen, Hull and Poulos (2020), Exhibits 3, 4, 6 and 7: their agent's mean / sd of the error in % of the
# premium, under Black-Scholes and under SABR.
CAO = {
    "1 month, 5 days": "60/54 56/57",
    "1 month, 3 days": "62/48 61/51",
    "1 month, 2 days": "73/41 62/52",
    "1 month, daily": "74/42 71/45",
    "3 months, 5 days": "44/38 42/43",
    "3 months, 3 days": "46/32 48/39",
    "3 months, 2 days": "50/29 54/34",
    "3 months, daily": "53/28 46/38",
}
# Buehler, Gonon, Teichmann and Wood (2019), section 5.
BUEHLER = {"MSHE": 0.20, "CVaR 50%": 1.94, "CVaR 99%": 3.49, "CVaR 99%, cost 0.01": 5.51}
# Cao and others (2023): mean + 1.645 sd, 95% VaR and 95% CVaR of delta, then by cost of delta-gamma and their agents.
THEIR_DELTA = (24.61, 24.29, 36.64)
GAMMA_VEGA = {
    "option cost 0.005": ((5.78, 5.78, 7.13), (5.44, 5.47, 6.78)),
    "option cost 0.01": ((9.93, 10.12, 11.55), (8.36, 8.63, 10.02)),
    "option cost 0.02": ((18.74, 19.11, 21.10), (12.73, 13.05, 15.37)),
}


def study(root: Path, name: str) -> pd.DataFrame:
    """All studies share one folder, and so the cells that they have in common."""
    source = root / f"{name}.toml"
    scoring = f"test_seed = {TEST_SEED}\n" + "paths = 50000\n" * (name in WIDE)
    write_text(source, scoring + (BUILT_IN / source.name).read_text(encoding="utf-8"))
    if cli.main(["study", str(source), "--out", str(root)]):
        raise SystemExit(f"the study {name} did not finish")
    table = pd.read_csv(root / "results.csv", dtype={"seed": "Int64"})
    write_text(DOCS / "tables" / f"{name}.csv", table[KEPT].to_csv(index=False, float_format="%.5g"))
    return table


def cases(table: pd.DataFrame, *experiments: str) -> list[tuple[str, pd.DataFrame]]:
    chosen = table[table["experiment"].isin(experiments)] if experiments else table
    groups = chosen.groupby(["experiment", "case"], sort=False)
    return [(rows["case"].iloc[0], rows.set_index("hedger")) for _, rows in groups]


def each_seed(rows: pd.DataFrame, hedger: str, column: str, form: str, less: float = 0.0) -> str:
    return ", ".join(format(value - less, form) for value in rows.loc[[hedger], column]) if hedger in rows.index else ""


def first(rows: pd.DataFrame, hedger: str) -> pd.Series:
    return rows.loc[[hedger]].iloc[0]


def figures(rows: pd.DataFrame, hedger: str) -> str:
    """MSHE ± s.e. / downside / mean, for the first seed."""
    row = first(rows, hedger)
    return f"{row['mshe']:#.4g} ± {row['mshe_se']:#.2g} / {row['downside']:#.3g} / {row['mean']:z.3f}"


def best_of(rows: pd.DataFrame) -> str:
    return rows["best_classical"].iloc[0]


def against_best(rows: pd.DataFrame, hedger: str) -> str:
    """The MSHE's ratio with its interval, and the downside's ratio."""
    row = first(rows, hedger)
    ratio = "{:.3f} ({:.3f} to {:.3f})".format(*(row["to_best_classical" + end] for end in ("", "_low", "_high")))
    return f"{ratio} / {row['downside_to_best_classical']:.3f}"


def accuracy(arguments: Namespace) -> None:
    rows = []
    for label, case in cases(study(arguments.out, "accuracy")):
        exact = "optimum" in case.index
        yardstick, column = ("optimum", "to_optimum") if exact else (best_of(case), "to_best_classical")
        gaps = [each_seed(case, name, column, "+z.1%", 1) for name in ("dtsoc", "rl-qh", best_of(case), "delta")]
        rows.append(
            [label, f"{yardstick} {figures(case, yardstick)}", *gaps[:2], f"{best_of(case)} {gaps[2]}", gaps[3]]
        )
    publish("results.md", "accuracy", ["problem", "yardstick", "DTSOC", "RL-QH", "best classical", "delta"], rows)


def paper(arguments: Namespace) -> None:
    table, rows = study(arguments.out, "paper"), []
    for label, case in cases(table):
        if label not in ("days=30", "vol=0.2", "cost=0.001"):  # the default cost again
            names = (case["baseline"].iloc[0], *PAPER)
            spreads = (f"{first(case, name)['mean']:z.2f}, {first(case, name)['std']:.2f}" for name in names)
            mshes = (each_seed(case, name, "mshe", "#.3g") for name in (*names, "dtsoc", "rl-qh"))
            rows.append([label, *mshes, " / ".join(spreads)])
    header = [
        "experiment",
        "baseline",
        "paper's DTSOC",
        "paper's RL-QH",
        "DTSOC",
        "RL-QH",
        "mean, sd of the first three",
    ]
    publish("paper.md", "experiments", header, rows)
    for name in ("zero-cost", "default-cost", "maturity", "volatility", "cost", "sabr", "robustness"):
        shutil.copy(arguments.out / "figures" / f"{name}.png", DOCS / "images" / f"paper-{name}.png")


def ablation(arguments: Namespace) -> None:
    rows = [
        [label if at == 0 else "", name, figures(case, name) + " (its start)" * ("nothing was" in str(row["warnings"]))]
        for label, case in cases(study(arguments.out, "ablation"))
        for at, (name, row) in enumerate(case[case["seed"].notna()].iterrows())
    ]
    publish("paper.md", "ablation", ["recipe", "change", "MSHE / downside / mean"], rows)


def questions(arguments: Namespace) -> None:
    rows = []
    for label, case in cases(study(arguments.out, "open-questions")):
        question, names = case["experiment"].iloc[0], [*case.index[case["seed"].notna()]]
        names += ["leland"] * ("Leland" in question) + ["bartlett"] * ("instruments" in question)
        ratios = "; ".join(f"{name} {case.loc[name, 'to_best_classical']:.3f}" for name in names)
        rows.append(
            [question, "" if label == question else label, f"{best_of(case)} {figures(case, best_of(case))}", ratios]
        )
    publish("paper.md", "questions", ["question", "case", "best classical", "MSHE over it"], rows)


def products(arguments: Namespace) -> None:
    rows = [
        [
            label,
            f"{best_of(case)} {figures(case, best_of(case))}",
            against_best(case, "dtsoc"),
            each_seed(case, "dtsoc", "mean", "z.3f"),
        ]
        for label, case in cases(study(arguments.out, "products"))
    ]
    publish("results.md", "products", ["problem", "best classical", "DTSOC over it: MSHE / downside", "its mean"], rows)


def cao(arguments: Namespace) -> None:
    table, rows, gains = study(arguments.out, "cao"), [], []
    for column, market in enumerate(("Black-Scholes", "SABR")):
        for at, (label, case) in enumerate(cases(table, market)):
            mean, spread = map(float, CAO[label].split()[column].split("/"))
            ours = 100 * case.loc[[best_of(case), BLIND, "dtsoc"], "objective"] / case["premium"].iloc[0]
            gains.append(1 - ours.to_numpy() / (mean + 1.5 * spread))
            rows.append([market * (at == 0), label, *(f"{each:.1f}" for each in (mean + 1.5 * spread, *ours))])
    rows.append(["both", "cells below theirs, of 16", "", *map(str, np.sum(np.array(gains) > 0, axis=0))])
    rows.append(["", "mean gain", "", *(f"{gain:.1%}" for gain in np.mean(gains, axis=0))])
    header = ["market", "option, rebalancing", "their agent", "best classical", f"DTSOC {BLIND}", "DTSOC"]
    publish("published.md", "cao", header, rows)


def buehler(arguments: Namespace) -> None:
    rows = []
    for label, case in cases(study(arguments.out, "buehler")):
        column = "mshe" if label == "MSHE" else "indifference_price"
        best = f"{best_of(case)} {each_seed(case, best_of(case), column, '.3f')}"
        ours = [each_seed(case, name, column, ".3f") for name in (BLIND, "dtsoc")]
        spent = first(case, "dtsoc")[["objective_se", "train_seconds"]]
        rows.append([label, f"{BUEHLER[label]:.2f}", best, *ours, *map(format, spent, (".3f", ".0f"))])
    header = ["figure", "published", "best classical", f"DTSOC {BLIND}", "DTSOC, three seeds", "standard error"]
    publish("published.md", "buehler", [*header, "seconds"], rows)


def gamma_vega(arguments: Namespace) -> None:
    table, rows, gains = study(arguments.out, "gamma-vega"), [], []
    for (label, by_sd), (_, by_cvar) in zip(cases(table, "mean and deviation"), cases(table, "CVaR"), strict=True):
        measures = (("mean + 1.645 sd", by_sd, "objective"), ("VaR", by_sd, "var95"), ("CVaR", by_cvar, "cvar95"))
        for at, (measure, case, column) in enumerate(measures):
            their_rule, their_agent = (each[at] for each in GAMMA_VEGA[label])
            rule, *ours = case.loc[["delta-gamma", best_of(case), BLIND, "dtsoc"], column]
            gains.append(1 - np.array(ours) / their_agent)
            cells = [f"{each:.2f}" for each in (their_rule, rule, their_agent, *ours)]
            rows.append([label * (at == 0), measure, *cells, each_seed(case, "rl-qh", column, ".2f") * (at == 0)])
    for at, (measure, case, column) in enumerate(measures):
        rules = (THEIR_DELTA[at], case.loc["delta", column])
        rows.append(["delta alone" * (at == 0), measure, *(f"{each:.2f}" for each in rules), *[""] * 5])
    rows.append(["all costs", "cells below theirs, of 9", "", "", "", *np.sum(np.array(gains) > 0, axis=0), ""])
    rows.append(["", "mean gain", "", "", "", *(f"{gain:.1%}" for gain in np.mean(gains, axis=0)), ""])
    header = ["", "figure", "their rule", "rebuilt", "their agents", "best classical", f"DTSOC {BLIND}"]
    publish("published.md", "gamma-vega", [*header, "DTSOC", "RL-QH"], rows)


PARTS = {part.__name__: part for part in (accuracy, paper, ablation, questions, products, cao, buehler, gamma_vega)}
