"""`make bench`: what a user waits for, as ratios measured in one run. Rewrites the tables of docs/results/speed.md.

    python -m benchmarks.run PFHEDGE_PYTHON [PART ...]

The commands and the race go by the clock, one at a time and with every core. The rest run in pairs, each on one thread
in a process of its own. Ratios to the last release are printed.
"""

import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.learning.recipes import DTSOC_UPDATES
from benchmarks import advice, race, waiting
from benchmarks.commands import command_rows, thread_rows
from benchmarks.pages import publish
from benchmarks.timing import ROOT, release_checkout, snippet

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
ARITHMETIC = f"""
a, b = np.ones((2, 512, 512), np.float32)
rate = 512**3 / min(seconds(lambda: [a @ b for _ in range(20)]) / 20 for _ in range(3))
weights = agents.train(updates=1, validation_paths=100).network.body.weights
result = {DTSOC_UPDATES} * 3 * 1024 * 30 * sum(each.numel() for each in weights) / rate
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


def commands(bench: Bench) -> None:
    header = ["problem", "`train`, seconds", "`evaluate --report`, seconds", "peak MB"]
    publish(PAGE, "commands", header, command_rows(bench.folder, bench.release))
    header = ["scoring", "seconds on one thread", "seconds on two", "ratio"]
    publish(PAGE, "threads", header, thread_rows(bench.folder))


def hard(bench: Bench) -> None:
    publish(PAGE, "hard", ["problem", "updates", "seconds"], waiting.training_rows(waiting.HARD, bench.release))


def rlqh(bench: Bench) -> None:
    publish(PAGE, "rlqh", ["problem", "updates", "seconds"], waiting.training_rows(waiting.RLQH, bench.release))


def envs(bench: Bench) -> None:
    """The best of three processes for each tree, since one's layout in memory can cost it a fifth."""
    rows = []
    for label, code in ENVS.items():
        results = [result for result, _ in in_pairs(snippet, 3 * [(ROOT, code), (bench.release, code)])]
        today, then = min(results[::2]), min(results[1::2])
        print(f"{label}: {today / then:.2f} of the release's time")
        rows.append([label, f"{today:.3g}"])
    publish(PAGE, "envs", ["", "seconds"], rows)


def problems(bench: Bench) -> None:
    codes = [TRAINING.format(settings=settings, updates=DTSOC_UPDATES, paths=20_000) for settings in PROBLEMS.values()]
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
    header = ["problem", f"seconds for {DTSOC_UPDATES} updates", "over the default", "first `reset()`, seconds"]
    publish(PAGE, "problems", header, rows)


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
    code = f"result = min(seconds(lambda: hedging_env.read_chain({str(folder / '0.csv')!r})) for _ in range(5))"
    times = [result for result, _ in in_pairs(snippet, 3 * [(ROOT, code), (bench.release, code)])]
    print(f"a million rows of chain: {min(times[::2]) / min(times[1::2]):.2f} of the release's time")
    publish(PAGE, "chains", ["rows of CSV", "seconds, start-up included", "peak MB"], rows)


def books(bench: Bench) -> None:
    publish(PAGE, "books", ["", "seconds"], advice.measure(bench.folder, bench.release))


def against_pfhedge(bench: Bench) -> None:
    rows = []
    for case in race.COSTS:
        by_seed = {seed: race.race(case, seed, bench.peer_python) for seed in waiting.SEEDS}
        for recipe, seed in product(race.RECIPES, by_seed):
            peer_mshe, own_mshe, own, peer = by_seed[seed][recipe]
            spent, ratio = (f"{own:.1f}", f"**{own / peer:.3f}**") if np.isfinite(own) else ("not reached", "")
            rows.append([case, recipe, seed, f"{peer_mshe:.4f}", f"{own_mshe:.4f}", spent, f"{peer:.0f}", ratio])
    header = ["costs", "DTSOC's recipe", "seed", "pfhedge's best MSHE", "DTSOC's MSHE"]
    publish(PAGE, "race", [*header, "DTSOC's seconds", "pfhedge's seconds", "ratio"], rows)


PARTS = {
    part.__name__: part for part in (commands, hard, rlqh, envs, problems, scaling, chains, books, against_pfhedge)
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        this_run = Bench(Path(scratch), release_checkout(Path(scratch)), sys.argv[1])
        for name in sys.argv[2:] or PARTS:
            PARTS[name](this_run)
