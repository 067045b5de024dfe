"""Minus the squared hedging error as the reward, for algorithms that maximise the mean return."""

from typing import Any

import gymnasium as gym
import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.settings import Settings
from hedging_env.stepping.observation import Observer


def settings_of(env: Any) -> Settings | None:
    """Those of the hedging environment under any wrappers, single or vector, of Gymnasium or Stable-Baselines3."""
    if hasattr(env, "has_attr"):
        found = env.get_attr("settings", [0])[0] if env.has_attr("settings") else None
    elif isinstance(inner := getattr(env, "unwrapped", None), gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        found = inner.get_attr("settings")[0] if all(inner.call("has_wrapper_attr", "settings")) else None
    else:
        found = getattr(inner, "settings", None)
    return found if isinstance(found, Settings) else None


class SquaredErrors:
    """The rewards of a batch of episodes. Each is the fall of a potential that runs from 0 to the squared error."""

    def __init__(self, env: Any, observation_space: gym.Space[Any], dense: bool) -> None:
        if (settings := settings_of(env)) is None:
            raise InputError("the squared error is a reward for FinalQuadHedge-v0, and this is another environment")
        self._observer = Observer(settings.problem) if dense else None
        self._potentials: Any = 0.0
        if self._observer is None:
            return
        if not self._observer.problem.sees_wealth:
            raise InputError("dense=True goes by the wealth; make the environment with features=['wealth']")
        if not self._observer.problem.book.has_formula:
            raise InputError("dense=True goes by the book's value, and this payoff has no formula; leave it out")
        if observation_space != self._observer.spaces[0]:
            raise InputError("dense=True reads the observations, so it must come before any wrapper that alters them")

    def reset(self) -> None:
        self._potentials = 0.0

    def _squared_surplus(self, observations: Floats) -> Floats:
        if self._observer is None:
            return np.zeros(len(observations))
        problem, (state, position) = self._observer.problem, self._observer.decode(observations.astype(float))
        return ((position.wealth - problem.exposure(state).value) / problem.calendar.growth) ** 2

    def rewards(self, observations: Floats, errors: Any, ended: Any, restarts: Any) -> Floats:
        """After a step. `errors` count where an episode `ended`, and the next step begins anew where it `restarts`."""
        potentials, goes_on = np.where(ended, np.square(errors), 0.0), ~np.asarray(ended)
        if goes_on.any():
            potentials[goes_on] = self._squared_surplus(observations[goes_on])
        rewards, self._potentials = self._potentials - potentials, np.where(restarts, 0.0, potentials)
        return rewards


class SquaredErrorReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Makes the return of an episode minus its squared hedging error, so that the best mean return is the best hedge.

    Use it with `gamma=1`, and with `features=["wealth"]`, since the best action depends on the gains so far.

    Args:
        env: `FinalQuadHedge-v0`, from `gym.make` or `gym.make_vec`. For a `VecEnv` of Stable-Baselines3 there is
            `agents.VecSquaredErrorReward`.
        dense: Pay at each step the fall in the square of the wealth less the book's value. The return is the same, and
            is far easier to learn from. It needs the feature "wealth", and a payoff with a formula. Without it the last
            step pays everything.
    """

    def __new__(cls, env: Any = None, dense: bool = False) -> Any:
        return _VectorReward(env, dense) if isinstance(env, gym.vector.VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any, dense: bool = False) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(f"{type(env).__name__} is no Gymnasium env; for a VecEnv use agents.VecSquaredErrorReward")
        gym.utils.RecordConstructorArgs.__init__(self, dense=dense)
        super().__init__(env)
        self._errors = SquaredErrors(env, env.observation_space, dense)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._errors.reset()
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        rewards = self._errors.rewards(np.asarray([observation]), info.get("hedging_error", 0.0), [terminated], False)
        return observation, float(rewards[0]), terminated, truncated, info


class _VectorReward(gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any], dense: bool) -> None:
        super().__init__(env)
        if env.metadata.get("autoreset_mode") is not gym.vector.AutoresetMode.NEXT_STEP:
            raise InputError("with this autoreset_mode, wrap each environment: gym.make_vec(..., wrappers=[...])")
        self._errors = SquaredErrors(env, env.single_observation_space, dense)
        self._restarting = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("to reset some episodes alone, wrap each environment: gym.make_vec(..., wrappers=[...])")
        self._errors.reset()
        self._restarting[:] = False
        return super().reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, _, terminated, truncated, info = self.env.step(actions)
        errors, idle = info.get("hedging_error", 0.0), self._restarting  # the step after the last one only resets
        self._restarting = terminated | truncated
        rewards = self._errors.rewards(observations, errors, terminated | idle, self._restarting | idle)
        return observations, rewards, terminated, truncated, info
