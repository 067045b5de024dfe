"""A fitted rule in the form that a checkpoint holds, and as the prior hedge of a band policy."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from agents.hedger import Hedger
from agents.rules import least_squares
from agents.rules.bands import NO_BAND
from agents.rules.deltas import Value
from agents.rules.greek_hedges import GreekHedge, Looseness, ratios_using
from agents.rules.hedge_ratios import units_for
from agents.rules.min_variance import MinVariance, mv_adjustment
from agents.rules.static import Static, period_of, resets_of
from hedging_env.basics.arrays import Floats, Numbers, clip
from hedging_env.basics.checked import Checked
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.problem import Problem


class OptionBands(NamedTuple):
    """For each option: its centre, half-width and delta, and its centre's weights on what is held."""

    centres: Sequence[Floats] | Floats
    widths: Sequence[Numbers]
    deltas: Sequence[Floats] | Floats
    book_delta: Floats
    inertia: Floats | None = None


class StaticOptions(Checked):
    kind: Literal["static"] = "static"
    units: tuple[tuple[float, ...], ...]
    """For each period, and each option."""

    def bands(self, rule: "FittedRule", problem: Problem, state: State, book: Exposure, _: Value | None) -> OptionBands:
        """Each option's delta has the rule's adjustment, as the book's has."""
        units = np.asarray(self.units, state.price.dtype)[period_of(state, resets_of(problem))]
        centres = [each * problem.book.alive(state) for each in np.moveaxis(units, -1, 0)]
        per_gamma = mv_adjustment(state, Exposure(gamma=1.0), rule.coefficients)
        exposures = problem.instrument_exposures(state)
        deltas = [exposures[k].delta + per_gamma * exposures[k].gamma for k in problem.derivatives]
        return OptionBands(centres, [0.0] * len(centres), deltas, book.delta)


class GreekOptions(Checked):
    kind: Literal["greeks"] = "greeks"
    greeks: tuple[Literal["gamma", "vega"], ...]
    using: tuple[int, ...]
    ridge: float
    looseness: tuple[float, float, float, float, float]
    sizes: tuple[float, ...]

    def bands(self, rule: "FittedRule", problem: Problem, state: State, book: Exposure, _: Value | None) -> OptionBands:
        greeks = self.greeks if problem.stock is not None else ("delta", *self.greeks)
        loose, ratios = Looseness(*self.looseness), ratios_using(problem, state, greeks, self.using, self.ridge)
        centres = [
            loose.share * clip(units_for(each, book), -loose.cap * size, loose.cap * size)
            for each, size in zip(ratios, self.sizes, strict=True)
        ]
        deltas = [problem.instrument_exposures(state)[k].delta for k in problem.derivatives]
        return OptionBands(centres, [loose.derivative_width * size for size in self.sizes], deltas, book.delta)


class LeastSquaresOptions(Checked):
    kind: Literal["least-squares"] = "least-squares"
    horizon: PositiveInt
    penalty: PositiveFloat

    def bands(
        self, rule: "FittedRule", problem: Problem, state: State, book: Exposure, learned: Value | None
    ) -> OptionBands:
        plan = least_squares.plan_of(problem, state, book, learned, self.horizon)
        aim, inertia = least_squares.response(problem, state, plan.covariance, self.penalty)
        return OptionBands(aim, [0.0] * len(aim), plan.deltas[1:], plan.deltas[0], inertia)


class FittedRule(Checked):
    """The shares follow a minimum-variance delta inside a band. By default that is the plain delta, with no band."""

    name: str | None = None
    """What evaluations call it."""
    coefficients: tuple[float, float, float] = (0.0, 0.0, 0.0)
    risk_aversion: PositiveFloat = NO_BAND
    adjusts_the_book: bool = True
    """False for `Static` on a learned value, whose coefficients are for the options' deltas alone."""
    options: Annotated[StaticOptions | GreekOptions | LeastSquaresOptions, Field(discriminator="kind")] | None = None
    at_the_money: bool = False
    """A barrier is valued at the volatility at the money, and not at its strike's."""

    @property
    def is_plain_delta(self) -> bool:
        return not any(self.coefficients) and self.risk_aversion == NO_BAND

    @classmethod
    def of(cls, name: str, rule: Hedger) -> Self:
        problem = rule.problem
        nothing = np.zeros((len(resets_of(problem)) + 1, len(problem.derivatives))).tolist()
        found = cls(name=name, at_the_money=problem.book.claim.vol_at_the_money)
        found = found.replace(options=StaticOptions(units=nothing)) if problem.derivatives else found
        if isinstance(rule, MinVariance):
            return found.replace(coefficients=rule.centre.coefficients, risk_aversion=rule.risk_aversion)
        if isinstance(rule, Static):
            units, _, aversion = rule.parameters
            found = found.replace(coefficients=rule.coefficients, adjusts_the_book=rule.shares.value is None)
            return found.replace(risk_aversion=aversion, options=StaticOptions(units=units.tolist()))
        if isinstance(rule, least_squares.LeastSquares):
            horizon, penalty, aversion, _ = rule.parameters  # real dates fit no adjustment
            return found.replace(risk_aversion=aversion, options=LeastSquaresOptions(horizon=horizon, penalty=penalty))
        if isinstance(rule, GreekHedge):
            tuned = {name: getattr(rule, name) for name in ("using", "ridge", "looseness", "sizes")}
            options = GreekOptions(greeks=[each for each in rule.greeks if each != "delta"], **tuned)
            return found.replace(risk_aversion=1 / (rule.looseness.stock_width**3 + 1 / NO_BAND), options=options)
        return found
