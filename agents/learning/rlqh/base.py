"""What RL-QH has of its environment: the problem behind it, and each episode's wealth as transitions are stored."""

import warnings
from typing import Any, Self

import numpy as np
from stable_baselines3 import TD3
from stable_baselines3.common.vec_env import VecNormalize

from agents.interop.spaces import mismatch
from agents.learning import valuation
from agents.learning.recipes import check_rlqh_objective
from agents.learning.rlqh.buffer import WealthBuffer
from agents.learning.rlqh.controls import n_controls_of
from agents.learning.rlqh.detection import (
    ALTERED_REWARDS,
    changes,
    hedging_settings,
    unnormalised,
    without_custom_paths,
)
from agents.learning.rlqh.policies import Actor, MomentCritics, RLQHPolicy, ValuedActor
from agents.learning.rlqh.pretraining import unhedged_episodes
from agents.learning.rlqh.saving import save_model
from agents.legacy.pickles import numpy_scalars_allowed
from agents.policies.band.features import BandScales
from agents.policies.band.spec import scales_of
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.settings import Settings
from hedging_env.wrappers import settings_of

PRETRAINING = 0.2
"""Share of the budget spent holding nothing, where the book's value has to be learned."""

_FROM_THE_PROBLEM = ("settings", *BandScales().scales, "guided", "n_controls")
_TRANSFERABLE = {"cost", "impact", "drift", "vol", "rate", "premium", "days", "spot", "strike", "closing_cost"}

_PLAIN = (
    "a wrapper alters this hedging environment, so RLQH uses plain networks, which hedge far worse, and agents.load "
    "cannot open its file; remove the wrapper, or say that you mean it by guided=False and denoise=False"
)


