"""The time to a good hedge: DTSOC and pfhedge on one problem, scored by our ledger on common paths."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import agents
from benchmarks.throughput import seconds
from hedging_env import Settings
from hedging_env.sampling import simulate, stream
from hedging_env.scenario import Scenario

N_PATHS = 50_000
BUDGETS = (10, 20, 40, 80, 160, 320)
"""Updates in DTSOC's short runs. Each is a run of its own, since the learning rate decays over it."""

PEERS = {
    "pfhedge, README MLP": ("mlp", 120, 1e-3, 1000),
    "pfhedge, tuned band": ("band", 120, 3e-2, 2048),
    "pfhedge, tuned band, 12 s run": ("band", 12, 3e-2, 2048),
}
"""Network, seconds, learning rate and batch. The band's were chosen on validation paths."""


class Curve(NamedTuple):
    """Training seconds, and the MSHE over the optimum's, less 1, at each."""

    seconds: list[float]
    gaps: list[float]

    def time_to(self, gap: float) -> float:
        return next((time for time, own in zip(self.seconds, self.gaps, strict=True) if own <= gap), np.inf)


def common_paths(cost: float) -> Scenario:
    return simulate(Settings(cost=cost), N_PATHS, stream("test", 1), "test")


def gap_to_optimum(scenario: Scenario, all_holdings: list[np.ndarray]) -> list[float]:
    least = np.mean(agents.Optimum(scenario.settings).account(scenario).errors ** 2)
    return [float(np.mean(scenario.ledger.settle(holdings).errors ** 2) / least - 1) for holdings in all_holdings]


def run_peer(python: str, scenario: Scenario, seed: int, network: str, *options: float) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        prices, out = Path(folder, "prices.npy"), Path(folder, "out.npz")
        np.save(prices, scenario.prices.T)
        script = Path(__file__).with_name("pfhedge_peer.py")
        words = [python, script, network, scenario.settings.cost, seed, *options, prices, out]
        subprocess.run([str(word) for word in words], check=True)
        return dict(np.load(out))


def curve_of(contender: str, cost: float, seed: int, peer_python: str) -> Curve:
    scenario = common_paths(cost)
    if contender in PEERS:
        result = run_peer(peer_python, scenario, seed, *PEERS[contender])
        holdings = [each.T[:, None].astype(float) for each in result["holdings"]]
        return Curve(result["times"].tolist(), gap_to_optimum(scenario, holdings))
    agents.train(scenario.settings, updates=1, validation_paths=100)  # one-off imports are not timed
    times, models = [], []
    short = [{"updates": updates, "validation_paths": 2000, "validations": 1} for updates in BUDGETS]
    for recipe in (*short, {}):
        times.append(seconds(lambda recipe=recipe: models.append(agents.train(scenario.settings, seed=seed, **recipe))))
    return Curve(times, gap_to_optimum(scenario, [model.hedge(scenario) for model in models]))
