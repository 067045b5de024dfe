"""The band policy's spec, and the trained policy in NumPy, so that advice and evaluation need no torch."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np

from agents.policies.band.band import Band
from agents.policies.band.features import BandScales, FeatureMap, Features, starting_ratios
from agents.policies.band.joint_features import JointFeatureMap, feedback_of
from agents.policies.mlp import MLP
from agents.policies.policy import Policy
from agents.policies.scales import SAMPLE_PATHS, checked_size, sample_of
from agents.policies.spec import PolicySpec
from agents.policies.valuer import GATE_WIDTHS, VALUER_WIDTHS, LearnedValue
from agents.rules.greek_hedges import typical_holding
from agents.rules.hedge_ratios import units_for
from hedging_env.basics.arrays import Floats, Numbers, clip
from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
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
    if isinstance(problem, JointProblem):  # the more stocks there are, the less the network finds by itself
        return float(feedback_of(problem)[1] * len(problem.stocks) > MATERIAL_DRIFT)
    scenario = next(batches(problem, SAMPLE_PATHS, "train", 0))
    prices, calendar = scenario.prices, scenario.calendar
    returns = prices[1:] / prices[:-1] * np.exp(-calendar.carry * calendar.dts) - 1
    feedback = float(returns.mean() / np.mean(returns**2))
    return feedback if feedback * returns.mean() * calendar.n_steps > MATERIAL_DRIFT else 0.0


def _derivatives_sizes(problem: Problem, state: State, book: Exposure | None, size: float) -> Iterator[float]:
    """On one underlying. `book` is None if it has no formula."""
    all_ratios = starting_ratios(problem, state, problem.instrument_exposures(state)) if problem.derivatives else []
    for k, ratios in zip(problem.derivatives, all_ratios, strict=True):
        instrument = problem.instruments[k]
        typical = size * instrument.per_option(problem.calendar, problem.market)
        if book is not None:
            typical = max(typical_holding(units_for(ratios, book), instrument.fresh), 0.02 * typical)
        yield min(typical, instrument.frictions.limit)


def _sizes(problem: Problem, state: State, size: float) -> list[float]:
    whole = problem.exposure(state) if problem.book.has_formula else None
    if not isinstance(problem, JointProblem):
        return list(_derivatives_sizes(problem, state, whole, size))
    shares, found = problem.shares_needed(size).tolist(), dict[int, float]()
    for place, (name, part) in enumerate(problem.by_underlying.items()):
        book = by_underlying(whole)[place] if whole is not None and problem.own_shares(size)[place] else None
        places = (problem.places[name][k] for k in part.derivatives)
        found |= zip(places, _derivatives_sizes(part, state.underlyings[name], book, shares[place]), strict=True)
    return [found[k] for k in problem.derivatives]


def scales_of(problem: Problem, learn_value: bool = False) -> BandScales:
    """With `learn_value` there is a valuer even where one underlying has a formula, and no gate."""
    scenario, has_formula = sample_of(problem), problem.book.has_formula
    size, learn_value = checked_size(scenario), learn_value and not (has_formula and problem.by_underlying)
    sizes = _sizes(problem, scenario.state(), size) if problem.derivatives else []
    valuer = VALUER_WIDTHS if learn_value or not has_formula else None
    gate = None if learn_value or has_formula else GATE_WIDTHS
    implied = not has_formula and problem.has_smile and problem.observes_vol
    return BandScales(size=size, sizes=sizes, valuer=valuer, gate=gate, implied=implied)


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
        kind = JointFeatureMap if isinstance(problem, JointProblem) else FeatureMap
        return Band(kind(problem, self), self.hidden)

    def network(self, problem: Problem) -> "BandNetwork":
        from agents.policies.band.network import BandNetwork

        return BandNetwork(self.band(problem))

    def policy(self, settings: Settings, weights: Mapping[str, Floats]) -> BandPolicy:
        return BandPolicy(self.band(settings.problem), weights)
