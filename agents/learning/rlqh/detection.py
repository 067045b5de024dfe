"""Telling a hedging environment from any other, and from one that a wrapper has altered."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecCheckNan, VecEnv, VecMonitor, VecNormalize

from agents.learning.rlqh.vec_env import HedgeVecEnv
from hedging_env.basics.errors import InputError
from hedging_env.parts.markets.path_set import PathSet
from hedging_env.paths.pricing import premium_of
from hedging_env.settings import Settings
from hedging_env.stepping.observation import Observer
from hedging_env.wrappers import settings_of

_ONLOOKERS = (Monitor, VecMonitor, gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)

ALTERED_REWARDS = (
    "a wrapper changes this hedging environment's rewards but not info['premium'], so they no longer add up to the "
    "hedging error that RLQH minimises; remove the wrapper (RLQH scales rewards itself), or change both alike"
)


def _layers(env: Any) -> list[Any]:
    """The wrappers that can be seen from this process, and what lies under them."""
    if isinstance(env, DummyVecEnv):
        return [layer for each in env.envs for layer in _layers(each)]
    inner = vars(env).get("venv", vars(env).get("env"))
    return [env] if inner is None else [env, *_layers(inner)]


def _is_plainly_unaltered(env: VecEnv) -> bool:
    bare = (layer for layer in _layers(env) if type(layer) not in _ONLOOKERS)
    return all(type(each) is HedgeVecEnv or type(each).__module__ == "hedging_env.env" for each in bare)


def _passes_everything_through(env: VecEnv, n_steps: int) -> bool:
    """Play one episode, and compare what comes out with what the environments themselves saw and gave."""
    rng, observations = np.random.default_rng(0), env.reset()
    premiums = np.array([info.get("premium", 0.0) for info in env.unwrapped.reset_infos])
    own = env.env_method("last_exchange")
    same_premium = np.allclose(premiums, [each.wealth for each in own])
    same = same_premium and np.array_equal(np.asarray(observations), [each.observation for each in own])
    for _ in range(n_steps):
        before, actions = own, rng.uniform(-1, 1, (env.num_envs, *(env.action_space.shape or ()))).astype(np.float32)
        observations, rewards, dones, infos = env.step(actions)
        own = env.env_method("last_exchange")
        wealth = [
            -info["hedging_error"] if "hedging_error" in info else e.wealth for info, e in zip(infos, own, strict=True)
        ]
        finished = np.array(["hedging_error" in info for info in infos])
        cut_short = dones & ~finished
        own_rewards = np.subtract(wealth, [each.wealth for each in before])
        if same_premium and not np.allclose(rewards[~cut_short], own_rewards[~cut_short], 1e-4, 1e-9):
            raise InputError(ALTERED_REWARDS)
        same = (
            same
            and not cut_short.any()
            and np.array_equal(np.asarray(observations), [each.observation for each in own])
        )
        same = same and all(dones[i] or np.allclose(own[i].action, actions[i]) for i in range(env.num_envs))
        if dones.all():
            break
    return bool(same)


def unnormalised(env: VecEnv) -> VecEnv:
    """What lies under an outermost `VecNormalize`, from which Stable-Baselines3 stores the originals."""
    inner = env
    while isinstance(inner, VecMonitor | VecCheckNan):
        inner = inner.venv
    return inner.venv if isinstance(inner, VecNormalize) else env


def hedging_settings(env: VecEnv | None) -> Settings | None:
    """The settings of a hedging environment whose observations, actions and rewards are unaltered, or only normalised.

    Behind a wrapper that is not known to be harmless, one episode is played to find out.
    """
    if env is None or (settings := settings_of(env)) is None:
        return None
    env = unnormalised(env)
    for other in [] if isinstance(env.unwrapped, HedgeVecEnv) else env.get_attr("settings")[1:]:
        if other is not settings and (differences := changes(settings, other)):
            raise InputError(
                f"these environments differ in {', '.join(differences)}, and RLQH learns one problem; "
                "give them the same settings, with vol_range, cost_range or strike_range to vary it"
            )
    problem, normalised = settings.problem, any(isinstance(layer, VecNormalize) for layer in _layers(env))
    if normalised or (env.observation_space, env.action_space) != Observer(problem).spaces:
        return None
    return settings if _is_plainly_unaltered(env) or _passes_everything_through(env, problem.longest.n_steps) else None


def changes(old: Settings, new: Any) -> list[str]:
    """The names of the settings that differ."""
    before, after = old.to_json(), new.to_json() if isinstance(new, Settings) else {}
    return [name for name in before if before[name] != after.get(name)]


def without_custom_paths(settings: Settings) -> Settings:
    """A model saves its settings, and must not take a user's whole array of paths along."""
    if not isinstance(settings.market, PathSet):
        return settings
    return settings.replace(market=settings.to_json()["market"], premium=premium_of(settings.problem))
