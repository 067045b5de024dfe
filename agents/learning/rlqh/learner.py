"""RL-QH under the common training loop."""

import math
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch import nn

from agents.learning import valuation
from agents.learning.learner import Optimiser, Round
from agents.learning.recipes import RLQHRecipe
from agents.learning.rlqh.algorithm import RLQH
from agents.learning.rlqh.policies import ValuedActor
from agents.learning.rlqh.saving import critic_form, sb3_zip
from agents.learning.rlqh.vec_env import HedgeVecEnv
from agents.policies.spec import PolicySpec
from hedging_env.parts.payoffs.european import Vanilla
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import stream
from hedging_env.settings import Settings

_ARGUMENTS = {"learning_rate", "actor_learning_rate", "batch_size", "tau", "anneal", "exploration"}
_METHOD = {"variant", "k_target", "actor_loss", "guided", "denoise"}


def _action_range(problem: Problem) -> tuple[float, float]:
    """The paper's sigmoid spans [0, 1], which suits a sold call. Other hedges need other signs."""
    claim = problem.book.claim
    sign = claim.sign * problem.book.quantity if isinstance(claim, Vanilla) else 0
    if not sign or problem.needs_marks or problem.by_underlying:
        return -1.0, 1.0
    return (0.0, 1.0) if sign > 0 else (-1.0, 0.0)


class _Reporter(BaseCallback):
    """Reports the update count between rollouts, when no transition is half stored."""

    def __init__(self, after_update: Callable[[int], None]) -> None:
        super().__init__()
        self._after_update = after_update

    def _on_rollout_start(self) -> None:
        self._after_update(self.model._n_updates)

    def _on_step(self) -> bool:
        return True


class RLQHLearner:
    """Builds the model and its environment from a recipe."""

    def __init__(
        self, settings: Settings, recipe: RLQHRecipe, seed: int, device: torch.device, spec: PolicySpec | None = None
    ) -> None:
        self.recipe, self.seed = recipe, seed
        self._env = HedgeVecEnv(recipe.n_envs, settings)
        policy_kwargs = {
            "net_arch": {"pi": list(recipe.hidden), "qf": list(recipe.critic_hidden)},
            "batch_norm": recipe.batch_norm,
            "optimiser": recipe.optimiser,
            "action_range": _action_range(settings.problem),
        }
        self.model = RLQH(
            "MlpPolicy",
            self._env,
            **recipe.model_dump(include=_ARGUMENTS | _METHOD),
            train_freq=1,
            gradient_steps=recipe.updates_per_step,
            learning_starts=0,
            policy_kwargs=policy_kwargs | ({} if spec is None else spec.scales),
            seed=seed,
            device=device,
        )
        self.model.set_logger(Logger(None, []))
        self.spec, self.network = self.model.actor.spec, self.model.actor.as_network(settings.problem)
        self.learned: nn.Module = self.model.policy
        self.optimisers: list[Optimiser] = [self.model.actor.optimizer, self.model.critic.optimizer]

    def premium(self) -> None:
        return None

    def attachments(self) -> tuple[dict[str, Any], bytes]:
        return critic_form(self.model), sb3_zip(self.model, exclude=["_last_original_obs", "_custom_logger"])

    def _draw_from(self, leg: int) -> None:
        self._env._reset_seeds()
        self._env.np_random = stream("train", self.seed, leg)

    def prepare(self) -> float | None:
        if not isinstance(actor := self.model.actor, ValuedActor):
            return None
        effort = valuation.prepare(actor.network, self.seed, self.recipe.updates / 2000)
        self.model.actor_target.load_state_dict(actor.state_dict())
        return effort

    def run(self, span: Round, done: int, after_update: Callable[[int], None]) -> None:
        model, recipe = self.model, self.recipe
        self._draw_from(done)
        # One whole episode comes first, so that the buffer holds every step before the first update.
        filling = self._env.settings.n_steps * recipe.n_envs
        steps = math.ceil((span.stop - done) / recipe.updates_per_step)
        model._n_updates, model.num_timesteps = done, (done - span.start) // recipe.updates_per_step * recipe.n_envs
        model.learning_starts = model.num_timesteps + filling
        model._total_timesteps = model.learning_starts + steps * recipe.n_envs  # a resumed round keeps its schedule
        model.watched_steps = max(model.watched_steps, model._total_timesteps)  # `prepare` saw to the value
        never: Any = None  # the default interval would dump the log hundreds of times per episode
        model.learn(filling + steps * recipe.n_envs, _Reporter(after_update), never, reset_num_timesteps=False)
        after_update(span.stop)
