"""How long training takes. The docs get today's figures, and the terminal each seed's ratio to the last release."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import problems
from benchmarks.timing import ROOT, snippet

SEEDS = (0, 1, 2)


class Measured(NamedTuple):
    """The processor's seconds, and for training the updates made and the objective on test paths."""

    seconds: float
    updates: int | None = None
    objective: float | None = None


Measure = Callable[[Path, int], Measured]
"""Given a tree of the code and a seed."""


def _training(problem: str, today: dict[str, Any] | None = None, **options: Any) -> Measure:
    """`today` has the options that the release chose by itself."""

    def measure(tree: Path, seed: int) -> Measured:
        own = options | {"seed": seed} | (today or {} if tree == ROOT else {})
        code = f"import runpy\nresult = runpy.run_path({problems.__file__!r})['trained']({problem!r}, **{own})"
        return Measured(*snippet(tree, code)[0])

    return measure


HARD = {
    "the worked book": _training("book"),
    "a barrier, with the stock and three calls": _training("barrier", problems.FOR_A_CLIFF, updates=600),
    **{f"the ten-year lookback with {name}": _training(name) for name in problems.LOOKBACKS},
}
RLQH = {f"RL-QH at {name}": _training(name, algo="rl-qh") for name in ("cost 0.001", "cost 0.01", "90 days")}


def _compared(measures: dict[str, Measure], release: Path) -> Iterator[tuple[str, list[Measured]]]:
    """Today's, by seed. The two trees take turns on two cores, so that both meet the same load."""
    with ThreadPoolExecutor(2) as pool:
        for label, measure in measures.items():
            jobs = [(pool.submit(measure, release, seed), pool.submit(measure, ROOT, seed)) for seed in SEEDS]
            pairs = [(then.result(), today.result()) for then, today in jobs]
            for seed, (then, today) in zip(SEEDS, pairs, strict=True):
                ratio = today.seconds / then.seconds
                print(f"{label}, seed {seed}: {ratio:.2f} of the time\n  today {today}\n  release {then}", flush=True)
            yield label, [today for _, today in pairs]


def _seconds(runs: list[Measured]) -> str:
    return f"{np.median([run.seconds for run in runs]):.3g}"


def training_rows(measures: dict[str, Measure], release: Path) -> list[list[str]]:
    return [
        [label, f"{np.median([run.updates for run in runs]):,.0f}", _seconds(runs)]
        for label, runs in _compared(measures, release)
    ]
