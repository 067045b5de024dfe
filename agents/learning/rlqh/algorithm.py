"""RL-QH as a Stable-Baselines3 algorithm."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import torch
from stable_baselines3 import TD3
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule, polyak_update, update_learning_rate
from torch import Tensor

from agents.learning import valuation
from agents.learning.learner import DivergedError
from agents.learning.recipes import check_rlqh_objective
from agents.learning.rlqh.buffer import Transitions, WealthBuffer
from agents.learning.rlqh.controls import N_CONTROLS
from agents.learning.rlqh.detection import ALTERED_REWARDS, changes, hedging_settings, without_custom_paths
from agents.learning.rlqh.moments import Estimator
from agents.learning.rlqh.policies import Actor, MomentCritics, RLQHPolicy, ValuedActor
from agents.learning.rlqh.pretraining import unhedged_episodes
from agents.learning.rlqh.saving import save_model
from agents.legacy.pickles import numpy_scalars_allowed
from agents.policies.band.spec import scales_of
from agents.policies.threads import SMALL_PRODUCT, one_torch_thread
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name
from hedging_env.parts.objectives import OfTwoMoments, Quadratic
from hedging_env.settings import Settings

ACTOR_WAIT = 0.05
"""Share of the budget in which only the critics learn, so that the actor does not follow noise."""

PRETRAINING = 0.2
"""Share of the budget spent holding nothing, where the book's value has to be learned."""

EXPLORING_SHARE, EXPLORING_STEPS = 0.8, 36
"""The share of the steps that get noise on a hedging environment, and the most in an episode. The rest show the
critics what no trade is worth, and keep the wealth near what the policy itself would have."""

VARIANTS: dict[str, dict[str, Any]] = {
    "td3": {"n_critics": 2, "policy_delay": 2, "target_policy_noise": 0.002},
    "delayed": {"n_critics": 1, "policy_delay": 2, "target_policy_noise": 0.0},
    "ddpg": {"n_critics": 1, "policy_delay": 1, "target_policy_noise": 0.0},
}
_FROM_THE_PROBLEM = ("settings", "size", "sizes", "valuer", "gate", "guided", "n_controls")
_TRANSFERABLE = {"cost", "impact", "drift", "vol", "rate", "premium", "days", "spot", "strike", "closing_cost"}


