"""RL-QH as a Stable-Baselines3 algorithm."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import torch
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule, polyak_update, update_learning_rate
from torch import Tensor

from agents.learning.learner import DivergedError
from agents.learning.rlqh.arguments import (
    BUILT_IN,
    NO_ATTRIBUTES,
    VARIANTS,
    about_the_policy,
    apply_on_loading,
    check_arguments,
)
from agents.learning.rlqh.base import HedgingTD3
from agents.learning.rlqh.buffer import Transitions, WealthBuffer
from agents.learning.rlqh.detection import hedging_settings
from agents.learning.rlqh.moments import Estimator
from agents.learning.rlqh.policies import RLQHPolicy, ValuedActor
from agents.policies.threads import SMALL_PRODUCT, one_torch_thread
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.parts.objectives import OfTwoMoments, Quadratic

ACTOR_WAIT = 0.05
"""Share of the budget in which only the critics learn, so that the actor does not follow noise."""

EXPLORING_SHARE, EXPLORING_STEPS = 0.8, 36
"""The share of the steps that get noise on a hedging environment, and the most in an episode. The rest show the
critics what no trade is worth, and keep the wealth near what the policy itself would have."""


class Annealing(LinearSchedule):
    """Our own decay of a learning rate that was given as a number. Saved files name this class."""


class RLQH(HedgingTD3):
    """TD3 or DDPG that minimises the second moment of the episode's return.

    Args:
        variant: "td3", "ddpg", or "delayed", which has TD3's delayed actor but one critic for each moment.
        k_target: "variance" learns K as Q^2 + V with the target (r + Q' - Q)^2 + V'.
            "paper" is Algorithm 1's r^2 + 2 r Q' + K'.
        actor_loss: "episode" minimises W^2 + 2 W Q + K, with W the return so far plus the reset's
            `info["premium"]`, if any. "k" minimises K alone, as Algorithm 1 does.
        guided: On a hedging environment, use the band actor, and the payoff's formula if it has one.
        denoise: On a hedging environment, give the critics control variates, and without a formula
            a value that is learned from the first fifth of the steps.
        actor_learning_rate: The actor's peak rate; `learning_rate` is the critics'.
        exploration: Standard deviation of the action noise, unless `action_noise` is given.
        anneal: Warm the critics up first, and let float learning rates and the noise decay.

    Other keywords are TD3's. `gamma` defaults to 1, and a time limit then ends the return.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": RLQHPolicy}

    def __init__(
        self,
        policy: str | type[RLQHPolicy],
        env: Any,
        learning_rate: Any = 5e-3,
        *,
        variant: str = "delayed",
        k_target: str = "variance",
        actor_loss: str = "episode",
        guided: bool = True,
        denoise: bool = True,
        actor_learning_rate: float | None = None,
        exploration: float = 0.06,
        anneal: bool = True,
        _init_setup_model: bool = True,
        **kwargs: Any,
    ) -> None:
        check_arguments({"policy": policy, "variant": variant, "k_target": k_target, "actor_loss": actor_loss} | kwargs)
        self.k_target, self.actor_loss, self.exploration, self.anneal = k_target, actor_loss, exploration, anneal
        self.guided, self.denoise = guided, denoise
        self._first_progress, self._boost = 1.0, 1.0
        peak = float(learning_rate(1.0) if callable(learning_rate) else learning_rate)
        self.actor_rate_ratio = 0.4 if actor_learning_rate is None else float(actor_learning_rate) / peak
        if not callable(learning_rate):
            learning_rate = Annealing(peak, 0.0, 1.0) if anneal else peak
        defaults = {
            **VARIANTS[variant],
            "gamma": 1.0,
            "tau": 0.25,
            "batch_size": 1024,
            "buffer_size": 500_000,
            "train_freq": max(1, 20 // getattr(env, "num_envs", 1)),
        }
        kwargs["policy_kwargs"] = {"n_critics": defaults.pop("n_critics"), **(kwargs.get("policy_kwargs") or {})}
        kwargs["replay_buffer_class"] = kwargs.get("replay_buffer_class") or WealthBuffer
        timeouts = {"handle_timeout_termination": kwargs.get("gamma", 1.0) < 1}
        kwargs["replay_buffer_kwargs"] = timeouts | (kwargs.get("replay_buffer_kwargs") or {})
        super().__init__(policy, env, learning_rate, **defaults | kwargs)
        if _init_setup_model:
            for message in about_the_policy(self.policy_kwargs, getattr(self, "observation_space", None)):
                warnings.warn(message, DoubtWarning, stacklevel=2)
            self._take_up(hedging_settings(self.env))

    def _setup_model(self) -> None:
        super()._setup_model()
        self._estimator = Estimator(self.actor, self.k_target == "variance")
        risk = Quadratic() if self.settings is None else self.settings.problem.objective
        assert isinstance(risk, OfTwoMoments)  # see `check_rlqh_objective`
        self._risk = risk
        self._critic_parameters: list[Any] = list(self.critic.parameters())
        self._actor_parameters = [each for each in self.actor.parameters() if each.requires_grad]
        self._target_parameters: list[Any] = [
            *self.critic_target.parameters(),
            *(each for each in self.actor_target.parameters() if each.requires_grad),
        ]

    def _excluded_save_params(self) -> list[str]:
        lists = ["_critic_parameters", "_actor_parameters", "_target_parameters"]
        return [*super()._excluded_save_params(), "_estimator", "_risk", *lists]

    def predict_moments(self, observations: Floats, actions: Floats) -> tuple[Floats, Floats]:
        """Q and K for a batch of observations and actions."""
        self.policy.set_training_mode(False)
        code = torch.as_tensor(self.actor.encode(self.actor.unscaled(np.asarray(observations))), device=self.device)
        scaled = self.policy.scale_action(np.asarray(actions)).reshape(code.shape[1], -1)
        with torch.no_grad(), one_torch_thread():
            q, variance = self._estimator.mean_and_variance(self.critic, code, torch.as_tensor(scaled.T).to(code))
        return q.cpu().numpy(), (q**2 + variance).cpu().numpy()

    def _critic_losses(self, batch: Transitions) -> Tensor:
        with torch.no_grad():
            next_action = self.actor_target.act(batch.next_code)
            if self.target_policy_noise:
                noise = torch.randn_like(next_action) * self.target_policy_noise
                next_action = (next_action + noise.clamp(-self.target_noise_clip, self.target_noise_clip)).clamp(-1, 1)
            after = self._estimator.averaged(self.critic_target, batch.next_code, next_action)
        return self._estimator.critic_losses(self.critic, batch, after, self.gamma)

    def _actor_objective(self, batch: Transitions) -> Tensor:
        # Batch statistics would subtract the very shift of the action that the actor is trying.
        with self.critic.body.running_statistics():
            q, variance = self._estimator.mean_and_variance(self.critic, batch.code, self.actor.act(batch.code))
        if self.actor_loss == "episode":  # the moments of W + G in place of those of G
            q, variance = batch.wealth + batch.discount * q, batch.discount**2 * variance
        return self._risk.from_moments(q, variance, self.actor.reference(batch.code)[1])

    def learn(self, total_timesteps: int, *args: Any, **kwargs: Any) -> Self:
        """TD3's `learn`, on one thread unless the networks are large."""
        self._follow_the_env()
        small = self.batch_size * sum(weight.numel() for weight in self._critic_parameters) < SMALL_PRODUCT
        with one_torch_thread(small):
            return super().learn(total_timesteps, *args, **kwargs)

    def _setup_learn(self, total_timesteps: int, *args: Any, **kwargs: Any) -> Any:
        """A call that goes past the last one's end anneals over its own steps, or short ones would learn little."""
        planned, watched = self._total_timesteps, self.watched_steps
        prepared = super()._setup_learn(total_timesteps, *args, **kwargs)
        total = max(self._total_timesteps, 1)
        self._first_progress = 1 - (self.num_timesteps if self.watched_steps != watched else 0) / total
        if self._total_timesteps > planned or not self._num_timesteps_at_start:
            self._boost = total / max(total_timesteps, 1)
        return prepared

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Algorithm 1's inner loop: Q and K, then the actor, then the targets."""
        if not self.policy.training:
            self.policy.set_training_mode(True)
        rate = float(self.lr_schedule(self._current_progress_remaining))
        rate *= self._boost if isinstance(self.learning_rate, Annealing) else 1.0
        update_learning_rate(self.critic.optimizer, rate)
        update_learning_rate(self.actor.optimizer, rate * float(self.actor_rate_ratio))
        actor_waits = self.anneal and self._current_progress_remaining > self._first_progress - ACTOR_WAIT
        scaler = self._vec_normalize_env if self._normaliser is None else None
        for _ in range(gradient_steps):
            self._n_updates += 1
            batch = self.replay_buffer.transitions(batch_size, self._rng, scaler)
            losses = self._critic_losses(batch)
            critic_loss = losses.sum()
            if not torch.isfinite(critic_loss):
                raise DivergedError(f"the critics' loss became {critic_loss.item()} at update {self._n_updates}")
            _descend(self.critic.optimizer, critic_loss, self._critic_parameters)
            if self._n_updates % self.policy_delay:
                continue
            if not actor_waits:
                actor_loss = self._actor_objective(batch)
                _descend(self.actor.optimizer, actor_loss, self._actor_parameters)
                self.logger.record("train/actor_loss", actor_loss.item())
            with torch.no_grad():  # Polyak averaging, of all the weights in one call
                torch._foreach_lerp_(
                    self._target_parameters, self._critic_parameters + self._actor_parameters, self.tau
                )
            polyak_update(self.critic_batch_norm_stats, self.critic_batch_norm_stats_target, 1.0)
            polyak_update(self.actor_batch_norm_stats, self.actor_batch_norm_stats_target, 1.0)
        self.logger.record("train/learning_rate", rate)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        if gradient_steps:
            self.logger.record("train/critic_loss", losses[0].item())
            self.logger.record("train/k_loss", losses[1].item())

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        actor = self.actor if isinstance(self.actor, ValuedActor) else None
        if action_noise is not None or (actor is None and self.num_timesteps < learning_starts):
            return super()._sample_action(learning_starts, action_noise, n_envs)
        seen = self._last_obs if self._normaliser is None else self._last_original_obs
        action = self.actor.act_on_arrays(self._code_of(seen)).T
        noise = self._rng.normal(0.0, self.exploration, action.shape)
        if self.anneal:
            noise *= (1 + self._current_progress_remaining * self._boost) / 2
        if actor is not None:
            share = min(EXPLORING_SHARE, EXPLORING_STEPS / actor.problem.longest.n_steps)
            noise *= actor.noise_scales() * (self._rng.random((n_envs, 1)) < share)
        scaled = (action + noise).clip(-1, 1).astype(np.float32).reshape(n_envs, *self.action_space.shape or ())
        return self.policy.unscale_action(scaled), scaled

    @classmethod
    def load(cls, path: Any, env: Any = None, *args: Any, **kwargs: Any) -> Self:
        """As for any algorithm. `policy_kwargs` may be those that were given, without the ones that RLQH adds."""
        asked, stored = kwargs.pop("policy_kwargs", None) or {}, kwargs.get("custom_objects") or {}
        changes = {name: stored[name] for name in NO_ATTRIBUTES if name in stored} | kwargs
        check_arguments(changes)
        plain = {name: each for name, each in kwargs.items() if name not in (*NO_ATTRIBUTES, *BUILT_IN)}
        model = super().load(path, env, *args, **plain)
        apply_on_loading(model, changes)
        if differing := [name for name, value in asked.items() if model.policy_kwargs.get(name) != value]:
            raise InputError(f"policy_kwargs differ from the stored ones in {', '.join(differing)}; leave them out")
        return model


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor, parameters: list[Any]) -> None:
    """One step down `loss`, computing gradients for `parameters` alone."""
    for parameter, gradient in zip(parameters, torch.autograd.grad(loss, parameters, allow_unused=True), strict=True):
        parameter.grad = None if gradient is None else gradient.contiguous()
    optimiser.step()
