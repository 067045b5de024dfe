"""A price that a desk can quote: the model's value, the expected cost of hedging, and a charge for the risk left."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

from agents.hedger import Hedger, checked_hedge
from hedging_env.basics.digits import figure
from hedging_env.basics.errors import InputError
from hedging_env.parts.problem import Problem
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.scenario import Scenario
from hedging_lab.scoring.metrics import Scores

RISK_CHARGE = 1.5
"""Standard deviations of the hedging error, as in the objective mean-std."""

BET = 0.1
"""Of the error's standard deviation: a smaller mean gain is not worth a warning."""


class DeskPrice(NamedTuple):
    """Cash to take today for the whole quantity, if it is hedged by one hedger. Negative is cash to pay."""

    model_value: float
    model_value_se: float
    hedging_cost: float
    risk_charge: float
    first_hedge: dict[str, float]
    """What to hold after the first trade, by the instrument's label."""

    @property
    def total(self) -> float:
        return self.model_value + self.hedging_cost + self.risk_charge

    @property
    def parts(self) -> tuple[float, float, float, float]:
        return self.model_value, self.hedging_cost, self.risk_charge, self.total

    def to_json(self) -> dict[str, Any]:
        return {"total": self.total, **self._asdict()}


def has_one_price(problem: Problem) -> bool:
    """Whether every path starts from the same market and contract, and that market can be simulated."""
    return problem.market.is_supplied and problem.quote_range is None and not problem.strike_varies


def checked_risk_charge(value: float) -> float:
    if not (isinstance(value, Real) and math.isfinite(value) and value >= 0):
        raise InputError(f"risk_charge={value!r} is not allowed; give a number of standard deviations, such as 1.5")
    return float(value)


def desk_price(hedger: Hedger, scores: Scores, start: Scenario, risk_charge: float) -> DeskPrice:
    """From a hedger's scores, and any of the scored paths. An objective in money brings its own charge."""
    problem = start.problem
    value, error = fair_price(problem)
    charge = risk_charge * scores["std"]
    if problem.objective.monetary:
        charge = scores["indifference_price"] - value - scores["cost"]
    first_hedge: dict[str, float] = {}
    for instrument, holding in zip(problem.instruments, checked_hedge(hedger, start)[0, :, 0].tolist(), strict=True):
        first_hedge[instrument.label] = first_hedge.get(instrument.label, 0.0) + holding
    return DeskPrice(value, error, scores["cost"], charge, first_hedge)


def about_a_bet(name: str, scores: Scores, problem: Problem, premium: float) -> Iterator[str]:
    """An objective in money counts a mean gain, so its price is lower by what the hedger expects from the drift."""
    drift, rate = problem.market.drift, problem.calendar.rate
    if not problem.objective.monetary or drift == rate:
        return
    value, error = fair_price(problem)
    gain = scores["cost"] - scores["mean"] - (premium - value)
    if gain > max(BET * scores["std"], 3 * math.hypot(scores["mean_se"], error)):
        yield (
            f"the price of {name} counts on a mean gain of {figure(gain, '.2g')} from a bet on drift={drift:g}; for "
            f"a price that takes no view, train and evaluate with drift={rate:g}, which is the rate"
        )


def about_the_price(problem: Problem, risk_charge: float) -> Iterator[str]:
    """What a reader needs to know before quoting it."""
    charge = f"{risk_charge:g} standard deviations of the hedging error (--risk-charge)"
    if problem.objective.monetary:
        charge = f"what the {problem.objective.label} objective asks beyond the cost"
    yield "the price is the cash to take for the whole quantity, or if it is negative, the most to pay"
    yield f"the charge for risk is {charge}"
    if error := fair_price(problem).error:
        yield f"the model value is by simulation, with a standard error of {figure(error, '.2g')}"
