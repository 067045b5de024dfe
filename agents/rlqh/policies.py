"""RL-QH's networks.

An observation is encoded once, when it is stored, into a column of a (n_rows, batch) code. On a
hedging environment the code is the guide's view, the holdings and the wealth; on any other it is
the observation itself. Actions are (n_actions, batch), scaled to [-1, 1].
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel, BasePolicy
from stable_baselines3.common.preprocessing import get_action_dim, get_flattened_obs_dim
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from agents.guide import Row
from agents.layers import Perceptrons
from agents.networks import Architecture, BandNetwork, squash
from hedging_env.arrays import Floats
from hedging_env.observation import Observer
from hedging_env.settings import Settings


class PlainActor(BasePolicy):
    """A perceptron on the observation, with a sigmoid output."""

    def __init__(
        self, observation_space: spaces.Space[Any], action_space: spaces.Box, architecture: Architecture
    ) -> None:
        super().__init__(observation_space, action_space, squash_output=True)
        self.n_rows, self.n_actions = get_flattened_obs_dim(observation_space), get_action_dim(action_space)
        self.n_critic_inputs = self.n_rows + self.n_actions
        self.architecture = architecture
        self._build()

    def _build(self) -> None:
        widths, norm = [self.n_rows, *self.architecture.hidden, self.n_actions], self.architecture.batch_norm
        self.body = Perceptrons(widths, batch_norm=norm, normalise_inputs=norm)

    def encode(self, observations: Floats) -> Floats:
        """Observations (batch, ...) -> codes (n_rows, batch)."""
        return observations.reshape(len(observations), -1).T.astype(np.float32)

    def act(self, code: Tensor) -> Tensor:
        return squash(self.body(code), self.architecture.action_range)

    def critic_inputs(self, code: Tensor, action: Tensor) -> Tensor:
        return torch.cat([code, action])

    def reference(self, code: Tensor) -> tuple[Tensor | float, Tensor | float]:
        """What the Q critic is offset by, and the unit in which it learns the rest."""
        return 0.0, 1.0

    def forward(self, observations: Tensor) -> Tensor:
        return self.act(torch.as_tensor(self.encode(observations.cpu().numpy()), device=self.device)).T

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation)


class GuidedActor(PlainActor):
    """The band policy, on the state that a hedging environment's observation stands for."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        architecture: Architecture,
        settings: Settings,
    ) -> None:
        self.settings = settings  # `_build` needs it
        super().__init__(observation_space, action_space, architecture)

    def _build(self) -> None:
        self.network = BandNetwork(self.settings, self.architecture)
        self._observer = Observer(self.settings)
        self.n_rows = self.network.guide.n_inputs() + len(Row) + self.n_actions + 1
        self.n_critic_inputs = self.network.n_inputs + 2 * self.n_actions + 1

    def encode(self, observations: Floats) -> Floats:
        state, held, wealth = self._observer.decode(observations.astype(float))
        return np.vstack([self.network.view(state), held, wealth + 0 * state.price], dtype=np.float32)

    def _parts(self, code: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return code[: -1 - self.n_actions], code[-1 - self.n_actions : -1], code[-1]

    def act(self, code: Tensor) -> Tensor:
        return self.network(*self._parts(code)) / self.network.limits

    def critic_inputs(self, code: Tensor, action: Tensor) -> Tensor:
        """The actor's inputs after the trade, and what a smooth network is slow to find: costs have
        kinks at no trade and at no holding, and risk is quadratic in the gap to delta."""
        view, held, wealth = self._parts(code)
        target = action * self.network.limits
        inputs = self.network.inputs(view, target, wealth)
        gap = inputs[len(view) - len(Row), None]
        sizes = torch.cat([(target - held) * self.network.gap_scale, target * (2 / self.network.size)]).abs()
        return torch.cat([inputs, sizes, 0.2 * gap * gap])

    def reference(self, code: Tensor) -> tuple[Tensor, Tensor]:
        """Minus the model value: the paper's accounting form, kept inside the critic."""
        view = self._parts(code)[0]
        return view[Row.VALUE] * (-1 / self.settings.growth), view[Row.UNIT]


class MomentCritics(BaseModel):
    """`n_critics` Q networks and as many second-moment networks, as one batched product."""

    def __init__(self, actor: PlainActor, hidden: list[int], n_critics: int) -> None:
        super().__init__(actor.observation_space, actor.action_space)
        self.n_critics = n_critics
        norm = actor.architecture.batch_norm
        activation = torch.relu if norm else nn.functional.silu  # the actor follows a smooth slope better
        widths = [actor.n_critic_inputs, *hidden, 1]
        self.body = Perceptrons(widths, activation, copies=2 * n_critics, batch_norm=norm, normalise_inputs=norm)
        if not norm:
            self.body.start_at_zero()

    def forward(self, inputs: Tensor) -> Tensor:
        """(n_inputs, batch) -> (2, n_critics, batch): first and second moments, before offset and unit."""
        return self.body(inputs).view(2, self.n_critics, -1)


class RLQHPolicy(TD3Policy):
    """Actor, Q and K critics, and their targets.

    `net_arch` is a list of widths, or {"pi": [...], "qf": [...]}. `RLQH` fills in `settings` and `size`
    on a hedging environment; without `settings` the actor is plain.
    """

    actor: PlainActor  # type: ignore[assignment]
    actor_target: PlainActor  # type: ignore[assignment]
    critic: MomentCritics  # type: ignore[assignment]
    critic_target: MomentCritics  # type: ignore[assignment]
    actor_kwargs: dict[str, Any]
    critic_kwargs: dict[str, Any]

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        settings: Settings | None = None,
        size: float = 1.0,
        batch_norm: bool = False,
        action_range: tuple[float, float] = (-1.0, 1.0),
        **kwargs: Any,
    ) -> None:
        self.settings = settings
        self._form = {"size": size, "batch_norm": batch_norm, "action_range": action_range}
        kwargs.setdefault("net_arch", {"pi": [32, 32], "qf": [32, 32]})
        if "optimizer_class" not in kwargs:
            kwargs.setdefault("optimizer_kwargs", {"fused": True})
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Any:
        both_spaces = self.actor_kwargs["observation_space"], self.actor_kwargs["action_space"]
        kind = "plain" if self.settings is None else "band"
        architecture = Architecture(kind=kind, hidden=self.actor_kwargs["net_arch"], **self._form)
        if self.settings is None:
            return PlainActor(*both_spaces, architecture).to(self.device)
        return GuidedActor(*both_spaces, architecture, self.settings).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        return MomentCritics(self.actor, self.critic_kwargs["net_arch"], self.critic_kwargs["n_critics"]).to(
            self.device
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "settings": self.settings, **self._form}
