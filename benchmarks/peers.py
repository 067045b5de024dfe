"""PPO, SAC and TD3 from Stable-Baselines3, and the search for their best settings on each problem."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

import agents
from hedging_env import Settings
from hedging_env.paths.sampling import batches
from hedging_env.stepping.observation import Observer

N_ENVS, VALIDATIONS, VALIDATION_PATHS = 256, 6, 20_000

SHARED: dict[str, list[Any]] = {
    "mean_weight": [0.1, 0.25, 0.6, 1.5, 3.0, 6.0],
    "gamma": [0.0, 0.3, 0.6, 0.8, 0.9, 0.97, 1.0],
    "reward": ["final", "dense", "mean-variance"],
    "learning_rate": [3e-4, 1e-3, 3e-3, 1e-2, 2e-2],
    "activation": ["Tanh", "ReLU", "SiLU"],
    "normalise_observations": [False, True],
    "width": [32, 64, 128],
}
OFF_POLICY = {"tau": [0.005, 0.05, 0.25]}
GRIDS: dict[str, dict[str, list[Any]]] = {
    "PPO": SHARED | {"gae_lambda": [0.0, 0.3, 0.6, 0.9], "log_std_init": [-2.4, -1.8, -1.2, -0.6]},
    "SAC": SHARED | OFF_POLICY | {"target_entropy": [-3.0, -2.0, -1.0, 0.0]},
    "TD3": SHARED | OFF_POLICY | {"noise": [0.05, 0.1, 0.2, 0.4]},
}
_START = {"reward": "mean-variance", "mean_weight": 0.25, "gamma": 0.6, "learning_rate": 3e-3, "width": 64}
STARTS: dict[str, dict[str, Any]] = {
    "PPO": _START | {"activation": "ReLU", "normalise_observations": False, "gae_lambda": 0.3, "log_std_init": -1.8},
    "SAC": _START | {"activation": "ReLU", "normalise_observations": True, "tau": 0.05, "target_entropy": -2.0},
    "TD3": _START | {"activation": "SiLU", "normalise_observations": True, "tau": 0.05, "noise": 0.2},
}
"""The best of some trials on the default problem. Stable-Baselines3's own defaults are far worse here."""

STEPS = {"PPO": 2_000_000, "SAC": 640_000, "TD3": 640_000}
"""At a budget of 1. Each takes about as long as the others."""


class MeanVarianceReward(VecEnvWrapper):
    """The usual reward in hedging: `mean_weight` times a step's gain, marked to the model, less its square.

    It is not the squared error, but it has far less noise.
    """

    def __init__(self, venv: agents.HedgeVecEnv, mean_weight: float) -> None:
        super().__init__(venv)
        self.mean_weight, self._observer = mean_weight, Observer(venv.settings.problem)

    def _value(self, observations: np.ndarray) -> np.ndarray:
        problem = self._observer.problem
        return problem.exposure(self._observer.decode(observations)[0]).value / problem.calendar.growth

    def reset(self) -> np.ndarray:
        self._before = self._value(observations := self.venv.reset())
        return observations

    def step_wait(self) -> Any:
        observations, cash_flows, dones, infos = self.venv.step_wait()
        value = self._value(observations)
        gains, self._before = cash_flows + self._before - value * ~dones, value
        return observations, self.mean_weight * gains - gains**2, dones, infos


def validation_mshe(settings: Settings, seed: int) -> Callable[[Any], float]:
    scenarios = list(batches(settings.problem, VALIDATION_PATHS, "validation", seed))

    def mshe(agent: Any) -> float:
        hedger = agent if isinstance(agent, agents.Hedger) else agents.AgentHedger(agent, settings)
        return float(np.mean(np.concatenate([hedger.account(each).errors for each in scenarios]) ** 2))

    return mshe


class KeepTheBest(BaseCallback):
    """As our own learners do, on the same validation paths."""

    def __init__(self, settings: Settings, seed: int, steps: int) -> None:
        super().__init__()
        self._mshe, self._every, self._least = validation_mshe(settings, seed), steps // N_ENVS // VALIDATIONS, math.inf

    def _score(self) -> None:
        if (mshe := self._mshe(self.model)) < self._least:
            kept = self.model.policy.state_dict(), getattr(self.training_env, "obs_rms", None)
            self._least, self._best = mshe, copy.deepcopy(kept)

    def _on_step(self) -> bool:
        if self.n_calls % self._every == 0 and self.n_calls < VALIDATIONS * self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
        weights, self.training_env.obs_rms = self._best
        self.model.policy.load_state_dict(weights)


def _env(settings: Settings, chosen: dict[str, Any]) -> VecEnv:
    env: Any = agents.HedgeVecEnv(N_ENVS, settings)
    if chosen["reward"] == "mean-variance":
        env = MeanVarianceReward(env, chosen["mean_weight"])
    else:
        env = agents.VecSquaredErrorReward(env, dense=chosen["reward"] == "dense")
    return VecNormalize(env, norm_obs=chosen["normalise_observations"], gamma=chosen["gamma"], clip_reward=100.0)


def trained(algorithm: str, settings: Settings, seed: int, budget: float, chosen: dict[str, Any]) -> Any:
    policy = {"net_arch": [chosen["width"]] * 2, "activation_fn": getattr(torch.nn, chosen["activation"])}
    keywords = {"learning_rate": LinearSchedule(chosen["learning_rate"], 0.0, 1.0), "gamma": chosen["gamma"]}
    if algorithm == "PPO":
        policy["log_std_init"] = chosen["log_std_init"]
        keywords |= {"n_steps": 32, "batch_size": 1024, "n_epochs": 5, "gae_lambda": chosen["gae_lambda"]}
    else:
        keywords |= {"batch_size": 512, "tau": chosen["tau"], "learning_starts": N_ENVS * settings.n_steps}
    if algorithm == "SAC":
        keywords |= {"gradient_steps": 3, "ent_coef": "auto_0.1", "target_entropy": chosen["target_entropy"]}
    if algorithm == "TD3":
        noise = NormalActionNoise(np.zeros(1), np.full(1, chosen["noise"]))
        keywords |= {"gradient_steps": 4, "action_noise": noise, "target_policy_noise": 0.02}
    learner = {"PPO": PPO, "SAC": SAC, "TD3": TD3}[algorithm]
    model = learner("MlpPolicy", _env(settings, chosen), policy_kwargs=policy, seed=seed, device="cpu", **keywords)
    steps = round(budget * STEPS[algorithm])
    return model.learn(steps, KeepTheBest(settings, seed, steps), log_interval=None)


def searched(algorithm: str, start: dict[str, Any], score: Callable[[dict[str, Any]], float]) -> dict[str, Any]:
    """Coordinate descent: each setting in turn moves along its grid for as long as the score falls."""
    best = start
    for name, grid in GRIDS[algorithm].items():
        if name == "mean_weight" and best["reward"] != "mean-variance":
            continue
        place, before = grid.index(best[name]), best
        for side in (grid[place + 1 :], grid[:place][::-1]):
            for value in side if best is before else ():
                if score(tried := best | {name: value}) >= score(best):
                    break
                best = tried
    return best
