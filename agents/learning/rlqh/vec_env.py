"""The hedging environment as a native Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from hedging_env.basics.by_name import for_each
from hedging_env.basics.errors import InputError
from hedging_env.paths.sampling import check_batch_size, simulate
from hedging_env.settings import Settings
from hedging_env.stepping.episodes import Episodes, Exchange, requested_replay, settings_from
from hedging_env.stepping.observation import Observer


def _stacked(options: list[dict[str, Any]]) -> dict[str, Any]:
    """Each episode's prices and vols of one underlying, as those of all."""
    first = options[0]
    if all(np.array_equal(each.get(key, ()), first.get(key, ())) for each in options for key in ("prices", "vols")):
        return first
    try:
        prices = np.array([np.reshape(each["prices"], np.shape(first["prices"])[-1]) for each in options], float)
        if all(each.get("vols") is None for each in options):
            return {"prices": prices}
        vols = [np.broadcast_to(np.squeeze(each["vols"]), prices.shape[1]) for each in options]
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            "these episodes step together, so each one's options need one path of prices, of the same length, "
            "and vols too if any has them"
        ) from None
    return {"prices": prices, "vols": vols}


class HedgeVecEnv(VecEnv):
    """`num_envs` episodes of `FinalQuadHedge-v0` in arrays. They reset on the step that ends them.

    The episodes share one problem, one set of attributes and one seed.
    """

    render_mode = None

    def __init__(self, num_envs: int = 256, settings: Settings | None = None, **changes: Any) -> None:
        self.settings = settings_from(settings, changes)
        self._problem = self.settings.problem
        check_batch_size(self._problem, num_envs, "num_envs")
        self.np_random = np.random.default_rng()
        self._observer = Observer(self._problem)
        self._actions = np.zeros((num_envs, len(self._problem.limits)))
        super().__init__(num_envs, *self._observer.spaces)

    def _joint_options(self) -> dict[str, Any]:
        """`set_options` gives each episode a copy of one dictionary, or its own from a list."""
        if not any(self._options):
            return {}
        options, first = [each or {} for each in self._options], self._options[0] or {}
        self._reset_options()
        if len(options) != self.num_envs:
            raise InputError(f"set_options got a list of {len(options)}; give one for each of {self.num_envs} episodes")
        if all(each is first for each in options):
            return first
        if not (names := self._problem.by_underlying):
            return _stacked(options)
        named = [{key: for_each(key, each.get(key) or {}, names, ()) for key in ("prices", "vols")} for each in options]
        own = {
            name: _stacked([{key: table.get(name) for key, table in each.items()} for each in named]) for name in names
        }
        return {
            key: {name: each[key] for name, each in own.items() if each.get(key) is not None}
            for key in ("prices", "vols")
        }

    def reset(self) -> np.ndarray:
        if self._seeds[0] is not None:
            self.np_random = np.random.default_rng(self._seeds[0])
        given = requested_replay(self._problem, self._joint_options(), self.num_envs, self.np_random)
        self._reset_seeds()
        self._episodes = Episodes(self._observer, given or simulate(self._problem, self.num_envs, self.np_random))
        self.reset_infos = [{"premium": premium} for premium in self._episodes.wealth.tolist()]
        return self._episodes.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        episodes = self._episodes
        rewards = episodes.step(self._actions).astype(np.float32)
        observations, dones = episodes.observe(), np.full(self.num_envs, episodes.expired)
        if not episodes.expired:
            return observations, rewards, dones, [{} for _ in range(self.num_envs)]
        returns, length = (episodes.wealth - episodes.ledger.premium).tolist(), episodes.ledger.n_steps
        infos = [
            {
                "terminal_observation": observation,
                "TimeLimit.truncated": False,
                "hedging_error": -wealth,
                "episode": {"r": total, "l": length},
            }
            for observation, wealth, total in zip(observations, episodes.wealth.tolist(), returns, strict=True)
        ]
        return self.reset(), rewards, dones, infos

    def close(self) -> None:
        """There is nothing to release."""

    def _for_each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._for_each(getattr(self, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "settings":
            raise InputError(
                "the settings of a HedgeVecEnv cannot change; make a new one, and give it to the model's set_env"
            )
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "last_exchange":  # the one thing that the episodes do not share
            each = list(map(Exchange, self._episodes.observe().copy(), self._actions, self._episodes.wealth.tolist()))
            return [each[index] for index in self._get_indices(indices)]
        return self._for_each(getattr(self, method_name)(*args, **kwargs), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._for_each(False, indices)
