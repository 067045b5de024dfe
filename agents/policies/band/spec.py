"""The band policy's spec, and the trained policy in NumPy, so that advice and evaluation need no torch."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np

from agents.policies.band.band import Band
from agents.policies.band.features import BandScales, FeatureMap, Features, starting_ratios
from agents.policies.mlp import MLP
from agents.policies.policy import Policy
from agents.policies.scales import SAMPLE_PATHS, checked_size, sample_of
from agents.policies.spec import PolicySpec
from agents.policies.valuer import GATE_WIDTHS, VALUER_WIDTHS, LearnedValue
from agents.rules.greek_hedges import typical_holding
from agents.rules.hedge_ratios import units_for
from hedging_env.basics.arrays import Floats, Numbers, clip
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import batches
from hedging_env.settings import Settings

if TYPE_CHECKING:
    from agents.policies.band.network import BandNetwork

MATERIAL_DRIFT = 0.1
"""The squared Sharpe ratio of the whole horizon, below which the network finds the response by itself."""


def _feedback(problem: Problem) -> float:
    """The variance-optimal hedge's response to wealth, where the drift is large enough for that to matter."""
    if problem.stock is None or not (problem.sees_wealth and problem.objective.is_mshe):
        return 0.0
    scenario = next(batches(problem, SAMPLE_PATHS, "train", 0))
    prices, calendar = scenario.prices, scenario.calendar
    returns = prices[1:] / prices[:-1] * np.exp(-calendar.carry * calendar.dts) - 1
    feedback = float(returns.mean() / np.mean(returns**2))
    return feedback if feedback * returns.mean() * calendar.n_steps > MATERIAL_DRIFT else 0.0


def scales_of(problem: Problem, learn_value: bool = False) -> BandScales:
    """With `learn_value` there is a valuer even where there is a formula, and no gate."""
    scenario, has_formula = sample_of(problem), problem.book.has_formula
    size, sizes = checked_size(scenario), []
    if problem.derivatives:
        state = scenario.state()
        book, all_ratios = problem.exposure(state), starting_ratios(problem, state, problem.instrument_exposures(state))
        for k, ratios in zip(problem.derivatives, all_ratios, strict=True):
            instrument = problem.instruments[k]
            typical = size * instrument.per_option(problem.calendar, problem.market)
            if has_formula:
                typical = max(typical_holding(units_for(ratios, book), instrument.fresh), 0.02 * typical)
            sizes.append(min(typical, instrument.frictions.limit))
    valuer = VALUER_WIDTHS if learn_value or not has_formula else None
    return BandScales(size=size, sizes=sizes, valuer=valuer, gate=None if learn_value or has_formula else GATE_WIDTHS)


class BandPolicy(Policy):
    """It computes in the precision of its features. Raises `KeyError` if the weights do not fit."""

    def __init__(
        self, band: Band, weights: Mapping[str, Floats], body: Callable[[Floats], Floats] | None = None
    ) -> None:
        self.problem, self.band, self._body = band.problem, band, body or MLP.saved("body", band.widths, weights)
        networks = [MLP.saved(name, widths, weights) for name, widths in band.feature_map.widths().items()]
        self.value = None if band.feature_map.valuer is None else LearnedValue(band.feature_map.valuer, *networks)

    def features(self, state: State) -> Features:
        return self.band.feature_map(state, self.value)

    def __call__(self, features: Features, held: Floats, wealth: Floats, carried: Floats | None = None) -> Floats:
        return self.band.act(self._body, features, held, wealth, carried)

    def edges(self, state: State, held: Floats, wealth: Floats) -> tuple[Floats, Floats]:
        """Where the band's width is negative, both are the target."""
        stock = self.band.slots[0]
        move = self.band.decide(self._body, self.features(state), held, wealth)[stock.instrument]
        centre, limit = held[stock.instrument] - move.offset, stock.frictions.limit
        low, high = (clip(centre + side * move.half_width, -limit, limit) for side in (-1, 1))
        return np.where(low > high, move.target, low), np.where(low > high, move.target, high)

    def trust(self, state: State) -> Numbers:
        return 1.0 if self.value is None or self.value.gate is None else self.value.trust(state)


class BandSpec(BandScales, PolicySpec):
    kind: str = "band"

    @classmethod
    def for_problem(cls, problem: Problem, hidden: tuple[int, ...]) -> Self:
        return cls(hidden=hidden, **dict(scales_of(problem)) | {"feedback": _feedback(problem)})

    def band(self, problem: Problem) -> Band:
        return Band(FeatureMap(problem, self), self.hidden)

    def network(self, problem: Problem) -> "BandNetwork":
        from agents.policies.band.network import BandNetwork

        return BandNetwork(self.band(problem))

    def policy(self, settings: Settings, weights: Mapping[str, Floats]) -> BandPolicy:
        return BandPolicy(self.band(settings.problem), weights)
