"""RL-QH's networks.

An observation is encoded once, when it is stored, into a column of a (n_rows, batch) code. On a
hedging environment the code is a `Code`; on any other it is the
observation itself. Actions are (n_actions, batch), scaled to [-1, 1].
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel, BasePolicy
from stable_baselines3.common.preprocessing import get_action_dim, get_flattened_obs_dim
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from agents.learning.rlqh.controls import N_CONTROLS, controls_between
from agents.learning.soap import Soap
from agents.legacy.gamma_band import GammaBandSpec
from agents.policies.band.features import BandScales, Features
from agents.policies.band.spec import BandSpec
from agents.policies.layers import MLPs
from agents.policies.nests import Packing, packed
from agents.policies.network import Network
from agents.policies.plain import PlainSpec
from agents.policies.spec import PolicySpec
from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.parts.ledger import DUST
from hedging_env.parts.problem import Problem
from hedging_env.settings import Settings
from hedging_env.stepping.observation import Observer, PortfolioState

OPTIMISERS = ("adam", "soap")

OUTPUT_SCALE = 0.1
"""Of critics with control variates: what is left to learn is small, and wants finer steps."""


class Actor(BasePolicy):
    """What RL-QH asks of any actor. By itself it is a perceptron on the observation, with a sigmoid output."""

    normaliser: Any = None
    """The `VecNormalize` whose work it undoes."""

    def __init__(self, observation_space: spaces.Space[Any], action_space: spaces.Box, spec: PolicySpec) -> None:
        super().__init__(observation_space, action_space, squash_output=True)
        self.n_observed, self.n_actions = get_flattened_obs_dim(observation_space), get_action_dim(action_space)
        self.n_critic_inputs, self.spec = self.n_observed + self.n_actions, spec
        if isinstance(spec, PlainSpec):
            self.body, self._squash = spec.body([self.n_observed, *spec.hidden, self.n_actions]), spec.squash

    def encode(self, observations: Floats) -> Floats:
        """Observations (batch, ...) -> codes (n_rows, batch)."""
        return observations.reshape(len(observations), -1).T.astype(np.float32)

    def controls(self, observations: Floats, next_observations: Floats) -> Floats:
        """The control variates of these transitions: zeros, unless one column is known to be a price."""
        return np.zeros((N_CONTROLS, len(observations)))

    def act(self, code: Tensor) -> Tensor:
        return self._squash(self.body(code[-self.n_observed :]))

    def act_on_arrays(self, code: Floats) -> Floats:
        with torch.no_grad():
            return self.act(torch.as_tensor(code, device=self.device)).cpu().numpy()

    def critic_inputs(self, code: Tensor, action: Tensor) -> Tensor:
        return torch.cat([code, action])

    def reference(self, code: Tensor) -> tuple[Tensor | float, Tensor | float]:
        """What the Q critic is offset by, and the unit in which it learns the rest."""
        return 0.0, 1.0

    def as_network(self, problem: Problem) -> Network:
        """The actor as a hedging network that shares its weights."""
        network = self.spec.network(problem)
        network.body = self.body
        return network.to(self.device)

    def unscaled(self, observations: Array) -> Array:
        """The observations as the environment itself gave them."""
        if self.normaliser is None or not self.normaliser.norm_obs:
            return observations
        moments, like = self.normaliser.obs_rms, getattr(observations, "new_tensor", np.asarray)
        return observations * like(np.sqrt(moments.var + self.normaliser.epsilon)) + like(moments.mean)

    def _code_on_tensors(self, observations: Tensor) -> Tensor:
        return observations.flatten(1).T.float() if observations.ndim > 1 else observations[None].float()

    def forward(self, observations: Tensor) -> Tensor:
        """NumPy encodes sooner, but a trace or a gradient would take what it gives for a constant."""
        observations = self.unscaled(observations)
        if torch.jit.is_tracing() or torch.compiler.is_compiling() or observations.requires_grad:
            return self.act(self._code_on_tensors(observations)).T
        return self.act(torch.as_tensor(self.encode(observations.cpu().numpy()), device=self.device)).T

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation)


class Code(NamedTuple):
    """What an observation of a hedging environment stands for. A plain actor's has the observation itself too."""

    features: Features
    position: PortfolioState
    observation: Array = None


def _rows(table: Array) -> list[Array]:
    return list(table.unbind() if isinstance(table, Tensor) else table)


