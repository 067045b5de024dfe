"""`make bench`: what a user waits for, as ratios measured in one run. Rewrites the tables of docs/speed.md.

    python -m benchmarks.run PFHEDGE_PYTHON [PART ...]

Two measurements run at a time, each on one thread in a process of its own.
"""

import json
import multiprocessing
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import advice, race
from benchmarks.pages import publish
from benchmarks.timing import ROOT, command, release_checkout, snippet

SEEDS = (0,)
PAGE = "speed.md"
SPREAD = [{"payoff": "call", "strike": 95}, {"payoff": "call", "strike": 105, "quantity": -1}]
PROBLEMS: dict[str, dict[str, Any]] = {
    "default": {},
    "digital, Merton": {"payoff": "digital", "market": "merton"},
    "call spread, SABR": {"legs": SPREAD, "market": "sabr"},
    "Asian": {"payoff": "asian"},
    "lookback, rough Bergomi": {"payoff": "lookback", "market": "rough-bergomi"},
    "barrier": {"payoff": "barrier"},
    "barrier, Heston": {"payoff": "barrier", "market": "heston"},
    "a listed option": {"option_days": 60},
    "a listed option, SABR": {"option_days": 60, "market": "sabr"},
    "a listed option, Heston": {"option_days": 60, "market": "heston"},
    "a variance swap, Heston": {"market": "heston", "instruments": [{"kind": "stock"}, {"kind": "variance-swap"}]},
}

STEPS = """
def play():
    for _ in range({steps}):
        ended = env.step(action)[2]
        if ended is True:
            env.reset()
env = {make}
env.reset(seed=0)
action = env.action_space.sample()
result = min(seconds(play) for _ in range(7))
"""
ENVS = {
    "30,000 steps of the env": STEPS.format(make='gym.make("FinalQuadHedge-v0")', steps=30_000),
    "1,240 steps of 4,096 envs": STEPS.format(make='gym.make_vec("FinalQuadHedge-v0", 4096)', steps=1240),
}
TRAINING = """
agents.train(updates=1, validation_paths=100)
result = seconds(lambda: agents.train(Settings(**{settings}), updates={updates}, validation_paths={paths}))
"""
ARITHMETIC = """
a, b = np.ones((2, 512, 512), np.float32)
rate = 512**3 / min(seconds(lambda: [a @ b for _ in range(20)]) / 20 for _ in range(3))
weights = agents.train(updates=1, validation_paths=100).network.body.weights
result = 600 * 3 * 1024 * 30 * sum(each.numel() for each in weights) / rate
"""
CHAIN = """
import pyarrow.csv
rng, n = np.random.default_rng(0), 1_000_000
for part in range({millions}):
    rows, bid = part * n + np.arange(n), rng.uniform(0, 500, n).round(2)
    days = np.datetime64("2000-01-03") + rows // 2000
    table = dict(quote_date=days, expiration=days + 30 * (1 + rows // 400 % 5), strike=1000 + 5 * (rows // 2 % 200))
    table |= dict(option_type=np.where(rows % 2, "C", "P"), bid=bid, ask=(bid + 0.5).round(2))
    table |= dict(underlying_price=1500.25 + rows // 2000)
    pyarrow.csv.write_csv(pyarrow.table(table), f"{folder}/{{part}}.csv")
result = 0
"""


class Bench(NamedTuple):
    folder: Path
    release: Path
    peer_python: str


def in_pairs(measure: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda job: measure(*job), jobs))


def _row(label: str, today: float, then: float) -> list[str]:
    return [label, f"{today:.3g}", f"{then:.3g}", f"**{today / then:.2f}**"]


def against_the_release(bench: Bench) -> None:
    """Each tree trains its own models, and the two run side by side."""
    trees = {"today": ROOT, "release": bench.release}
    state = ["--price", 100, "--strike", 100, "--days-left", 20, "--holding", 0.5, "--wealth", 2.3]

    def both(*words: Any) -> list[float]:
        jobs = [
            (tree, *(str(word).replace("@", f"{bench.folder}/{name}-") for word in words))
            for name, tree in trees.items()
        ]
        return [cost.seconds for cost in in_pairs(command, jobs)]

    both("evaluate", "--paths", 100)  # the optimum is solved, and its kernels compiled, once for each machine
    rows = [_row("`train`", *both("train", "--out", "@d.zip"))]
    rlqh = both("train", "--algo", "rl-qh", "--out", "@r.zip")
    both("evaluate", "--model", "@r.zip", "--json", "@r.json")
    gaps = [
        json.loads((bench.folder / f"{name}-r.json").read_text())["hedgers"][f"{name}-r"]["to_optimum"]
        for name in trees
    ]
    rows.append(
        _row(
            "`train --algo rl-qh`, which ends {:.1%} and {:.1%} above the optimum".format(*np.subtract(gaps, 1)), *rlqh
        )
    )
    rows.append(_row("`evaluate --report`", *both("evaluate", "--model", "@d.zip", "--report", "@r.html")))
    rows.append(_row("`advise`", *np.median([both("advise", "--model", "@d.zip", *state) for _ in range(3)], axis=0)))
    publish(PAGE, "release", ["", "seconds", "release 0.1", "ratio"], rows)


