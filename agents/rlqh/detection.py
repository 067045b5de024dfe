"""Telling a hedging environment from any other."""

import gymnasium as gym
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from hedging_env.episodes import spaces
from hedging_env.markets.path_set import PathSet
from hedging_env.observation import Observer
from hedging_env.pricing import fair_premium
from hedging_env.settings import Settings

_ALTERING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.RewardWrapper,
    gym.wrappers.NormalizeReward,
)


def hedging_settings(env: VecEnv | None) -> Settings | None:
    """The settings of a hedging environment whose observations, actions and rewards are unaltered."""
    if env is None or unwrap_vec_normalize(env) is not None or not env.has_attr("settings"):
        return None
    settings = env.get_attr("settings", [0])[0]
    if not isinstance(settings, Settings) or any(env.env_is_wrapped(wrapper, [0])[0] for wrapper in _ALTERING):
        return None
    return settings if (env.observation_space, env.action_space) == spaces(Observer(settings)) else None


def without_own_paths(settings: Settings) -> Settings:
    """A model saves its settings, and must not take a user's whole array of paths along."""
    if not isinstance(settings.market, PathSet):
        return settings
    premium = fair_premium(settings) if settings.premium is None else settings.premium
    return settings.replace(market=settings.to_json()["market"], premium=premium)
