"""The docs' calibrations and autocallable, on two days' S&P 500 chains whose files the user gives."""

import json
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.pages import DOCS, publish, ratio_of, remembered
from benchmarks.problems import FOR_A_CLIFF, TEST_SEED
from benchmarks.studies import SEEDS
from benchmarks.timing import ROOT, command
from hedging_env import read_chain
from hedging_env.basics.digits import rounded, with_error
from hedging_lab import calibrate
from hedging_lab.calibration.fit import KINDS

TERM_SHEET = DOCS.parent / "examples" / "autocallable.toml"
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in (FOR_A_CLIFF | {"updates": 240}).items()]
RECIPES = {"DTSOC": FLAGS, "DTSOC without wealth": (*FLAGS, "--no-wealth")}


def calibration(arguments: Namespace) -> None:
    if not (arguments.spx_2011 and arguments.spx_2023):
        return
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for chain in map(read_chain, (arguments.spx_2011, arguments.spx_2023)):
            fits = {market: calibrate(chain, market, calendar="weekdays") for market in KINDS}
            heston = fits["heston"]
            parameters = [f"{heston.values[name]:.3g}" for name in KINDS["heston"].searches]
            errors = [f"{fit.rmse:.2f}" for fit in fits.values()]
            rows.append([heston.date, f"{len(heston.quotes):,}", *errors, *parameters])
    header = ["date", "quotes", *(f"`{name}`" for name in KINDS), *KINDS["heston"].searches]
    publish("term-sheet.md", "calibration", header, rows)


def _autocallable(chain: Path, folder: Path) -> dict[str, Any]:
    folder.mkdir(exist_ok=True)
    market, scores = folder / "market.toml", folder / "scores.json"
    command(ROOT, "calibrate", "--chain", chain, "--calendar", "weekdays", "--out", market)
    models = []
    for name, flags in RECIPES.items():
        for seed in SEEDS:
            models.append(folder / f"{name}, seed {seed}.zip")
            words = ("--config", market, "--config", TERM_SHEET, "--seed", seed, "--out", models[-1], *flags)
            command(ROOT, "train", *words)
    command(ROOT, "evaluate", "--seed", TEST_SEED, "--model", *models, "--json", scores)
    return json.loads(scores.read_text(encoding="utf-8"))


def autocallable(arguments: Namespace) -> None:
    if not arguments.spx_2023:
        return
    run = partial(_autocallable, arguments.spx_2023.resolve(), arguments.out.resolve() / "autocallable")
    result, rows = remembered(arguments.out, "autocallable", run), []
    for name, scores in result["hedgers"].items():
        ratio = "best rule" if name == result["best_classical"] else ratio_of(scores, "to_best_classical")
        price = f"{result['price'][name]['total']:.1f}" if name in result["price"] else ""
        mshe, downside = with_error(scores["mshe"], scores["mshe_se"]), rounded(scores["downside"], 3)
        losses = "best rule" if name == result["best_classical"] else ratio_of(scores, "downside_to_best_classical")
        rows.append([name, mshe, ratio, downside, losses, f"{scores['cost']:.1f}", price])
    header = [
        "hedger",
        "MSHE",
        "over the best rule (95%)",
        "downside",
        "over the best rule (95%)",
        "cost",
        "price to quote",
    ]
    publish("term-sheet.md", "autocallable", header, rows)


PARTS = {part.__name__: part for part in (calibration, autocallable)}
