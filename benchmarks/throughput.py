"""Rates and scaling that need no peer library. Each function returns one seed's pair of measurements."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
import torch
from agents.dtsoc import trainer as dtsoc
from agents.dtsoc.rollout import rollout
from agents.optimum import FINE
from agents.optimum.programme import solve_programme
from agents.optimum.recursion import solve_recursion
from agents.recipes import make_recipe
from stable_baselines3 import TD3

import agents
from hedging_env import Settings
from hedging_env.sampling import simulate

Pair = tuple[float, float]


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def env_rate(env: Any, n_steps: int, seed: int) -> float:
    """Path-steps a second, resets included."""
    env.reset(seed=seed)
    action, n_paths = env.action_space.sample(), getattr(env, "num_envs", 0)
    resets, started = 0, time.perf_counter()
    for _ in range(n_steps):
        _, _, terminated, truncated, _ = env.step(action)
        if n_paths:
            resets += bool(terminated[0])  # the next call only resets, and is not a step
        elif terminated or truncated:
            env.reset()
    return (n_steps - resets) * max(n_paths, 1) / (time.perf_counter() - started)


def single_env_against_pendulum(seed: int) -> Pair:
    return env_rate(gym.make("FinalQuadHedge-v0"), 150_000, seed), env_rate(gym.make("Pendulum-v1"), 50_000, seed)


def vector_against_single_env(seed: int) -> Pair:
    vector = gym.make_vec("FinalQuadHedge-v0", num_envs=4096)
    return env_rate(vector, 6200, seed), env_rate(gym.make("FinalQuadHedge-v0"), 150_000, seed)


def prices_against_single_env(seed: int) -> Pair:
    """What the vector env could reach if it did nothing but simulate its prices."""
    settings, rng = Settings(), np.random.default_rng(seed)
    spent = seconds(lambda: all(simulate(settings, 4096, rng) for _ in range(200)))
    return 200 * 4096 * settings.n_steps / spent, env_rate(gym.make("FinalQuadHedge-v0"), 150_000, seed)


def _update_rate(model: TD3, batch_size: int) -> float:
    model.learn(20_480)
    model._current_progress_remaining = 0.5  # past the critics' warm-up, so that the actor learns too
    return 400 / seconds(lambda: model.train(400, batch_size))


def against_td3(seed: int, stock_critics: int = 4, activation: type[torch.nn.Module] = torch.nn.ReLU) -> Pair:
    """Updates a second. Ours always has four SiLU critics: two Q and two K."""
    shared: dict[str, Any] = {"seed": seed, "batch_size": 1024, "buffer_size": 50_000, "device": "cpu"}
    form = {"net_arch": [32, 32], "n_critics": stock_critics, "activation_fn": activation}
    ours = agents.RLQH("MlpPolicy", agents.HedgeVecEnv(512, features=["wealth"]), **shared)
    stock = TD3("MlpPolicy", agents.HedgeVecEnv(512, features=["wealth"]), policy_kwargs=form, **shared)
    return _update_rate(ours, 1024), _update_rate(stock, 1024)


def dtsoc_update_seconds(seed: int, days: int = 30, updates: int = 100, batch_size: int = 1024) -> float:
    """One whole update of the default recipe: paths, features, forward, backward and Adam."""
    settings = Settings(days=days, features=["wealth"])
    recipe: Any = make_recipe("dtsoc", "default", settings, {"updates": updates, "batch_size": batch_size})
    trainer = dtsoc.DTSOCTrainer(settings, recipe, seed, torch.device("cpu"))
    trainer.run(updates - 3, lambda _: None)
    return seconds(lambda: trainer.run(0, lambda _: None)) / updates


def fast_against_autograd(seed: int) -> Pair:
    """Updates a second with the hand-written gradient, and with autograd."""
    with mock.patch.object(dtsoc, "fast_rollout", lambda network, batch, _: rollout(network, batch)):
        plain = dtsoc_update_seconds(seed, updates=50)
    return 1 / dtsoc_update_seconds(seed), 1 / plain


def long_against_short_update(seed: int) -> Pair:
    return dtsoc_update_seconds(seed, 300, 20), dtsoc_update_seconds(seed, 30, 200)


def command_cost(*words: str) -> Pair:
    """Wall seconds and peak megabytes of a `quadhedge` command, with an empty cache of optima."""
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        report = "from hedging_lab.cli import main; assert main() == 0; print(open('/proc/self/status').read())"
        environment = {**os.environ, "QUADHEDGE_CACHE": cache}
        done = subprocess.run(
            [sys.executable, "-c", report, *words], env=environment, capture_output=True, text=True, check=True
        )
    return time.perf_counter() - started, int(done.stdout.split("VmHWM:")[1].split()[0]) / 1024


def evaluation_scaling(model: Path, seed: int) -> tuple[Pair, Pair]:
    """(seconds, seconds) and (megabytes, megabytes) of 2,000,000 paths against 200,000."""
    words = ("evaluate", "--model", str(model), "--no-optimum", "--seed", str(seed), "--paths")
    many, few = command_cost(*words, "2000000"), command_cost(*words, "200000")
    return (many[0], few[0]), (many[1], few[1])


def optimum_scaling(seed: int) -> Pair:
    """Nanoseconds per grid cell at 90 days and at 30. The programme has no randomness to seed."""

    def per_cell(days: int) -> float:
        settings = Settings(days=days)
        free = solve_recursion(settings, 20)
        return 1e9 * seconds(lambda: solve_programme(settings, free, FINE)) / float(np.prod(FINE.shape(settings)))

    per_cell(2)  # loads the compiled kernels
    return per_cell(90), per_cell(30)


def against_arithmetic(seed: int) -> Pair:
    """An update, and its three products per layer at the rate of the largest one alone in the cache."""
    weight, x = np.ones((32, 33), np.float32), np.ones((33, 1024), np.float32)
    out = weight @ x
    per_weight = seconds(lambda: [np.matmul(weight, x, out=out) for _ in range(20_000)]) / 20_000 / weight.size
    return dtsoc_update_seconds(seed), per_weight * 3 * 30 * (32 * 8 + 32 * 33 + 2 * 33)
