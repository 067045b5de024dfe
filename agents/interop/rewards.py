"""The squared error as the reward of a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from hedging_env.basics.errors import InputError
from hedging_env.wrappers import SquaredErrors


class VecSquaredErrorReward(VecEnvWrapper):
    """`hedging_env.SquaredErrorReward` for a `VecEnv`, such as `HedgeVecEnv`. Put any `VecNormalize` around it."""

    def __init__(self, venv: VecEnv, dense: bool = False) -> None:
        if not isinstance(venv, VecEnv):
            raise InputError(f"{type(venv).__name__} is no VecEnv; use hedging_env.SquaredErrorReward")
        if dense and getattr(venv, "norm_obs", False):
            raise InputError("dense=True reads the observations, so VecNormalize must go around it, and not inside")
        super().__init__(venv)
        self._errors = SquaredErrors(venv, venv.observation_space, dense)
        self._returns = np.zeros(self.num_envs)

    def reset(self) -> Any:
        self._errors.reset()
        self._returns[:] = 0.0
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, dones, infos = self.venv.step_wait()
        last, errors, ended = np.array(observations), np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        for each in np.flatnonzero(dones):  # one that a time limit cut short has no error
            info = infos[each]
            last[each], ended[each] = info["terminal_observation"], "hedging_error" in info
            errors[each] = info.get("hedging_error", 0.0)
        rewards = self._errors.rewards(last, errors, ended, dones)
        self._returns += rewards
        for each in np.flatnonzero(dones):
            if "episode" in infos[each]:  # what the logger and `EvalCallback` read
                infos[each]["episode"]["r"] = float(self._returns[each])
        self._returns[dones] = 0.0
        return observations, rewards.astype(np.float32), dones, infos