class HedgingTD3(TD3):
    """TD3 with networks that suit the environment's hedging problem, if it has one.

    Those networks take the problem's own observations, which are scaled already. So behind a `VecNormalize` they
    learn from the original observations and rewards, and `predict` undoes the normalisation.
    """

    policy: RLQHPolicy
    actor: Actor  # type: ignore[assignment]
    actor_target: Actor  # type: ignore[assignment]
    critic: MomentCritics  # type: ignore[assignment]
    critic_target: MomentCritics  # type: ignore[assignment]
    replay_buffer: WealthBuffer
    actor_loss: str
    guided: bool
    denoise: bool

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs | {"_init_setup_model": False})
        self.settings: Settings | None = None
        self.watched_steps = 0
        self._checked_env: Any = None
        self._normaliser: VecNormalize | None = None
        self._wealth, self._discount = np.zeros(0), np.zeros(0)

    def _take_up(self, settings: Settings | None) -> None:
        """Build new networks for the environment's problem, or for none."""
        self._checked_env, self.settings, self.watched_steps = self.env, settings and without_custom_paths(settings), 0
        if settings is not None:
            check_rlqh_objective(settings.problem, self.actor_loss)
        elif (self.guided or self.denoise) and settings_of(self.env) is not None:
            warnings.warn(_PLAIN, DoubtWarning, stacklevel=3)
        if settings is not None and (self.guided or self.denoise):
            form = scales_of(settings.problem, learn_value=not self.guided).scales
            form |= {"settings": self.settings, "guided": self.guided}
            form["n_controls"] = n_controls_of(settings.problem) * self.denoise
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
        self._note_the_normaliser()

    def _note_the_normaliser(self) -> None:
        """With no environment, the one that was saved stays."""
        if self.env is not None:
            self._normaliser = None if self.settings is None else self._vec_normalize_env
        self.actor.normaliser = self._normaliser

    def get_vec_normalize_env(self) -> VecNormalize | None:
        """On a hedging environment the model keeps its statistics, so a loaded one has them too."""
        return self._vec_normalize_env or self._normaliser

    def _check_fits(self, env: Any) -> None:
        """Once Stable-Baselines3 has found other spaces: say which setting makes them so."""
        if (settings := settings_of(env)) is not None and (reason := mismatch(self, settings)):
            raise InputError(f"this model does not fit the environment: {reason}") from None

    def set_env(self, env: Any, force_reset: bool = True) -> None:
        try:
            super().set_env(env, force_reset)
        except ValueError:
            self._check_fits(env)
            raise
        self._note_the_normaliser()

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rng", "_encoded", "_checked_env", "_whole_episodes"]

    def learn_value(self, n_steps: int, updates: int | None = None) -> int:
        """With no formula, hold nothing for about `n_steps` steps to learn the book's value. Returns those taken.

        It is learned again only from several times as many steps, since all that is stored then goes stale.
        """
        actor, target = self.actor, self.actor_target
        if not isinstance(actor, ValuedActor) or actor.network.valuer is None or n_steps <= 4 * self.watched_steps:
            return 0
        assert self.env is not None
        experience, self.watched_steps = unhedged_episodes(unnormalised(self.env), actor.problem, n_steps)
        updates = valuation.updates_for(actor.problem) if updates is None else updates
        valuer, updates = actor.band.feature_map.valuer, min(updates, self.watched_steps // 10)
        assert valuer is not None
        valuation.fit_valuer(valuer, actor.network.valuer, experience, self._rng, updates)
        target.get_submodule("network.valuer").load_state_dict(actor.network.valuer.state_dict())
        self.replay_buffer.encode_again(actor)
        self._last_obs, self._encoded = None, (None, None)
        return self.watched_steps

    def _setup_learn(
        self, total_timesteps: int, callback: Any = None, reset_num_timesteps: bool = True, *args: Any, **kwargs: Any
    ) -> Any:
        in_all = total_timesteps + (0 if reset_num_timesteps else self.num_timesteps)
        watched = self.learn_value(int(PRETRAINING * in_all))
        if len(self._wealth) != self.n_envs:  # the episodes' wealth is unknown, so they cannot go on
            self._last_obs, self._wealth, self._discount = None, np.zeros(self.n_envs), np.ones(self.n_envs)
        before = self._last_obs
        prepared = super()._setup_learn(total_timesteps, callback, reset_num_timesteps, *args, **kwargs)
        self.num_timesteps += watched
        if self._last_obs is not before:  # the environment was reset
            self._start_episodes(np.arange(self.n_envs))
        self._whole_episodes = np.full(self.n_envs, self._last_obs is not before)
        return prepared

    def _code_of(self, observations: Any) -> Floats:
        """Encode, unless these are the observations that were encoded last."""
        if observations is not self._encoded[0]:
            self._encoded = (observations, self.actor.encode(observations))
        return self._encoded[1]

    def _start_episodes(self, which: Any) -> None:
        assert self.env is not None
        infos = self.env.unwrapped.reset_infos
        self._wealth[which], self._discount[which] = [infos[i].get("premium", 0.0) for i in which], 1.0

    def _check_rewards(self, ended: Any, infos: Any) -> None:
        """A wrapper that clips rare rewards, say, can pass the first check."""
        if self.settings is not None and self.gamma == 1 and len(whole := ended[self._whole_episodes[ended]][:16]):
            errors = [infos[i].get("hedging_error", np.nan) for i in whole]
            scale = 1e-3 * self.settings.spot * abs(self.settings.quantity) + 1e-3 * np.abs(errors)
            if (np.abs(self._wealth[whole] + errors) > scale).any():
                raise InputError(ALTERED_REWARDS)
        self._whole_episodes[ended] = True

    def _store_transition(  # type: ignore[override]
        self, replay_buffer: WealthBuffer, buffer_action: Any, new_obs: Any, reward: Any, dones: Any, infos: Any
    ) -> None:
        is_plain = self._vec_normalize_env is None
        code = self._code_of(self._last_obs if is_plain else self._last_original_obs)
        super()._store_transition(replay_buffer, buffer_action, new_obs, reward, dones, infos)
        next_code, rewards = replay_buffer.annotate(code, self.actor, self._wealth, self._discount)
        self._wealth += self._discount * rewards
        self._discount *= self.gamma
        if dones.any():
            self._check_rewards(np.flatnonzero(dones), infos)
            self._start_episodes(np.flatnonzero(dones))
        else:
            self._encoded = (new_obs if is_plain else self._last_original_obs, next_code)

    def save(self, path: Any, exclude: Any = None, include: Any = None) -> None:
        """As for any algorithm. If trained on a hedging environment, `agents.load` opens the file too."""
        save_model(self, path, exclude, include)

    @classmethod
    def load(cls, path: Any, env: Any = None, *args: Any, **kwargs: Any) -> Self:
        with numpy_scalars_allowed():
            try:
                return super().load(path, env, *args, **kwargs)
            except ValueError as error:
                if "spaces do not match" in str(error):
                    super().load(path, device="cpu", buffer_size=1)._check_fits(env)
                raise

    def load_replay_buffer(self, path: Any, truncate_last_traj: bool = True) -> None:
        super().load_replay_buffer(path, truncate_last_traj)
        self.replay_buffer.encode_again(self.actor)
