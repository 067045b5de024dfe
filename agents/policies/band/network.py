"""The band policy with weights that torch can train."""

from typing import Any

from torch import Tensor

from agents.policies.band.band import Band
from agents.policies.band.features import Features
from agents.policies.layers import TwinMLP
from agents.policies.network import Network
from agents.policies.valuer import LearnedValue
from hedging_env.basics.state import State


class BandNetwork(Network):
    """The `valuer` and the `gate` are fitted first, and are frozen while the `body` learns."""

    def __init__(self, band: Band, body: Any = None) -> None:
        super().__init__(band.problem)
        self.band, widths = band, band.feature_map.widths()
        self.body: TwinMLP = TwinMLP(band.widths) if body is None else body
        self.valuer, self.gate = (
            TwinMLP(widths[name]).requires_grad_(False) if name in widths else None for name in ("valuer", "gate")
        )

    def value(self, *, on_tensors: bool = False) -> LearnedValue | None:
        if (valuer := self.band.feature_map.valuer) is None or self.valuer is None:
            return None
        if on_tensors:
            return LearnedValue(valuer, self.valuer.on_any_tensor, self.gate and self.gate.on_any_tensor)
        return LearnedValue(valuer, self.valuer.on_arrays(), self.gate and self.gate.on_arrays())

    def features(self, state: State) -> Features:
        return self.band.feature_map(state, self.value(on_tensors=isinstance(state.price, Tensor)))

    def forward(self, features: Features, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        return self.band.act(self.body, features, held, wealth, carried)