class RLQH(TD3):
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
    policy: RLQHPolicy
    actor: Actor  # type: ignore[assignment]
    actor_target: Actor  # type: ignore[assignment]
    critic: MomentCritics  # type: ignore[assignment]
    critic_target: MomentCritics  # type: ignore[assignment]
    replay_buffer: WealthBuffer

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
        self.guided, self.denoise = guided, denoise
        self.watched_steps, self._first_progress = 0, 1.0
        peak = float(learning_rate(1.0) if callable(learning_rate) else learning_rate)
        self.actor_rate_ratio = 0.4 if actor_learning_rate is None else float(actor_learning_rate) / peak
        if not callable(learning_rate):
            learning_rate = LinearSchedule(peak, 0.0, 1.0) if anneal else peak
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
        if not issubclass(kwargs["replay_buffer_class"], WealthBuffer):
            raise InputError("RLQH's replay buffer also keeps the wealth; leave out replay_buffer_class")
        timeouts = {"handle_timeout_termination": kwargs.get("gamma", 1.0) < 1}
        kwargs["replay_buffer_kwargs"] = timeouts | (kwargs.get("replay_buffer_kwargs") or {})
        super().__init__(policy, env, learning_rate, **(defaults | kwargs), _init_setup_model=False)
        self.settings: Settings | None = None
        self._checked_env: Any = None
        if _init_setup_model:
            self._take_up(hedging_settings(self.env))

    def _take_up(self, settings: Settings | None) -> None:
        """Build new networks for the environment's problem, or for none."""
        self._checked_env, self.settings, self.watched_steps = self.env, settings and without_custom_paths(settings), 0
        if settings is not None:
            check_rlqh_objective(settings.problem, self.actor_loss)
        if settings is not None and (self.guided or self.denoise):
            form = scales_of(settings.problem, learn_value=not self.guided).scales
            form |= {"settings": self.settings, "guided": self.guided, "n_controls": N_CONTROLS * self.denoise}
            self.policy_kwargs = form | ({} if self.denoise else {"valuer": None, "gate": None}) | self.policy_kwargs
        self._setup_model()

    def _follow_the_env(self) -> None:
        """After `set_env` or `load(env=)`: networks, replay buffer and saved settings must be the new problem's."""
        if self.env is self._checked_env:
            return
        self._checked_env, old, new = self.env, self.settings, hedging_settings(self.env)
        differences = [] if old is None or new is None else changes(old, without_custom_paths(new))
        if old is None or (new is not None and not differences):
            return
        weights = self.policy.state_dict()
        keeps = bool(differences) and set(differences) <= _TRANSFERABLE and not self.actor.spec.scales.get("valuer")
        self.guided = self.policy.guided if self.policy.settings is not None else False
        self.denoise = self.policy.n_controls > 0
        dropped = ("settings",) if keeps else _FROM_THE_PROBLEM
        self.policy_kwargs = {name: value for name, value in self.policy_kwargs.items() if name not in dropped}
        if keeps:  # what a file from release 0.1 leaves out must not take today's defaults
            self.policy_kwargs = {"sizes": (), "valuer": None, "gate": None} | self.policy_kwargs
        self.replay_buffer, self._last_obs = None, None  # type: ignore[assignment]
        self._take_up(new)
        if keeps:
            self.policy.load_state_dict(weights)
            return
        what = f"differs in {', '.join(differences)}" if differences else "is altered by a wrapper"
        warnings.warn(f"the new environment {what}, so RLQH starts again with new networks", DoubtWarning, stacklevel=3)

    def _setup_model(self) -> None:
        super()._setup_model()
        self._rng = np.random.default_rng(self.seed)
        self._encoded: tuple[Any, Any] = (None, None)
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
        rebuilt = ["_rng", "_encoded", "_estimator", "_risk", "_checked_env", "_whole_episodes"]
        lists = ["_critic_parameters", "_actor_parameters", "_target_parameters"]
        return [*super()._excluded_save_params(), *rebuilt, *lists]

    def predict_moments(self, observations: Floats, actions: Floats) -> tuple[Floats, Floats]:
        """Q and K for a batch of observations and actions."""
        self.policy.set_training_mode(False)
        code = torch.as_tensor(self.actor.encode(np.asarray(observations)), device=self.device)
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

    def learn_value(self, n_steps: int, updates: int | None = None) -> int:
        """With no formula, hold nothing for about `n_steps` steps to learn the book's value. Returns those taken.

        It is learned again only from several times as many steps, since all that is stored then goes stale.
        """
        actor, target = self.actor, self.actor_target
        if not isinstance(actor, ValuedActor) or actor.network.valuer is None or n_steps <= 4 * self.watched_steps:
            return 0
        assert self.env is not None
        experience, self.watched_steps = unhedged_episodes(self.env, actor.problem, n_steps)
        updates = valuation.updates_for(actor.problem) if updates is None else updates
        valuer, updates = actor.band.feature_map.valuer, min(updates, self.watched_steps // 10)
        assert valuer is not None
        valuation.fit_valuer(valuer, actor.network.valuer, experience, self._rng, updates)
        target.get_submodule("network.valuer").load_state_dict(actor.network.valuer.state_dict())
        self.replay_buffer.encode_again(actor)
        self._last_obs, self._encoded = None, (None, None)
        return self.watched_steps

    def learn(self, total_timesteps: int, *args: Any, **kwargs: Any) -> Self:
        """TD3's `learn`, on one thread unless the networks are large."""
        self._follow_the_env()
        small = self.batch_size * sum(weight.numel() for weight in self._critic_parameters) < SMALL_PRODUCT
        with one_torch_thread(small):
            return super().learn(total_timesteps, *args, **kwargs)

    def _setup_learn(self, total_timesteps: int, *args: Any, **kwargs: Any) -> Any:
        watched, before = self.learn_value(int(PRETRAINING * total_timesteps)), self._last_obs
        prepared = super()._setup_learn(total_timesteps, *args, **kwargs)
        self.num_timesteps += watched
        self._first_progress = 1 - (self.num_timesteps if watched else 0) / max(self._total_timesteps, 1)
        if self._last_obs is not before:  # the environment was reset
            self._start_episodes(np.arange(self.n_envs))
        self._whole_episodes = np.full(self.n_envs, self._last_obs is not before)
        return prepared

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Algorithm 1's inner loop: Q and K, then the actor, then the targets."""
        if not self.policy.training:
            self.policy.set_training_mode(True)
        rate = float(self.lr_schedule(self._current_progress_remaining))
        update_learning_rate(self.critic.optimizer, rate)
        update_learning_rate(self.actor.optimizer, rate * float(self.actor_rate_ratio))
        actor_waits = self.anneal and self._current_progress_remaining > self._first_progress - ACTOR_WAIT
        for _ in range(gradient_steps):
            self._n_updates += 1
            batch = self.replay_buffer.transitions(batch_size, self._rng, self._vec_normalize_env)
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

    def _code_of(self, observations: Any) -> Floats:
        """Encode, unless these are the observations that the buffer has just encoded."""
        return self._encoded[1] if observations is self._encoded[0] else self.actor.encode(observations)

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        actor = self.actor if isinstance(self.actor, ValuedActor) else None
        if action_noise is not None or (actor is None and self.num_timesteps < learning_starts):
            return super()._sample_action(learning_starts, action_noise, n_envs)
        self._encoded = (self._last_obs, self._code_of(self._last_obs))
        action = self.actor.act_on_arrays(self._encoded[1]).T
        noise = self._rng.normal(0.0, self.exploration, action.shape)
        if self.anneal:
            noise *= (1 + self._current_progress_remaining) / 2
        if actor is not None:
            share = min(EXPLORING_SHARE, EXPLORING_STEPS / actor.problem.longest.n_steps)
            noise *= actor.noise_scales() * (self._rng.random((n_envs, 1)) < share)
        scaled = (action + noise).clip(-1, 1).astype(np.float32).reshape(n_envs, *self.action_space.shape or ())
        return self.policy.unscale_action(scaled), scaled

    def _start_episodes(self, which: Any) -> None:
        assert self.env is not None
        infos = self.env.unwrapped.reset_infos
        self.replay_buffer.start_episodes(which, [infos[i].get("premium", 0.0) for i in which])

    def _check_rewards(self, ended: Any, infos: Any) -> None:
        """A wrapper that clips rare rewards, say, can pass the first check."""
        if self.settings is not None and self.gamma == 1 and len(whole := ended[self._whole_episodes[ended]][:16]):
            errors = [infos[i].get("hedging_error", np.nan) for i in whole]
            scale = 1e-3 * self.settings.spot * abs(self.settings.quantity) + 1e-3 * np.abs(errors)
            if (np.abs(self.replay_buffer._wealth[whole] + errors) > scale).any():
                raise InputError(ALTERED_REWARDS)
        self._whole_episodes[ended] = True

    def _store_transition(  # type: ignore[override]
        self, replay_buffer: WealthBuffer, buffer_action: Any, new_obs: Any, reward: Any, dones: Any, infos: Any
    ) -> None:
        code = self._code_of(self._last_obs if self._vec_normalize_env is None else self._last_original_obs)
        super()._store_transition(replay_buffer, buffer_action, new_obs, reward, dones, infos)
        next_code = replay_buffer.annotate(code, self.actor, self.gamma)
        if dones.any():
            self._check_rewards(np.flatnonzero(dones), infos)
            self._start_episodes(np.flatnonzero(dones))
        elif self._vec_normalize_env is None:
            self._encoded = (new_obs, next_code)

    def save(self, path: Any, exclude: Any = None, include: Any = None) -> None:
        """As for any algorithm. If trained on a hedging environment, `agents.load` opens the file too."""
        save_model(self, path, exclude, include)

    @classmethod
    def load(cls, path: Any, env: Any = None, *args: Any, **kwargs: Any) -> Self:
        """As for any algorithm. `policy_kwargs` may be those that were given, without the ones that RLQH adds."""
        asked = kwargs.pop("policy_kwargs", None) or {}
        with numpy_scalars_allowed():
            model = super().load(path, env, *args, **kwargs)
        if differing := [name for name, value in asked.items() if model.policy_kwargs.get(name) != value]:
            raise InputError(f"policy_kwargs differ from the stored ones in {', '.join(differing)}; leave them out")
        return model

    def load_replay_buffer(self, path: Any, truncate_last_traj: bool = True) -> None:
        super().load_replay_buffer(path, truncate_last_traj)
        self.replay_buffer.encode_again(self.actor)


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor, parameters: list[Any]) -> None:
    """One step down `loss`, computing gradients for `parameters` alone."""
    for parameter, gradient in zip(parameters, torch.autograd.grad(loss, parameters, allow_unused=True), strict=True):
        parameter.grad = None if gradient is None else gradient.contiguous()
    optimiser.step()
