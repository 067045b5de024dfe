"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from hedging_env.basics.errors import InputError
from hedging_env.paths.sampling import check_batch_size, simulate
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.stepping.episodes import Episodes, requested_replay, settings_from
from hedging_env.stepping.observation import Observer


class FinalQuadHedgeVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` episodes of `FinalQuadHedgeEnv` in arrays. All expire on the same step.

    The step after expiry ignores its actions and resets, as Gymnasium's vector environments do.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        settings: Settings | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **changes: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("the native vector env does not render; use vectorization_mode='sync'")
        if max_episode_steps is not None and max_episode_steps < 1 and max_episode_steps != -1:
            raise InputError(f"max_episode_steps={max_episode_steps} must be at least 1")
        self.settings = settings_from(settings, changes)
        self._problem = self.settings.problem
        check_batch_size(self._problem, num_envs, "num_envs")
        self.num_envs = num_envs
        self._observer = Observer(self._problem)
        self.observation_names = self._observer.names
        self.single_observation_space, self.single_action_space = self._observer.spaces
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._max_steps = max_episode_steps
        self._episodes: Episodes | None = None

    def _episodes_of(self, scenario: Scenario) -> Episodes:
        return Episodes(self._observer, scenario)

    def _flags(self, value: bool) -> Any:
        return np.ones(self.num_envs, bool) if value else np.zeros(self.num_envs, bool)

    def _seeded_one_by_one(self, seeds: Sequence[int | None]) -> Scenario:
        """The paths that single environments with these seeds would have."""
        scenarios = [simulate(self._problem, 1, np.random.default_rng(seed)) for seed in seeds]
        if len({each.calendar for each in scenarios}) > 1:
            raise InputError("with days_range these episodes share one drawn life; give one seed, not a list")
        return Scenario.joined(scenarios)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("these episodes step together, so reset_mask must reset them all")
        seeds = None
        if seed is None or isinstance(seed, int | np.integer):
            super().reset(seed=None if seed is None else int(seed))
        elif len(seeds := list(seed)) != self.num_envs:
            raise InputError(f"seed has {len(seeds)} entries; give {self.num_envs}, or one number")
        elif given_seeds := [each for each in seeds if each is not None]:
            self.np_random = np.random.default_rng([len(seeds), *given_seeds, 1])
        scenario = requested_replay(self._problem, options, self.num_envs, self.np_random)
        if scenario is None:
            scenario = (
                self._seeded_one_by_one(seeds) if seeds else simulate(self._problem, self.num_envs, self.np_random)
            )
        self._episodes = self._episodes_of(scenario)
        return self._episodes.observe(), {"premium": self._episodes.wealth + 0, "_premium": self._flags(True)}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        episodes = self._episodes
        if episodes is None:
            raise gym.error.ResetNeeded("no episode has begun; call reset() first")
        if episodes.expired or episodes.portfolio.step == self._max_steps:
            observations, info = self.reset()
            return observations, 0 * abs(info["premium"]), self._flags(False), self._flags(False), info
        rewards = episodes.step(actions)
        info = {"hedging_error": -episodes.wealth, "_hedging_error": self._flags(True)} if episodes.expired else {}
        truncated = self._flags(episodes.portfolio.step == self._max_steps)
        return episodes.observe(), rewards, self._flags(episodes.expired), truncated, info
