import gc
import os
import sys

import numpy as np
import pytest
import quick
import torch
from hypothesis import settings as hypothesis_settings
from threadpoolctl import threadpool_limits

import agents
from hedging_env import Settings
from hedging_env.basics.parallel import on_threads
from hedging_lab.cli import main

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
hypothesis_settings.load_profile("seeded")

TINY = {"updates": 12, "validation_paths": 200, "validations": 2, "batch_size": 64}


def pytest_collection_modifyitems(items):
    """The tutorials are long, and at the end of a run they would leave the other core idle."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """One thread for each test process, and a cache of optima that is not the user's."""
    os.environ |= {"QUADHEDGE_CACHE": str(tmp_path_factory.mktemp("cache")), "OMP_NUM_THREADS": "1"}
    torch.set_num_threads(1)
    threadpool_limits(1)
    gc.freeze()  # or every full collection walks all of torch, SymPy and pandas again
    gc.set_threshold(50_000)
    with on_threads(1):
        yield


@pytest.fixture
def small_report(monkeypatch):
    """For a test that reads no figure of the stresses, which are most of a report's work."""
    monkeypatch.setattr("hedging_lab.report.findings.SAMPLE_PATH_STEPS", 10_000)
    monkeypatch.setattr("hedging_lab.report.findings.MIN_PATHS", 200)


@pytest.fixture(scope="session")
def tiny():
    """Trains for a moment: enough to move every weight."""

    def train(settings=None, algo="dtsoc", **changes):
        return agents.train(settings, algo, **TINY | ({"n_envs": 16} if algo == "rl-qh" else {}) | changes)

    return train


@pytest.fixture(scope="session")
def checkpoints(tmp_path_factory):
    """Both learners on a short budget, at cost 0.01 over 10 days."""
    folder, settings = tmp_path_factory.mktemp("models"), Settings(cost=0.01, days=10)
    budgets = {"dtsoc": {"updates": 100}, "rl-qh": {"updates": 800, "batch_size": 256, "n_envs": 512}}
    for algo, budget in budgets.items():
        agents.train(settings, algo, validation_paths=4000, **budget).save(folder / f"{algo}.zip")
    return {algo: folder / f"{algo}.zip" for algo in budgets}


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(quick.command(words))
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def quadhedge():
    """The words that start the command in a process of its own."""
    return [sys.executable, "-m", "hedging_lab"]


@pytest.fixture(scope="session")
def sp500():
    from arch.data import sp500

    return sp500.load()["Adj Close"]


@pytest.fixture(scope="session")
def random_prices():
    def draw(n_paths, n_steps, seed=0):
        returns = np.random.default_rng(seed).normal(0, 0.0126, (n_paths, n_steps))
        return 100 * np.exp(np.cumsum(np.column_stack([np.zeros(n_paths), returns]), axis=1))

    return draw
