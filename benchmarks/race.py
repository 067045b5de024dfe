"""The time to a good hedge: DTSOC and pfhedge on Heston with a variance swap, scored by our ledger on common paths."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import agents
from benchmarks.problems import TEST_SEED
from hedging_env import Settings
from hedging_env.parts.markets import Split
from hedging_env.paths.sampling import simulate, stream
from hedging_env.paths.scenario import Scenario

N_PATHS = 50_000
PEER_SECONDS, SHORTER_SECONDS = 120, (15, 22, 33, 50, 75)
"""pfhedge's long run sets the mark. Its rate decays over a run, so a shorter one may reach that mark sooner."""

COSTS = {"no cost": (0.0, 0.0), "stock 0.001, swap 0.01": (0.001, 0.01)}
PEER_RECIPE = (0.03, 1024)
"""pfhedge's peak learning rate and batch; docs/results/speed.md says how they were chosen."""

BUDGETS = (20, 40, 60, 80, 120, 160, 240, 320, 400, 480, 640, 960, 1280, 1920, 2560)
"""Updates in DTSOC's runs. Each is a run of its own, since the learning rate decays over it."""

RECIPES: dict[str, dict[str, Any]] = {"default": {}, "`--no-wealth`": {"wealth": False}}
"""DTSOC's. Under the second it sees no more than pfhedge's policy does."""


class Curve(NamedTuple):
    """The seconds of training, and the MSHE at each."""

    seconds: list[float]
    mshes: list[float]

    def time_to(self, mshe: float) -> float:
        return next((spent for spent, own in zip(self.seconds, self.mshes, strict=True) if own <= mshe), np.inf)


class Race(NamedTuple):
    """The peer's best MSHE, and ours at the end. The seconds are those to come within 1% of the first."""

    peer_mshe: float
    own_mshe: float
    own_seconds: float
    peer_seconds: float


def settings_of(case: str) -> Settings:
    """Buehler and others' market."""
    stock_cost, swap_cost = COSTS[case]
    instruments = [{"kind": "stock", "cost": stock_cost}, {"kind": "variance-swap", "cost": swap_cost}]
    market = {"market": "heston", "kappa": 1, "xi": 2, "rho": -0.7, "drift": 0, "days_per_year": 365}
    return Settings(**market, premium=1.69, closing_cost=False, instruments=instruments)


def common_paths(case: str, split: Split = "test") -> Scenario:
    return simulate(settings_of(case).problem, N_PATHS, stream(split, TEST_SEED), split)


def _mshe(scenario: Scenario, holdings: np.ndarray) -> float:
    return float(np.mean(scenario.ledger.settle(holdings).errors ** 2))


def peer_curve(python: str, case: str, scenario: Scenario, seed: int, seconds: float, *recipe: float) -> Curve:
    with tempfile.TemporaryDirectory() as folder:
        paths, out = Path(folder, "paths.npz"), Path(folder, "out.npz")
        np.savez(paths, prices=scenario.prices.T, vols=scenario.vols.T)
        words = [python, Path(__file__).with_name("pfhedge_peer.py"), *COSTS[case], seed, seconds, *recipe, paths, out]
        subprocess.run([str(word) for word in words], check=True)
        result = np.load(out)
        return Curve(result["times"].tolist(), [_mshe(scenario, each.T.astype(float)) for each in result["holdings"]])


def _own_curve(case: str, scenario: Scenario, seed: int, mark: float, recipe: dict[str, Any]) -> Curve:
    settings, curve = settings_of(case), Curve([], [])
    agents.train(settings, updates=1, validation_paths=100)  # one-off imports are not timed
    for updates in BUDGETS:
        started = time.perf_counter()
        model = agents.train(settings, seed=seed, updates=updates, validation_paths=2000, validations=1, **recipe)
        curve.seconds.append(time.perf_counter() - started)
        curve.mshes.append(_mshe(scenario, model.hedge(scenario)))
        if curve.mshes[-1] <= mark:
            break
    return curve


def race(case: str, seed: int, python: str) -> dict[str, Race]:
    """Each side gets longer and longer runs, until one comes within 1% of pfhedge's best. By DTSOC's recipe."""
    scenario = common_paths(case)
    long_run = peer_curve(python, case, scenario, seed, PEER_SECONDS, *PEER_RECIPE)
    mark = 1.01 * min(long_run.mshes)
    shorter = (peer_curve(python, case, scenario, seed, each, *PEER_RECIPE).time_to(mark) for each in SHORTER_SECONDS)
    peer_seconds = min(next(filter(np.isfinite, shorter), np.inf), long_run.time_to(mark))
    ours = {name: _own_curve(case, scenario, seed, mark, recipe) for name, recipe in RECIPES.items()}
    return {
        name: Race(min(long_run.mshes), min(own.mshes), own.time_to(mark), peer_seconds) for name, own in ours.items()
    }
