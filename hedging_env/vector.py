"""The native Gymnasium vector environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hedging_env.episodes import Episodes, requested_replay, settings_from, spaces
from hedging_env.errors import InputError
from hedging_env.observation import Observer
from hedging_env.sampling import check_batch_size, simulate
from hedging_env.settings import Settings


class FinalQuadHedgeVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` episodes of `FinalQuadHedgeEnv` in arrays. All expire on the same step.

    The step after expiry ignores its actions and resets, as Gymnasium's vector environments do.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self, num_envs: int = 1, settings: Settings | None = None, render_mode: str | None = None, **changes: Any
    ) -> None:
        if render_mode is not None:
            raise InputError("the native vector env does not render; use vectorization_mode='sync'")
        self.settings = settings_from(settings, changes)
        check_batch_size(self.settings, num_envs, "num_envs")
        self.num_envs = num_envs
        self._observer = Observer(self.settings)
        self.observation_names = self._observer.names
        self.single_observation_space, self.single_action_space = spaces(self._observer)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._episodes: Episodes | None = None

    def _flags(self, value: bool) -> Any:
        return np.full(self.num_envs, value)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("these episodes step together, so reset_mask must reset them all")
        given = requested_replay(self.settings, options, self.num_envs)
        super().reset(seed=seed)
        self._episodes = Episodes(self._observer, given or simulate(self.settings, self.num_envs, self.np_random))
        return self._episodes.observe(), {"premium": self._episodes.wealth.copy(), "_premium": self._flags(True)}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        episodes = self._episodes
        if episodes is None:
            raise gym.error.ResetNeeded("no episode has begun; call reset() first")
        if episodes.expired:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), self._flags(False), self._flags(False), info
        rewards = episodes.step(actions)
        info = {"hedging_error": -episodes.wealth, "_hedging_error": self._flags(True)} if episodes.expired else {}
        return episodes.observe(), rewards, self._flags(episodes.expired), self._flags(False), info