class ValuedActor(Actor):
    """A plain actor whose critics go by the band's features, and so by the book's value and Greeks."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        spec: PolicySpec,
        band: BandSpec,
        problem: Problem,
    ) -> None:
        super().__init__(observation_space, action_space, spec)
        self.problem, self._observer = problem, Observer(problem)
        self.network = band.network(problem)
        self.band, slots = self.network.band, self.network.band.slots
        self._order = [slot.instrument for slot in slots]
        has_own_sizes = bool(band.sizes or problem.by_underlying)
        self._n_squares, self._n_stocks = len(slots) if has_own_sizes else 1, len(problem.stocks)
        self.n_critic_inputs = self.band.n_inputs + 2 * len(slots) + self._n_squares + len(self.band.fee_outputs)
        self.n_critic_inputs += self._n_stocks > 1
        sizes = np.array([slot.size for slot in slots], np.float32)[:, None]
        # Without sizes of their own, derivatives go by the stock's scale.
        trade_scales = np.array(self.band.gap_scales if has_own_sizes else self.band.gap_scales[:1] * len(slots))
        self.scales: Tensor
        self.register_buffer("scales", torch.tensor(np.vstack([trade_scales[:, None], 2 / sizes])).float(), False)
        self._packing = Packing(self._code(np.ones((1, self.n_observed)) / 2))

    def _code(self, observations: Array) -> Code:
        state, (held, wealth, carried) = self._observer.decode(observations)
        position = PortfolioState(_rows(held), wealth, None if carried is None else _rows(carried))
        observed = _rows(observations.T) if isinstance(self.spec, PlainSpec) else None
        value = self.network.value(on_tensors=isinstance(observations, Tensor))
        return Code(self.band.feature_map.columns(state, value), position, observed)

    def encode(self, observations: Floats) -> Floats:
        return packed(self._code(observations.astype(float))).astype(np.float32)

    def _code_on_tensors(self, observations: Tensor) -> Tensor:
        return packed(self._code(observations.double())).float()

    def controls(self, observations: Floats, next_observations: Floats) -> Floats:
        return controls_between(self._observer, observations, next_observations)

    def noise_scales(self) -> Floats:
        """The usual size of each action."""
        sizes = {slot.instrument: slot.size for slot in self.band.slots}
        return np.array([sizes[index] / limit for index, limit in enumerate(self.problem.limits)])

    def critic_inputs(self, code: Tensor, action: Tensor) -> Tensor:
        """The band's inputs after the trade, and what a smooth network is slow to find.

        Costs have kinks at no trade and at no holding, and risk is quadratic in the gaps.
        """
        features, (held, wealth, carried), _ = self._packing.unpack(code)
        target = action * self.network.limits
        gaps = torch.stack(self.band.gaps(features, target, wealth, carried))
        trade = target - held
        if len(self._order) > 1:
            trade, target = trade[self._order], target[self._order]
        sizes = (torch.cat([trade, target]) * self.scales).abs()
        rows = [features.inputs, gaps, sizes, 0.2 * gaps[: self._n_squares].square()]
        if self._n_stocks > 1:  # correlated stocks' risks add up
            rows.append(0.2 * gaps[: self._n_stocks].sum(0, keepdim=True).square() / self._n_stocks)
        for place in self.band.fee_outputs:
            rows.append((trade[place, None].abs() > 10 * DUST * self.band.slots[place].frictions.limit).to(trade))
        return torch.cat(rows)

    def reference(self, code: Tensor) -> tuple[Tensor, Tensor]:
        """Minus the book's value: the paper's accounting form, kept inside the critic."""
        rows = self._packing.rows.features
        return code[rows.value] * (-1 / self.problem.calendar.growth), code[rows.unit]


class BandActor(ValuedActor):
    """The band policy, on the state that a hedging environment's observation stands for."""

    def act(self, code: Tensor) -> Tensor:
        features, position, _ = self._packing.unpack(code)
        return self.network(features, *position) / self.network.limits

    def act_on_arrays(self, code: Floats) -> Floats:
        """On one environment's step NumPy is several times quicker."""
        features, position, _ = self._packing.unpack(code)
        holdings = self.band.act(self.network.body.on_arrays(), features, *position)
        return holdings / np.array(self.problem.limits)[:, None]

    def as_network(self, problem: Problem) -> Network:
        return self.network


