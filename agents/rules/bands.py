"""No-trade bands around a delta: Whalley and Wilmott's, widened for a fee or for lots."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from agents.hedger import Rule
from agents.rules.deltas import Delta, Value
from agents.rules.tuning import Trial, lives_in, mean_by_life, winsorising_weights
from hedging_env.basics.arrays import Array, Floats, Numbers, at_least, clip, exp, is_zero, namespace
from hedging_env.basics.jackknife import Jackknife
from hedging_env.basics.state import State
from hedging_env.parts.ledger import Frictions
from hedging_env.parts.objectives import RiskMeasure
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

LUCK = 0.5
"""Standard errors that a wider band must gain on real dates. More is safer at a low cost, and dearer at a high one."""

NO_BAND = 1e30
"""A risk aversion at which the band has no width."""


def cube_root(x: Array) -> Array:
    """A power would have no gradient at 0, ONNX has no cube root, and NumPy's is five times slower."""
    return exp(namespace(x).log(x + 1e-30) / 3)


def proportional_width(state: State, gamma: Array, frictions: Frictions, size: float) -> Array:
    """Whalley and Wilmott's half-width at a risk aversion of 1: (3 cost S gamma^2 / 2)^(1/3)."""
    cost = state.cost if frictions.cost else state.cost + frictions.impact * size / 4  # tuning sets the scale
    return cube_root(1.5 * cost * state.forward * gamma * gamma)


def fee_width(state: State, gamma: Array, fee: float, dt: float, aversion: Array) -> Array:
    """How far past the band a trade becomes worth its fee.

    That is (12 fee gamma^2 / aversion)^(1/4) while delta keeps moving. Where it does not, it is the gap whose
    risk over the time left is worth one fee.
    """
    variance = (state.forward * state.vol) ** 2 * at_least(state.time_left, dt)
    fourth_power = 12 * fee / aversion * gamma * gamma + (2 * fee / (aversion * variance)) ** 2
    return ((fourth_power + 1e-30) ** 0.5) ** 0.5


class NoTradeBand(NamedTuple):
    """Holdings within `half_width` of the `centre` need no trade, and nor do those within `further` of that."""

    centre: Numbers
    half_width: Numbers
    further: Numbers = 0.0

    @property
    def edges(self) -> tuple[Numbers, Numbers]:
        return self.centre - self.half_width, self.centre + self.half_width

    def target(self, held: Numbers) -> Floats:
        """The nearer edge, or else what is held."""
        edge = clip(held, *self.edges)
        if is_zero(self.further):
            return edge
        trade = edge - held
        return held + (abs(trade) > self.further) * trade


class BandPlan(NamedTuple):
    """By row: the centre, and the two widths at a risk aversion of 1."""

    centre: Floats
    width: Floats
    fee_width: Floats


class WhalleyWilmott(Delta):
    """Trades to the edge of a band around another rule's holding; by default around delta.

    With a fee or lots, it waits until the gap is `patience` times a further width past that edge.
    """

    def __init__(
        self, settings: Settings, risk_aversion: float = 1.0, around: Delta | None = None, value: Value | None = None
    ) -> None:
        super().__init__(settings, value)
        self.risk_aversion, self.patience, self._around = risk_aversion, 1.0, around
        self.frictions = self.problem.instruments[self.problem.stock or 0].frictions
        self._size = self.problem.book.size
        self._usual_aversion = 100 / (self._size * self.problem.market.spot)

    @property
    def tuned(self) -> dict[str, float]:
        """What `tune` chose."""
        waits = self.frictions.fee or self.frictions.lot
        return {"risk_aversion": self.risk_aversion} | ({"patience": self.patience} if waits else {})

    def plan(self, state: State) -> BandPlan:
        exposure = self.exposure(state)
        centre = exposure.delta if self._around is None else self._around.shares(state)
        return self.plan_around(state, centre, exposure.gamma)

    def plan_around(self, state: State, centre: Floats, gamma: Floats) -> BandPlan:
        frictions = self.frictions
        further = frictions.lot / 2 + 0 * centre
        if frictions.fee:
            further += fee_width(state, gamma, frictions.fee, self.problem.calendar.dt, self._usual_aversion)
        return BandPlan(centre, proportional_width(state, gamma, frictions, self._size), further)

    def band_rule(self, plan: BandPlan, risk_aversion: float, patience: float) -> Rule:
        stock, waits = self.problem.stock or 0, self.frictions.fee or self.frictions.lot
        width = plan.width / risk_aversion ** (1 / 3)

        def rule(row: int, held: Floats, wealth: Floats, shift: Numbers = 0.0) -> list[Floats]:
            centre = plan.centre[row] if is_zero(shift) else plan.centre[row] + shift
            further = patience * plan.fee_width[row] if waits else 0.0
            return self.only_stock(NoTradeBand(centre, width[row], further).target(held[stock]))

        return rule

    def rule(self, state: State) -> Rule:
        return self.band_rule(self.plan(state), self.risk_aversion, self.patience)

    def tune(self, scenarios: Iterable[Scenario]) -> Self:
        """Take the band that does best on the objective over `scenarios`.

        On real dates a wide band can win by luck. So the wilder a life, the less it counts, and the narrowest
        band is taken that is as good as the best but for luck.
        """
        scenarios, objective = list(scenarios), self.problem.objective
        trial, life = Trial(self, self.plan, scenarios), lives_in(scenarios)
        waits = self.frictions.fee or self.frictions.lot
        factors: Floats | float = 1.0

        def errors(paths: Trial[BandPlan], aversion: float, patience: float) -> Floats:
            return factors * paths.errors(lambda plan: self.band_rule(plan, float(aversion), float(patience)))

        def score(aversion: float, patience: float) -> float:
            paths = trial.rough if waits else trial  # with two parameters this only starts the search
            return float(objective(errors(paths, aversion, patience)))

        if life is not None:
            factors = winsorising_weights(mean_by_life(errors(trial, NO_BAND, 0.0) ** 2, life))[life]
        if self.frictions.cost or self.frictions.impact:
            best = self._usual_aversion
            for multiples in (10.0 ** np.arange(-3, 5), 10.0 ** np.linspace(-0.8, 0.8, 9)):
                best = min(best * multiples, key=lambda aversion: score(aversion, self.patience))
            if life is not None:
                narrower = {each: errors(trial, each, self.patience) for each in best * 10.0 ** np.arange(0, 5, 0.25)}
                best = max(_as_good_as_the_first(narrower, objective, Jackknife(life)))
            self.risk_aversion = float(best)
        if waits:
            patience = min(2.0 ** np.arange(-4, 4), key=lambda each: score(self.risk_aversion, each))
            start, steps = np.log([self.risk_aversion, patience]), np.array([1.5, 0.4])
            found = trial.search(lambda paths, logs: errors(paths, *np.exp(logs)), start, steps)
            self.risk_aversion, self.patience = np.exp(found).tolist()
        return self


def _as_good_as_the_first(errors: dict[float, Floats], objective: RiskMeasure, lives: Jackknife) -> Iterator[float]:
    """The keys, in order, up to the first whose objective is higher by more than luck."""
    first = next(iter(errors.values()))
    without_each = lives.figures(objective, first)
    for key, own in errors.items():
        if objective(own) - objective(first) > LUCK * lives.error(lives.figures(objective, own) - without_each):
            return
        yield key
