"""Stock PPO on the environment.

PPO maximises the mean reward, and the mean cash flow is highest for a bet on the drift. So a wrapper
pays minus the squared hedging error at expiry, and nothing before.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import hedging_env

settings = hedging_env.Settings(days=10, rebalance_days=2, features=["wealth"])


class SquaredError(gym.Wrapper):
    def step(self, action: Any) -> Any:
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, -(info.get("hedging_error", 0.0) ** 2), terminated, truncated, info


envs = make_vec_env(lambda: SquaredError(gym.make("FinalQuadHedge-v0", settings=settings)), n_envs=16)
model = PPO("MlpPolicy", envs, gamma=1.0, n_steps=100, batch_size=400, policy_kwargs={"log_std_init": -1.5}, seed=0)
model.learn(30_000)

for name, act in {
    "learned": lambda seen: model.predict(seen, deterministic=True)[0],
    "unhedged": lambda seen: 0 * seen[:, :1],
}.items():
    test = gym.make_vec("FinalQuadHedge-v0", num_envs=20_000, settings=settings)
    observations, info = test.reset(seed=1000)
    for _ in range(settings.n_steps):
        observations, _, _, _, info = test.step(act(observations))
    squared = info["hedging_error"] ** 2
    print(f"{name:<16} MSHE {squared.mean():.3f} ± {squared.std() / np.sqrt(len(squared)):.3f}")
