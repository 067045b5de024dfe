"""RL-QH under the common training loop."""

import math
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch import nn

from agents.recipes import RLQHRecipe
from agents.rlqh.algorithm import RLQH
from agents.rlqh.saving import critic_form, policy_network, sb3_zip
from agents.rlqh.vec_env import HedgeVecEnv
from hedging_env.sampling import stream
from hedging_env.settings import Settings


def _action_range(settings: Settings) -> tuple[float, float]:
    """The paper's sigmoid spans [0, 1], which suits a sold call. Other hedges need other signs."""
    if settings.payoff not in ("call", "put") or settings.option_days is not None:
        return -1.0, 1.0
    return (0.0, 1.0) if (settings.payoff == "call") == (settings.quantity > 0) else (-1.0, 0.0)


class _Reporter(BaseCallback):
    """Reports the update count between rollouts, when no transition is half stored."""

    def __init__(self, after_update: Callable[[int], None]) -> None:
        super().__init__()
        self._after_update = after_update

    def _on_rollout_start(self) -> None:
        self._after_update(self.model._n_updates)

    def _on_step(self) -> bool:
        return True


class RLQHTrainer:
    """Builds the model and its environment from a recipe."""

    def __init__(self, settings: Settings, recipe: RLQHRecipe, seed: int, device: torch.device) -> None:
        self.recipe, self.seed = recipe, seed
        self._env = HedgeVecEnv(recipe.n_envs, settings)
        self.model = RLQH(
            "MlpPolicy",
            self._env,
            **recipe.model_dump(include={"learning_rate", "actor_learning_rate", "batch_size", "tau", "anneal"}),
            **recipe.model_dump(include={"variant", "k_target", "actor_loss", "guided", "exploration"}),
            train_freq=1,
            gradient_steps=recipe.updates_per_step,
            learning_starts=0,
            policy_kwargs={
                "net_arch": {"pi": list(recipe.hidden), "qf": list(recipe.critic_hidden)},
                "batch_norm": recipe.batch_norm,
                "action_range": _action_range(settings),
            },
            seed=seed,
            device=device,
        )
        self.model.set_logger(Logger(None, []))
        self.network = policy_network(self.model)
        self.learned: nn.Module = self.model.policy
        self.optimisers = [self.model.actor.optimizer, self.model.critic.optimizer]

    def premium(self) -> None:
        return None

    def attachments(self) -> tuple[dict[str, Any], bytes]:
        return critic_form(self.model), sb3_zip(self.model, exclude=["_last_original_obs", "_custom_logger"])

    def run(self, done: int, after_update: Callable[[int], None]) -> None:
        model, recipe = self.model, self.recipe
        self._env._reset_seeds()
        self._env.np_random = stream("train", self.seed, done)
        # One whole episode comes first, so that the buffer holds every step before the first update.
        filling = self._env.settings.n_steps * recipe.n_envs
        steps = math.ceil((recipe.updates - done) / recipe.updates_per_step)
        model._n_updates, model.num_timesteps = done, done // recipe.updates_per_step * recipe.n_envs
        model.learning_starts = model.num_timesteps + filling
        never: Any = None  # the default interval would dump the log hundreds of times per episode
        model.learn(filling + steps * recipe.n_envs, _Reporter(after_update), never, reset_num_timesteps=False)
        after_update(recipe.updates)
