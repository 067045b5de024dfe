"""Users' own modules in DTSOC: how near they come to the optimum, and whether memory helps."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from torch import nn

import agents
from benchmarks.pages import publish, remembered
from benchmarks.problems import errors_of
from benchmarks.studies import SEED_COLUMNS, SEEDS, gap
from benchmarks.timing import timed
from hedging_env import Settings
from hedging_env.basics.uncertainty import Uncertainty

MLP = {"policy": lambda n: nn.Sequential(nn.Linear(n, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU())}
LSTM = {"policy": lambda n: nn.LSTMCell(n, 32), "recurrent": True}
SABR, LONG = Settings(market="sabr"), {"updates": 1000}


def _row(
    arguments: Namespace, name: str, label: str, settings: Settings, options: dict[str, Any], best: Any
) -> list[str]:
    def work(seed: int) -> list[float]:
        model, seconds = timed(agents.train, settings, seed=seed, **options)
        ratio, low, high = Uncertainty().ratio(errors_of(model), best)
        return [ratio, (high - low) / 2, seconds]

    ratios, margins, seconds = np.transpose(
        [remembered(arguments.out, f"{name} {label} {seed}", partial(work, seed)) for seed in SEEDS]
    )
    return [label, *map(gap, ratios), f"{margins.max():.1%}", f"{np.median(seconds):.0f}"]


def _table(
    arguments: Namespace, name: str, reference: agents.Hedger, rows: dict[str, tuple[Settings, dict[str, Any]]]
) -> None:
    best = errors_of(reference)
    lines = [_row(arguments, name, label, *row, best) for label, row in rows.items()]
    publish("leaderboard.md", name, ["network", *SEED_COLUMNS, "95% margin", "seconds"], lines)


def modules(arguments: Namespace) -> None:
    settings, bare = Settings(cost=0.005), {"guided": False}
    rows = {"ours": {}, "MLP": MLP, "LSTM": LSTM, "MLP, no band": MLP | bare, "LSTM, no band": LSTM | bare}
    _table(arguments, "modules", agents.Optimum(settings), {label: (settings, each) for label, each in rows.items()})


def memory(arguments: Namespace) -> None:
    rows = {
        "ours": (SABR, LONG),
        "MLP": (SABR, MLP | LONG),
        "LSTM": (SABR, LSTM | LONG),
        "ours, with `realised-vol`": (SABR.replace(features=["realised-vol"]), LONG),
        "ours, with the true `vol`": (SABR.replace(features=["vol"]), LONG),
    }
    _table(arguments, "memory", agents.train(SABR, **LONG), rows)


PARTS = {part.__name__: part for part in (modules, memory)}
