"""The band policy of format 1, whose listed call starts from the hedge of gamma alone, with no band."""

from agents.policies.band.band import Band
from agents.policies.band.features import FeatureMap, PriorBand, Slot
from agents.policies.band.spec import BandSpec
from agents.policies.valuer import LearnedValue
from agents.rules.hedge_ratios import hedge_ratios
from hedging_env.basics.arrays import Array
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.problem import Problem


class GammaFeatureMap(FeatureMap):
    def _hedge_ratios(self, state: State, exposures: list[Exposure]) -> list[dict[str, Array]]:
        return hedge_ratios(self.problem, exposures, {"gamma": 1.0})

    def _derivative_width(self, slot: Slot, state: State, own: Exposure) -> float:
        return 0.0

    def _derivatives(
        self, state: State, book: Exposure, value: LearnedValue | None
    ) -> tuple[list[Array], list[PriorBand], Exposure]:
        return *super()._derivatives(state, book, value)[:2], book


class GammaBandSpec(BandSpec):
    kind: str = "gamma-band"

    def band(self, problem: Problem) -> Band:
        return Band(GammaFeatureMap(problem, self), self.hidden)
