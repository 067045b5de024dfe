"""A user's module inside the band, or on the bare observation. A checkpoint holds its weights, and not its code."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from pydantic import Field
from torch import Tensor, nn

from agents.policies.band.band import Band
from agents.policies.band.network import BandNetwork
from agents.policies.band.spec import BandPolicy, BandSpec
from agents.policies.custom.body import CustomBody
from agents.policies.network import Network, ObservingNetwork
from agents.policies.spec import PolicySpec
from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.errors import InputError
from hedging_env.parts.problem import Problem
from hedging_env.settings import Settings

TRADE_SCALE = 0.3
"""Of the limit, for each unit of output. Larger learns sooner, and is more often stuck at the limit."""


class CustomSpec(PolicySpec):
    """Its `hidden` has no effect."""

    module: str = ""
    """The name of `make`, as a reminder."""
    recurrent: bool = False
    make: Callable[..., Any] | None = Field(default=None, exclude=True, repr=False)

    def with_code(self, make: Any, recurrent: bool | None) -> Self:
        if make is None:
            raise InputError(
                f"it was trained with a module of your own ({self.module}), and holds no code; open it in Python, by "
                "agents.load(path, policy=make) with the same function"
            )
        if isinstance(make, nn.Module) or not callable(make):
            raise InputError("policy must be a function that makes a module, such as lambda n: nn.Linear(n, 32)")
        if self.module and recurrent not in (None, self.recurrent):
            raise InputError(f"it was trained with recurrent={self.recurrent}; leave that out")
        name = self.module or getattr(make, "__name__", type(make).__name__)
        return self.replace(make=make, module=name, recurrent=self.recurrent or bool(recurrent))

    @property
    def code(self) -> dict[str, Any]:
        return {"policy": self.make, "recurrent": self.recurrent}

    def body(self, n_inputs: int, n_outputs: int) -> CustomBody:
        if self.make is None:
            raise InputError(f"policy={self.kind!r} needs a module, so call agents.train(settings, policy=make)")
        return CustomBody(self.make, self.recurrent, n_inputs, n_outputs)

    def trained_network(self, problem: Problem, weights: Mapping[str, Floats]) -> Network:
        network = super().trained_network(problem, weights)
        body = network.body
        assert isinstance(body, CustomBody)
        body.module.to(body.dtype)
        body.check_is_as_saved()
        return network


def _band_step(band: Band, step: Callable[[Array, Any], Any], memory: Any, *position: Array) -> tuple[Array, Any]:
    def body(inputs: Array) -> Array:
        nonlocal memory
        outputs, memory = step(inputs, memory)
        return outputs

    return band.act(body, *position), memory


class CustomBandNetwork(BandNetwork):
    body: CustomBody  # type: ignore[assignment]

    def step(self, memory: Any, *position: Any) -> tuple[Tensor, Any]:
        return _band_step(self.band, self.body.step, memory, *position)


class CustomBandPolicy(BandPolicy):
    def __init__(self, band: Band, weights: Mapping[str, Floats], body: CustomBody) -> None:
        super().__init__(band, weights, body.on_arrays)
        self._step = body.step_on_arrays

    def step(self, memory: Any, *position: Any) -> tuple[Floats, Any]:
        return _band_step(self.band, self._step, memory, *position)


class CustomBandSpec(CustomSpec, BandSpec):
    kind: str = "custom-band"

    def network(self, problem: Problem) -> CustomBandNetwork:
        band = self.band(problem)
        return CustomBandNetwork(band, self.body(band.widths[0], band.widths[-1]))

    def policy(self, settings: Settings, weights: Mapping[str, Floats]) -> CustomBandPolicy:
        network = self.trained_network(settings.problem, weights)
        assert isinstance(network, CustomBandNetwork)
        return CustomBandPolicy(network.band, weights, network.body)


class CustomPlainNetwork(ObservingNetwork):
    """Its output is the trade. With costs the best one is often none, which a new holding is slow to learn."""

    def __init__(self, problem: Problem, spec: CustomSpec) -> None:
        super().__init__(problem, ())
        self.body = spec.body(*self.widths)

    def _traded(self, held: Tensor, outputs: Tensor) -> Tensor:
        return (held / self.limits + TRADE_SCALE * outputs).clamp(-1, 1) * self.limits

    def forward(self, features: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        return self._traded(held, self.body(self.observation(features, held, wealth, carried)))

    def step(self, memory: Any, *position: Any) -> tuple[Tensor, Any]:
        outputs, memory = self.body.step(self.observation(*position), memory)
        return self._traded(position[1], outputs), memory


class CustomPlainSpec(CustomSpec):
    kind: str = "custom-plain"

    def network(self, problem: Problem) -> CustomPlainNetwork:
        return CustomPlainNetwork(problem, self)