class MomentCritics(BaseModel):
    """`n_critics` Q networks and as many second-moment networks, as one batched product.

    Beside its moment, each gives its target's loading on each of `n_controls` control variates.
    """

    def __init__(self, actor: Actor, hidden: list[int], n_critics: int, n_controls: int, norm: bool) -> None:
        super().__init__(actor.observation_space, actor.action_space)
        self.n_critics, self.n_controls = n_critics, n_controls
        activation = torch.relu if norm else nn.functional.silu  # the actor follows a smooth slope better
        widths = [actor.n_critic_inputs, *hidden, 1 + n_controls]
        self.body = MLPs(widths, activation, copies=2 * n_critics, batch_norm=norm, normalise_inputs=norm)
        if n_controls:  # costs and loadings are nearly linear in the inputs, and need not use up the hidden layers
            self.skip = nn.Parameter(torch.zeros(2 * n_critics * (1 + n_controls), widths[0]))
        if not norm:
            self.body.start_at_zero()

    def forward(self, inputs: Tensor) -> Tensor:
        """(n_inputs, batch) -> (2, n_critics, 1 + n_controls, batch), before offset and unit."""
        outputs = self.body(inputs)
        if self.n_controls:
            outputs = OUTPUT_SCALE * (outputs + (self.skip @ inputs).view_as(outputs))
        return outputs.view(2, self.n_critics, 1 + self.n_controls, -1)


class RLQHPolicy(TD3Policy):
    """Actor, Q and K critics, and their targets.

    `net_arch` is a list of widths, or {"pi": [...], "qf": [...]}, and `optimiser` is "adam" or "soap". `RLQH` fills
    in the arguments from `settings` to `n_controls` on a hedging environment; without `settings`, actor and critics
    see the bare observation.
    """

    actor: Actor  # type: ignore[assignment]
    actor_target: Actor  # type: ignore[assignment]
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
        sizes: tuple[float, ...] = (),
        valuer: tuple[int, ...] | None = None,
        guided: bool = True,
        n_controls: int = 0,
        optimiser: str = "adam",
        gate: tuple[int, ...] | None = None,
        yearly_input: bool = True,  # as in the files that do not say
        implied: bool = False,
        **kwargs: Any,
    ) -> None:
        if optimiser not in OPTIMISERS:
            raise unknown_name("optimiser", optimiser, OPTIMISERS)
        if optimiser != "adam" and kwargs.get("optimizer_class", torch.optim.Adam) is not torch.optim.Adam:
            raise InputError(f"optimiser={optimiser!r} and optimizer_class both choose the optimiser; give one")
        if optimiser != "adam" and (kwargs.get("optimizer_kwargs") or {}).keys() - {"fused"}:
            raise InputError(f"optimiser={optimiser!r} takes no optimizer_kwargs; leave them out, or use 'adam'")
        self.optimiser = optimiser
        self.settings, self.guided, self.n_controls = settings, guided and settings is not None, n_controls
        self._form: dict[str, Any] = {"size": size, "sizes": sizes, "valuer": valuer, "gate": gate, "implied": implied}
        self._form |= {"yearly_input": yearly_input, "batch_norm": batch_norm, "action_range": action_range}
        kwargs.setdefault("net_arch", {"pi": [32, 32], "qf": [32, 32]})
        if "optimizer_class" not in kwargs:
            kwargs.setdefault("optimizer_kwargs", {"fused": True})
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        if self.optimiser == "soap":  # it needs the layers, and an `optimizer_class` is given only the parameters
            for network in (self.actor, self.critic):
                network.optimizer = Soap(network, lr_schedule(1))  # type: ignore[assignment]

    def make_actor(self, features_extractor: Any = None) -> Any:
        both_spaces = self.actor_kwargs["observation_space"], self.actor_kwargs["action_space"]
        hidden, form = self.actor_kwargs["net_arch"], self._form
        scales = BandScales(**{name: form[name] for name in form.keys() & BandScales.model_fields})
        squashing = {name: form[name] for name in ("batch_norm", "action_range")}
        plain = PlainSpec(hidden=hidden, size=scales.size, critic=scales, **squashing)
        if self.settings is None:
            return Actor(*both_spaces, plain).to(self.device)
        problem = self.settings.problem
        band = (GammaBandSpec if problem.derivatives and not scales.sizes else BandSpec)(hidden=hidden, **dict(scales))
        actor, spec = (BandActor, band) if self.guided else (ValuedActor, plain)
        return actor(*both_spaces, spec, band, problem).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        form, norm = self.critic_kwargs, self._form["batch_norm"]
        return MomentCritics(self.actor, form["net_arch"], form["n_critics"], self.n_controls, norm).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"settings": self.settings, "guided": self.guided, "n_controls": self.n_controls}
        return {**super()._get_constructor_parameters(), **own, "optimiser": self.optimiser, **self._form}
