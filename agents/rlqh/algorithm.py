"""RL-QH as a Stable-Baselines3 algorithm."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from stable_baselines3 import TD3
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule, polyak_update, update_learning_rate
from torch import Tensor

from agents.guide import typical_size
from agents.recipes import check_rlqh_objective
from agents.rlqh.buffer import Transitions, WealthBuffer
from agents.rlqh.detection import hedging_settings, without_own_paths
from agents.rlqh.policies import MomentCritics, PlainActor, RLQHPolicy
from agents.rlqh.saving import save_model
from agents.threads import SMALL_PRODUCT, one_torch_thread
from agents.trainer import DivergedError
from hedging_env.arrays import Floats
from hedging_env.errors import InputError, unknown_name
from hedging_env.settings import Settings

WARM_UP = 0.05
"""Share of the budget in which only the critics learn, so that the actor does not follow noise."""

EXPLORING_SHARE = 0.4
"""Share of a guided actor's steps that get noise. Noise on every step would cost so much in trades
that the wealth in the buffer would look nothing like the policy's own."""

VARIANTS: dict[str, dict[str, Any]] = {
    "td3": {"n_critics": 2, "policy_delay": 2, "target_policy_noise": 0.002},
    "ddpg": {"n_critics": 1, "policy_delay": 1, "target_policy_noise": 0.0},
}


class Moments(NamedTuple):
    """Of the return still to come: Q = E[G] and K = E[G^2], and what the second network learns."""

    q: Tensor
    second: Tensor
    """The variance K - Q^2 under the "variance" target, and K under the "paper" target."""


