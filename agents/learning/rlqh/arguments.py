"""RL-QH's arguments: its variants, and those of TD3's that it cannot honour."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.torch_layers import FlattenExtractor

from agents.learning.rlqh.buffer import WealthBuffer
from agents.learning.rlqh.policies import RLQHPolicy
from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name

VARIANTS: dict[str, dict[str, Any]] = {
    "td3": {"n_critics": 2, "policy_delay": 2, "target_policy_noise": 0.002},
    "delayed": {"n_critics": 1, "policy_delay": 2, "target_policy_noise": 0.0},
    "ddpg": {"n_critics": 1, "policy_delay": 1, "target_policy_noise": 0.0},
}
_CHOICES = {"variant": VARIANTS, "k_target": ("variance", "paper"), "actor_loss": ("episode", "k")}

NO_ATTRIBUTES = ("variant", "actor_learning_rate")
"""The model keeps only what follows from these."""

BUILT_IN = ("guided", "denoise")
"""They decide what the networks are."""

_WITHOUT_EFFECT: dict[str, Any] = {
    "activation_fn": None,
    "features_extractor_class": FlattenExtractor,
    "features_extractor_kwargs": {},
    "share_features_extractor": False,
}
"""Of `policy_kwargs`, each with the value that asks for nothing."""


def check_arguments(given: Mapping[str, Any]) -> None:
    """Refuse those that would make it another algorithm."""
    for name, known in _CHOICES.items():
        if name in given and given[name] not in known:
            raise unknown_name(name, given[name], known)
    if given.get("n_steps", 1) != 1 or given.get("optimize_memory_usage"):
        raise InputError("RLQH keeps whole one-step transitions; leave out n_steps and optimize_memory_usage")
    if not issubclass(given.get("replay_buffer_class") or WealthBuffer, WealthBuffer):
        raise InputError("RLQH's replay buffer also keeps the wealth; leave out replay_buffer_class")
    if isinstance(policy := given.get("policy"), type) and not issubclass(policy, RLQHPolicy):
        raise InputError(f"{policy.__name__} has no critic of the second moment; use 'MlpPolicy'")


def about_the_policy(policy_kwargs: Mapping[str, Any], observation_space: Any) -> Iterator[str]:
    names = [name for name, plain in _WITHOUT_EFFECT.items() if policy_kwargs.get(name) not in (None, plain)]
    if names:
        yield (
            f"RLQH builds its own networks, and does not use {' or '.join(names)}; to train a module of your own, use "
            "agents.train(settings, policy=make)"
        )
    if observation_space is not None and is_image_space(observation_space):
        yield "RLQH does not use normalize_images, and takes the pixels as they are; scale them with a wrapper"


def apply_on_loading(model: Any, changes: Mapping[str, Any]) -> None:
    """The keywords of `load` that Stable-Baselines3 cannot simply set."""
    unused = []
    if (rate := changes.get("actor_learning_rate")) is not None:
        model.actor_rate_ratio = float(rate) / float(model.lr_schedule(1.0))
    if "variant" in changes:
        variant = VARIANTS[changes["variant"]]
        for name in {"policy_delay", "target_policy_noise"} - changes.keys():
            setattr(model, name, variant[name])
        if variant["n_critics"] != model.critic.n_critics:
            unused.append(f"the {variant['n_critics']} critic(s) of variant={changes['variant']!r}")
    unused += [
        f"{name}={changes[name]!r}" for name in BUILT_IN if changes.get(name) not in (None, getattr(model, name))
    ]
    if unused:
        message = f"the stored networks stay as they were built, without {' or '.join(unused)}; for that, train afresh"
        warnings.warn(message, DoubtWarning, stacklevel=3)
