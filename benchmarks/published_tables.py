"""The docs' tables beside other papers' figures."""

from argparse import Namespace

import numpy as np

from benchmarks.pages import publish
from benchmarks.studies import SEED_COLUMNS, cases, labelled, study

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


BLIND_COLUMNS = [f"without wealth, {seed}" for seed in SEED_COLUMNS]


def _totals(gains: list[np.ndarray], n_blank: int) -> list[list[object]]:
    blank = [""] * n_blank
    return [
        [f"cells below theirs, of {len(gains)}", *blank, *np.sum(np.array(gains) > 0, axis=0)],
        ["mean gain", *blank, *(f"{gain:.1%}" for gain in np.mean(gains, axis=0))],
    ]


def cao(arguments: Namespace) -> None:
    table, rows, gains = study(arguments.out, "cao"), [], []
    for column, market in enumerate(("Black-Scholes", "SABR")):
        cells = []
        for case in cases(table, market):
            mean, spread = map(float, CAO[case.label].split()[column].split("/"))
            objectives = np.concatenate([case.of(name)["objective"] for name in (case.best, BLIND, "dtsoc")])
            theirs, ours = mean + 1.5 * spread, 100 * objectives / case.first("delta")["premium"]
            gains.append(1 - ours / theirs)
            cells.append([case.label, *(f"{each:.1f}" for each in (theirs, *ours))])
        rows += labelled(market, cells)
    header = ["market", "option, rebalancing", "their agent", "best rule", *BLIND_COLUMNS, "with wealth, seed 0"]
    publish("published.md", "cao", header, [*rows, *_totals(gains, 2)])


def buehler(arguments: Namespace) -> None:
    rows = []
    for case in cases(study(arguments.out, "buehler")):
        column = "mshe" if case.label == "MSHE" else "indifference_price"
        about = [case.label, f"{BUEHLER[case.label]:.2f}", case.best, f"{case.first(case.best)[column]:.3f}"]
        for name, label in ((BLIND, "no"), ("dtsoc", "yes")):
            error = f"{case.of(name)['objective_se'].max():.3f}"
            rows.append([*about, label, *case.by_seed(name, column, "{:.3f}".format), error])
            about = [""] * len(about)
    header = ["figure", "published", "best rule", "its figure", "DTSOC sees wealth", *SEED_COLUMNS, "standard error"]
    publish("published.md", "buehler", header, rows)


def gamma_vega(arguments: Namespace) -> None:
    table, ours, rebuilt, gains = study(arguments.out, "gamma-vega"), [], [], []
    for by_sd, by_cvar in zip(cases(table, "mean and deviation"), cases(table, "CVaR"), strict=True):
        measures = (("mean + 1.645 sd", by_sd, "objective"), ("VaR", by_sd, "var95"), ("CVaR", by_cvar, "cvar95"))
        cells, rules = [], []
        for (measure, case, column), their_rule, theirs in zip(measures, *GAMMA_VEGA[by_sd.label], strict=True):
            figures = np.concatenate([case.of(name)[column] for name in (case.best, BLIND, "dtsoc")])
            gains.append(1 - figures / theirs)
            rlqh = f"{case.first('rl-qh')[column]:.2f}" if column == "objective" else ""
            cells.append([measure, *(f"{each:.2f}" for each in (theirs, *figures)), rlqh])
            rules.append([measure, f"{their_rule:.2f}", f"{case.first('delta-gamma')[column]:.2f}"])
        ours += labelled(by_sd.label.removeprefix("option cost "), cells)
        rebuilt += labelled(f"delta-gamma, {by_sd.label}", rules)
    alone = [
        [measure, f"{theirs:.2f}", f"{case.first('delta')[column]:.2f}"]
        for (measure, case, column), theirs in zip(measures, THEIR_DELTA, strict=True)
    ]
    publish("published.md", "rebuilt", ["rule", "figure", "published", "rebuilt"], rebuilt + labelled("delta", alone))
    header = [
        "option cost",
        "figure",
        "their agents",
        "best rule",
        *BLIND_COLUMNS,
        "with wealth, seed 0",
        "RL-QH, seed 0",
    ]
    publish("published.md", "gamma-vega", header, [*ours, *([*row, ""] for row in _totals(gains, 2))])


PARTS = {part.__name__: part for part in (cao, buehler, gamma_vega)}
