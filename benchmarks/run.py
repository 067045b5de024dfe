"""`make bench`: every comparison in one go, on one thread each, as medians of three seeds.

Rewrites the tables and the plot of docs/speed.md. Takes about 25 minutes.
"""

import itertools
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from agents.threads import one_thread
from torch.nn import SiLU

import agents
from benchmarks import race, throughput
from benchmarks.pages import DOCS, publish
from benchmarks.throughput import Pair, against_td3, command_cost
from hedging_env import Settings
from hedging_env.sampling import simulate, stream
from hedging_lab.report import plots

SEEDS, COSTS = (0, 1, 2), (0.001, 0.01)
OURS, BEST_PEER, SHORT_PEER = "DTSOC", "pfhedge, tuned band", "pfhedge, tuned band, 12 s run"
STUDY = "paths = 20000\noptimum = false\nseeds = [0, 1, 2, 3]\nalgos = [{ recipe = { updates = 800 } }]\n"

Curves = dict[tuple[str, float], list[race.Curve]]


def run_race(peer_python: str) -> Curves:
    """Two runs at a time, ours and the peer's alike."""
    runs = list(itertools.product([OURS, *race.PEERS], COSTS, SEEDS, [peer_python]))
    curves: Curves = {}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for run, curve in zip(runs, pool.map(race.curve_of, *zip(*runs, strict=True)), strict=True):
            curves.setdefault(run[:2], []).append(curve)
    return curves


def publish_race(curves: Curves) -> None:
    rows = []
    for cost, name in itertools.product(COSTS, [OURS, *race.PEERS]):
        own, best = curves[name, cost], [min(curve.gaps) for curve in curves[BEST_PEER, cost]]
        times = [[c.time_to(gap + slack) for c, gap in zip(own, best, strict=True)] for slack in (0, 0.005)]
        gaps = ", ".join(f"{min(curve.gaps):.2%}" for curve in own)
        reached = [f"{median:.2f} s" if np.isfinite(median := np.median(each)) else "not reached" for each in times]
        rows.append([cost, name, f"{np.median([c.seconds[-1] for c in own]):.0f} s", gaps, *reached])
    header = ["cost", "learner", "run", "least gap, by seed", "time to pfhedge's best", "to 0.5 points above it"]
    publish("speed.md", "race", header, rows)
    sheet = plots.Figure(figsize=(10, 3.8), layout="constrained")
    for axes, cost in zip(sheet.subplots(1, 2), COSTS, strict=True):
        plots.dressed(axes, f"cost {cost}", "training seconds", "MSHE above the optimum, %")
        for name, marker in zip([OURS, *race.PEERS], "os^v", strict=True):
            times, gaps = np.median(curves[name, cost], axis=0)
            axes.loglog(times, 100 * gaps, marker=marker, markersize=4, **plots.style(name, [OURS, *race.PEERS]))
    sheet.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    plots.save(sheet, DOCS / "images" / "race.png", dpi=100)


def ratio_row(label: str, unit: str, pairs: list[Pair]) -> list[str]:
    first, second = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in np.median(pairs, axis=0))
    ratios = [a / b for a, b in pairs]
    by_seed = ", ".join(f"{ratio:.3g}" for ratio in ratios)
    return [label, f"{first} / {second} {unit}", f"**{np.median(ratios):.3g}** ({by_seed})"]


def publish_ratios(peer_python: str, folder: Path) -> None:
    def against_pfhedge(seed: int, batch: int = 1024) -> Pair:
        few = simulate(Settings(), 10, stream("test", 1))
        theirs = float(race.run_peer(peer_python, few, seed, "equal", 3, 1e-3, batch)["rate"])
        return batch * 30 / throughput.dtsoc_update_seconds(seed, updates=200, batch_size=batch), theirs

    def one_job_against_two(seed: int) -> Pair:
        study = folder / "study.toml"
        study.write_text(f"test_seed = {seed}\n{STUDY}")
        one, two = (command_cost("study", str(study), "--out", str(folder / f"{seed}-{n}"), "--jobs", n) for n in "12")
        return one[0], two[0]

    measures: list[tuple[str, str, Callable[[int], Pair]]] = [
        ("DTSOC / pfhedge, 32x32 network, batch 1,024", "path-steps/s", against_pfhedge),
        ("the same at batch 256", "path-steps/s", lambda seed: against_pfhedge(seed, 256)),
        ("DTSOC, hand-written gradient / autograd", "updates/s", throughput.fast_against_autograd),
        ("DTSOC update, 300 steps / 30", "s", throughput.long_against_short_update),
        ("RL-QH / stock TD3, four critic networks each", "updates/s", against_td3),
        ("the same, TD3 with SiLU for ReLU", "updates/s", partial(against_td3, activation=SiLU)),
        ("RL-QH (two Q, two K) / stock TD3 with two critics", "updates/s", partial(against_td3, stock_critics=2)),
        ("single env / Pendulum-v1", "steps/s", throughput.single_env_against_pendulum),
        ("vector env of 4,096 / single env", "steps/s", throughput.vector_against_single_env),
        ("simulating its prices alone / single env", "steps/s", throughput.prices_against_single_env),
        ("a study of four trainings, one job / two", "s", one_job_against_two),
    ]
    rows = [ratio_row(label, unit, [measure(seed) for seed in SEEDS]) for label, unit, measure in measures]
    agents.train(updates=20).save(folder / "model.zip")
    times, memories = zip(*(throughput.evaluation_scaling(folder / "model.zip", seed) for seed in SEEDS), strict=True)
    rows.append(ratio_row("evaluating 2,000,000 paths / 200,000: time", "s", list(times)))
    rows.append(ratio_row("the same: peak memory", "MB", list(memories)))
    rows.append(
        ratio_row(
            "the optimum's time per grid cell, 90 days / 30", "ns", [throughput.optimum_scaling(s) for s in SEEDS]
        )
    )
    limits = [throughput.against_arithmetic(seed) for seed in SEEDS]
    rows.append(ratio_row("DTSOC update / its matrix products at the core's best rate", "s", limits))
    publish("speed.md", "ratios", ["comparison", "medians", "ratio (by seed)"], rows)


def publish_commands(folder: Path) -> None:
    model = str(folder / "timed.zip")
    commands = {
        "`train --algo rl-qh`": ["train", "--algo", "rl-qh", "--out", model],
        "`train`": ["train", "--out", model],
        "`evaluate --paths 1000`, which solves the optimum": ["evaluate", "--paths", "1000"],
        "`evaluate --model ... --report ...`": ["evaluate", "--model", model, "--report", str(folder / "r.html")],
    }
    rows = [[label, *(f"{value:.0f}" for value in command_cost(*words))] for label, words in commands.items()]
    publish("speed.md", "commands", ["command", "seconds, start-up included", "peak MB"], rows)


def main(peer_python: str) -> None:
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for every process started here
    with tempfile.TemporaryDirectory() as folder, one_thread():
        publish_race(run_race(peer_python))
        publish_ratios(peer_python, Path(folder))
        publish_commands(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1])