class RLQH(TD3):
    """TD3 or DDPG that minimises the second moment of the episode's return.

    :param variant: "td3" or "ddpg".
    :param k_target: "variance" learns K as Q^2 + V with the target (r + Q' - Q)^2 + V'.
        "paper" is Algorithm 1's r^2 + 2 r Q' + K'.
    :param actor_loss: "episode" minimises W^2 + 2 W Q + K, with W the return so far plus the reset's
        `info["premium"]`, if any. "k" minimises K alone, as Algorithm 1 does.
    :param guided: on a hedging environment, use the band actor and offset Q by the model value.
    :param actor_learning_rate: the actor's peak rate; `learning_rate` is the critics'.
    :param exploration: standard deviation of the action noise, unless `action_noise` is given.
    :param anneal: warm the critics up first, and let float learning rates and the noise decay.

    Other keywords are TD3's. `gamma` defaults to 1, and a time limit then ends the return.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": RLQHPolicy}
    policy: RLQHPolicy
    actor: PlainActor  # type: ignore[assignment]
    actor_target: PlainActor  # type: ignore[assignment]
    critic: MomentCritics  # type: ignore[assignment]
    critic_target: MomentCritics  # type: ignore[assignment]
    replay_buffer: WealthBuffer

    def __init__(
        self,
        policy: str | type[RLQHPolicy],
        env: Any,
        learning_rate: Any = 5e-3,
        *,
        variant: str = "td3",
        k_target: str = "variance",
        actor_loss: str = "episode",
        guided: bool = True,
        actor_learning_rate: float | None = None,
        exploration: float = 0.06,
        anneal: bool = True,
        _init_setup_model: bool = True,
        **kwargs: Any,
    ) -> None:
        for name, choice, known in (
            ("variant", variant, VARIANTS),
            ("k_target", k_target, ("variance", "paper")),
            ("actor_loss", actor_loss, ("episode", "k")),
        ):
            if choice not in known:
                raise unknown_name(name, choice, known)
        if kwargs.get("n_steps", 1) != 1 or kwargs.get("optimize_memory_usage"):
            raise InputError("RLQH keeps whole one-step transitions; leave out n_steps and optimize_memory_usage")
        self.k_target, self.actor_loss, self.exploration, self.anneal = k_target, actor_loss, exploration, anneal
        peak = learning_rate(1.0) if callable(learning_rate) else learning_rate
        self.actor_rate_ratio = 0.4 if actor_learning_rate is None else actor_learning_rate / peak
        if anneal and not callable(learning_rate):
            learning_rate = LinearSchedule(learning_rate, 0.0, 1.0)
        defaults = {
            **VARIANTS[variant],
            "gamma": 1.0,
            "tau": 0.1,
            "batch_size": 512,
            "buffer_size": 500_000,
            "train_freq": max(1, 8 // getattr(env, "num_envs", 1)),
            "replay_buffer_class": WealthBuffer,
            "replay_buffer_kwargs": {"handle_timeout_termination": kwargs.get("gamma", 1.0) < 1},
        }
        kwargs["policy_kwargs"] = {"n_critics": defaults.pop("n_critics"), **(kwargs.get("policy_kwargs") or {})}
        super().__init__(policy, env, learning_rate, **(defaults | kwargs), _init_setup_model=False)
        self.settings: Settings | None = hedging_settings(self.env)
        if self.settings is not None:
            check_rlqh_objective(self.settings, actor_loss)
            size, self.settings = typical_size(self.settings), without_own_paths(self.settings)
            if guided:
                self.policy_kwargs |= {"settings": self.settings, "size": size}
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        super()._setup_model()
        self._rng = np.random.default_rng(self.seed)
        self._encoded: tuple[Any, Any] = (None, None)
        self._critic_parameters: list[Any] = list(self.critic.parameters())
        self._actor_parameters = list(self.actor.parameters())
        self._target_parameters: list[Any] = [*self.critic_target.parameters(), *self.actor_target.parameters()]

    def _excluded_save_params(self) -> list[str]:
        rebuilt = ["_rng", "_encoded", "_critic_parameters", "_actor_parameters", "_target_parameters"]
        return [*super()._excluded_save_params(), *rebuilt]

    def moments(self, code: Tensor, action: Tensor, *, target: bool = False) -> Moments:
        """Each critic's estimates, (n_critics, batch)."""
        first, second = (self.critic_target if target else self.critic)(self.actor.critic_inputs(code, action))
        offset, unit = self.actor.reference(code)
        second = unit**2 * second
        return Moments(offset + unit * first, second if self.k_target == "variance" else offset**2 + second)

    def mean_and_variance(self, code: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """Q and K - Q^2, averaged over the critics. TD3's minimum would bias a moment."""
        q, second = (each.mean(0) for each in self.moments(code, action))
        return q, second if self.k_target == "variance" else second - q**2

    def predict_moments(self, observations: Floats, actions: Floats) -> tuple[Floats, Floats]:
        """Q and K for a batch of observations and actions."""
        self.policy.set_training_mode(False)
        code = torch.as_tensor(self.actor.encode(np.asarray(observations)), device=self.device)
        scaled = self.policy.scale_action(np.asarray(actions)).reshape(code.shape[1], -1)
        with torch.no_grad(), one_torch_thread():
            q, variance = self.mean_and_variance(code, torch.as_tensor(scaled.T).to(code))
        return q.cpu().numpy(), (q**2 + variance).cpu().numpy()

    def _critic_losses(self, batch: Transitions) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            next_action = self.actor_target.act(batch.next_code)
            if self.target_policy_noise:
                noise = torch.randn_like(next_action) * self.target_policy_noise
                next_action = (next_action + noise.clamp(-self.target_noise_clip, self.target_noise_clip)).clamp(-1, 1)
            after = self.moments(batch.next_code, next_action, target=True)
            discount = self.gamma * batch.goes_on
            next_q, next_second = discount * after.q.mean(0), discount**2 * after.second.mean(0)
            q_target = batch.reward + next_q
        q, second = self.moments(batch.code, batch.action)
        if self.k_target == "variance":
            second_target = (q_target - q.detach()) ** 2 + next_second
        else:
            second_target = batch.reward**2 + 2 * batch.reward * next_q + next_second
        unit = self.actor.reference(batch.code)[1]
        return ((q - q_target) / unit).square().mean(), ((second - second_target) / unit**2).square().mean()

    def _actor_objective(self, batch: Transitions) -> Tensor:
        # Batch statistics would subtract the very shift of the action that the actor is trying.
        with self.critic.body.running_statistics():
            q, variance = self.mean_and_variance(batch.code, self.actor.act(batch.code))
        if self.actor_loss == "episode":  # the moments of W + G in place of those of G
            q, variance = batch.wealth + batch.discount * q, batch.discount**2 * variance
        unit = self.actor.reference(batch.code)[1]
        if self.settings is None or self.settings.objective == "quadratic":
            return ((q**2 + variance) / unit**2).mean()
        spread = ((q - q.mean()) ** 2 + variance).mean().clamp(min=1e-12).sqrt()
        return (self.settings.risk_weight * spread - q.mean()) / torch.as_tensor(unit).mean()

    def learn(self, *args: Any, **kwargs: Any) -> Self:
        """TD3's `learn`, on one thread unless the networks are large."""
        small = self.batch_size * sum(weight.numel() for weight in self._critic_parameters) < SMALL_PRODUCT
        with one_torch_thread(small):
            return super().learn(*args, **kwargs)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Algorithm 1's inner loop: Q and K, then the actor, then the targets."""
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.critic.optimizer)
        update_learning_rate(self.actor.optimizer, self.critic.optimizer.param_groups[0]["lr"] * self.actor_rate_ratio)
        warming_up = self.anneal and self._current_progress_remaining > 1 - WARM_UP
        for _ in range(gradient_steps):
            self._n_updates += 1
            batch = self.replay_buffer.transitions(batch_size, self._rng, self._vec_normalize_env)
            q_loss, k_loss = self._critic_losses(batch)
            critic_loss = q_loss + k_loss
            if not torch.isfinite(critic_loss):
                raise DivergedError(f"the critics' loss became {critic_loss.item()} at update {self._n_updates}")
            _descend(self.critic.optimizer, critic_loss, self._critic_parameters)
            if self._n_updates % self.policy_delay:
                continue
            if not warming_up:
                actor_loss = self._actor_objective(batch)
                _descend(self.actor.optimizer, actor_loss, self._actor_parameters)
                self.logger.record("train/actor_loss", actor_loss.item())
            with torch.no_grad():  # Polyak averaging, of all the weights in one call
                torch._foreach_lerp_(
                    self._target_parameters, self._critic_parameters + self._actor_parameters, self.tau
                )
            polyak_update(self.critic_batch_norm_stats, self.critic_batch_norm_stats_target, 1.0)
            polyak_update(self.actor_batch_norm_stats, self.actor_batch_norm_stats_target, 1.0)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        if gradient_steps:
            self.logger.record("train/critic_loss", q_loss.item())
            self.logger.record("train/k_loss", k_loss.item())

    def _code_of(self, observations: Any) -> Floats:
        """Encode, unless these are the observations that the buffer has just encoded."""
        return self._encoded[1] if observations is self._encoded[0] else self.actor.encode(observations)

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        guided = self.policy.settings is not None
        if action_noise is not None or (not guided and self.num_timesteps < learning_starts):
            return super()._sample_action(learning_starts, action_noise, n_envs)
        self._encoded = (self._last_obs, self._code_of(self._last_obs))
        with torch.no_grad():
            action = self.actor.act(torch.as_tensor(self._encoded[1], device=self.device)).T.cpu().numpy()
        noise = self._rng.normal(0.0, self.exploration, action.shape)
        if self.anneal:
            noise *= (1 + self._current_progress_remaining) / 2
        if self.policy.settings is not None:
            noise *= self._rng.random((n_envs, 1)) < EXPLORING_SHARE
            noise *= self.actor.architecture.size / self.policy.settings.position_limit
        scaled = (action + noise).clip(-1, 1).astype(np.float32).reshape(n_envs, *self.action_space.shape or ())
        return self.policy.unscale_action(scaled), scaled

    def _start_episodes(self, which: Any) -> None:
        assert self.env is not None
        infos = self.env.unwrapped.reset_infos
        self.replay_buffer.start_episodes(which, [infos[i].get("premium", 0.0) for i in which])

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        before = self._last_obs
        prepared = super()._setup_learn(*args, **kwargs)
        if self._last_obs is not before:  # the environment was reset
            self._start_episodes(np.arange(self.n_envs))
        return prepared

    def _store_transition(  # type: ignore[override]
        self, replay_buffer: WealthBuffer, buffer_action: Any, new_obs: Any, reward: Any, dones: Any, infos: Any
    ) -> None:
        code = self._code_of(self._last_obs if self._vec_normalize_env is None else self._last_original_obs)
        super()._store_transition(replay_buffer, buffer_action, new_obs, reward, dones, infos)
        next_code = replay_buffer.annotate(code, self.actor.encode, self.gamma)
        if dones.any():
            self._start_episodes(np.flatnonzero(dones))
        elif self._vec_normalize_env is None:
            self._encoded = (new_obs, next_code)

    def save(self, path: Any, exclude: Any = None, include: Any = None) -> None:
        """As for any algorithm. If trained on a hedging environment, `agents.load` opens the file too."""
        save_model(self, path, exclude, include)


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor, parameters: list[Any]) -> None:
    """One step down `loss`, computing gradients for `parameters` alone."""
    for parameter, gradient in zip(parameters, torch.autograd.grad(loss, parameters, allow_unused=True), strict=True):
        parameter.grad = None if gradient is None else gradient.contiguous()
    optimiser.step()
