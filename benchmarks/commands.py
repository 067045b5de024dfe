"""What a user waits for, by the clock and with every core. One command runs at a time, and the two trees take turns.

The docs get today's figures, and the terminal each seed's ratio to the last release.
"""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import agents
from benchmarks.problems import TEST_SEED
from benchmarks.timing import ROOT, Cost, command
from benchmarks.waiting import SEEDS
from hedging_env.basics.parallel import on_threads
from hedging_env.paths.sampling import full_batches
from hedging_lab.scoring.outcomes import run_hedgers

EXAMPLES = ROOT / "examples"
ADVICE = "--price", 100, "--strike", 100, "--days-left", 20, "--holding", 0.5, "--wealth", 2.3
SCORED_PATHS = 200_000


def _configs(*files: Path) -> list[Any]:
    return [word for file in files for word in ("--config", file)]


def _fitted_market(folder: Path) -> Path:
    """Less the keys that the release lacks, which only a note's calendar dates need."""
    market = folder / "market.toml"
    command(ROOT, "calibrate", "--chain", folder / "index.csv", "--calendar", "weekdays", "--out", market)
    market.write_text(re.sub(r"(?m)^(today|calendar|fitted_days) .*", "", market.read_text("utf-8")), "utf-8")
    return market


def _fitted_pair(folder: Path) -> tuple[list[Any], list[Cost]]:
    """The configs of the worst-of phoenix, and what it took to fit them."""
    note, files = EXAMPLES / "worst-of.toml", [folder / f"{name}.toml" for name in ("tech", "small", "correlation")]
    flags = "--calendar", "weekdays", "--config", note
    fits = [("--chain", each.with_suffix(".csv"), "--name", each.stem.upper(), *flags) for each in files[:2]]
    fits.append(("--prices", folder / "indices.csv", "--since", "2019-01-01"))
    costs = [command(ROOT, "calibrate", *words, "--out", file) for words, file in zip(fits, files, strict=True)]
    return _configs(*files, note), costs


def _trained_and_reported(tree: Path, stem: Path, configs: list[Any], seed: int) -> tuple[Cost, Cost]:
    model, page, scores = (stem.with_suffix(each) for each in (".zip", ".html", ".json"))
    training = command(tree, "train", *configs, "--seed", seed, "--out", model)
    report = command(tree, "evaluate", "--model", model, "--seed", TEST_SEED, "--report", page, "--json", scores)
    own = json.loads(scores.read_text("utf-8"))["hedgers"][stem.name]
    times = f"train {training.elapsed:.1f} s, report {report.elapsed:.1f} s"
    print(f"{stem.name}: {times}, MSHE {own['mshe']:.5g} ± {own['mshe_se']:.2g}", flush=True)
    return training, report


def _row(label: str, runs: list[tuple[Cost, Cost]]) -> list[str]:
    seconds = (f"{np.median([each.elapsed for each in costs]):.1f}" for costs in zip(*runs, strict=True))
    return [label, *seconds, f"{max(each.megabytes for run in runs for each in run):,.0f}"]


def command_rows(folder: Path, release: Path) -> Iterator[list[str]]:
    subprocess.run([sys.executable, EXAMPLES / "chain" / "make_up.py"], cwd=folder, check=True)
    problems = {
        "the default call": [],
        "the worked book": _configs(EXAMPLES / "book.toml"),
        "the worked autocallable": _configs(_fitted_market(folder), EXAMPLES / "autocallable.toml"),
    }
    for tree in (release, ROOT):  # this compiles the kernels, and solves the optimum
        _trained_and_reported(tree, folder / f"first-{tree.name}", [], 0)
    for label, configs in problems.items():
        runs, totals = [], []
        for seed in SEEDS:
            stems = {tree: folder / f"{label.split()[-1]}-{seed}-{tree.name}" for tree in (release, ROOT)}
            then, today = (_trained_and_reported(tree, stem, configs, seed) for tree, stem in stems.items())
            runs.append(today)
            totals.append(sum(each.elapsed for each in then))
            report, both = today[1].elapsed / then[1].elapsed, sum(each.elapsed for each in today) / totals[-1]
            print(f"{label}, seed {seed}: the report takes {report:.2f} of the release's time, and both {both:.2f}")
        yield _row(label, runs)
    configs, fits = _fitted_pair(folder)
    runs = [_trained_and_reported(ROOT, folder / f"phoenix-{seed}", configs, seed) for seed in SEEDS]
    ratios = [sum(each.elapsed for each in (*fits, *run)) / np.median(totals) for run in runs]
    print(f"the phoenix, from its chains, over the release's autocallable: {np.round(ratios, 2)}")
    yield _row("the worst-of phoenix", runs)
    print(f"advise: {command(ROOT, 'advise', '--model', folder / f'first-{ROOT.name}.zip', *ADVICE).elapsed:.2f} s")


def thread_rows(folder: Path) -> Iterator[list[str]]:
    """Scoring alone, with the models that `command_rows` trained. Each time is the better of two."""
    for name in ("call", "book", "autocallable"):
        model, seconds = agents.load(folder / f"{name}-0-{ROOT.name}.zip"), {1: np.inf, 2: np.inf}
        hedgers = agents.classical_hedgers(model.settings, effort=0.1) | {"model": model}
        for count in (1, 2, 1, 2):
            started = time.perf_counter()
            with on_threads(count):
                run_hedgers(hedgers, full_batches(model.problem, SCORED_PATHS, "test", TEST_SEED))
            seconds[count] = min(seconds[count], time.perf_counter() - started)
        yield [f"the {name}", f"{seconds[1]:.1f}", f"{seconds[2]:.1f}", f"**{seconds[2] / seconds[1]:.2f}**"]