def envs(bench: Bench) -> None:
    """The best of three processes for each tree, since one's layout in memory can cost it a fifth."""
    rows = []
    for label, code in ENVS.items():
        results = [result for result, _ in in_pairs(snippet, 3 * [(ROOT, code), (bench.release, code)])]
        rows.append(_row(label, min(results[::2]), min(results[1::2])))
    publish(PAGE, "envs", ["", "seconds", "release 0.1", "ratio"], rows)


def problems(bench: Bench) -> None:
    codes = [TRAINING.format(settings=settings, updates=600, paths=20_000) for settings in PROBLEMS.values()]
    codes += [
        f'result = seconds(lambda: gym.make("FinalQuadHedge-v0", **{each}).reset())' for each in PROBLEMS.values()
    ]
    *times, limit = (result for result, _ in in_pairs(snippet, [(ROOT, code) for code in (*codes, ARITHMETIC)]))
    training, resets = times[: len(PROBLEMS)], times[len(PROBLEMS) :]
    rows = [
        [label, f"{spent:.1f}", f"**{spent / training[0]:.2f}**", f"{reset:.2f}"]
        for label, spent, reset in zip(PROBLEMS, training, resets, strict=True)
    ]
    rows.append(
        [
            "the default's matrix products alone, at the core's best rate",
            f"{limit:.1f}",
            f"{limit / training[0]:.2f}",
            "",
        ]
    )
    publish(
        PAGE, "problems", ["problem", "seconds for 600 updates", "over the default", "first `reset()`, seconds"], rows
    )


def scaling(bench: Bench) -> None:
    def listed(count: int) -> dict[str, Any]:
        return {"instruments": [{"kind": "stock"}, *({"kind": "call", "days": 40 + 5 * k} for k in range(count - 1))]}

    def daily(days: int) -> dict[str, Any]:
        return {
            "orders": {"days": days},
            "instruments": [{"kind": "stock"}, {"kind": "call", "days": days, "fresh": True}],
        }

    def live(days: int) -> int:
        return sum(min(step + 1, days) for step in range(30))

    code = (
        TRAINING
        + """
import tracemalloc
tracemalloc.start()
agents.train(Settings(**{settings}), updates=2, validation_paths={paths})
result = [result, tracemalloc.get_traced_memory()[1]]
"""
    )
    pairs = {
        "16 instruments over 2": (listed(16), listed(2), 8),
        "fresh options and orders of 30 days over 3": (daily(30), daily(3), live(30) / live(3)),
    }
    rows = []
    for label, (*both, growth) in pairs.items():
        large, small = in_pairs(snippet, [(ROOT, code.format(settings=each, updates=60, paths=2000)) for each in both])
        rows.append([label, f"{growth:.1f}", *(f"{ratio:.1f}" for ratio in np.divide(large[0], small[0]))])
    publish(PAGE, "scaling", ["training with", "contracts", "time", "memory"], rows)


def chains(bench: Bench) -> None:
    (folder := bench.folder / "chain").mkdir()
    snippet(ROOT, CHAIN.format(millions=10, folder=folder))
    jobs = [(ROOT, f"result = len(hedging_env.read_chain({str(path)!r}))") for path in (folder / "0.csv", folder)]
    rows = [[f"{count:,}", f"{cost.seconds:.1f}", f"{cost.megabytes:,.0f}"] for count, cost in in_pairs(snippet, jobs)]
    publish(PAGE, "chains", ["rows of CSV", "seconds, start-up included", "peak MB"], rows)


def books(bench: Bench) -> None:
    rows = advice.measure(bench.folder, release_checkout(bench.folder, "0.2"))
    publish(PAGE, "books", ["", "seconds", "release 0.2", "ratio"], rows)


def against_pfhedge(bench: Bench) -> None:
    runs = [(case, seed, bench.peer_python) for case in race.COSTS for seed in SEEDS]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        curves = list(pool.map(race.race, *zip(*runs, strict=True)))
    rows = []
    for (case, seed, _), (theirs, ours) in zip(runs, curves, strict=True):
        cells = []
        for target in (min(theirs.mshes), 1.01 * min(theirs.mshes)):
            own, peer = ours.time_to(target), theirs.time_to(target)
            cells.append(
                f"{own:.1f} / {peer:.0f} = **{own / peer:.3f}**" if np.isfinite(own) else f"not reached / {peer:.0f}"
            )
        rows.append([case, seed, f"{min(theirs.mshes):.4f}", *cells])
    publish(
        PAGE, "race", ["costs", "seed", "pfhedge's best MSHE", "seconds to it: DTSOC / pfhedge", "to within 1%"], rows
    )


PARTS = {part.__name__: part for part in (against_the_release, envs, problems, scaling, chains, books, against_pfhedge)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        this_run = Bench(Path(scratch), release_checkout(Path(scratch), "0.1"), sys.argv[1])
        for name in sys.argv[2:] or PARTS:
            PARTS[name](this_run)
