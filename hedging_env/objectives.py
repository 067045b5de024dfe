"""What a hedger minimises: functions of a sample of hedging errors, array or tensor."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hedging_env.arrays import Array, at_least, namespace
from hedging_env.registry import Registry, function_name, require_callable

if TYPE_CHECKING:
    from hedging_env.settings import Settings


@dataclass(frozen=True)
class Objective:
    """`risk(errors, settings)` gives one number, and lower is better.

    A `monetary` risk falls by one for each unit of cash added, so premium + risk is the price at
    which the seller is indifferent to the deal.
    """

    risk: Callable[[Array, "Settings"], Array]
    monetary: bool = False

    @property
    def name(self) -> str:
        return function_name(self.risk)


def quadratic(errors: Array, settings: "Settings") -> Array:
    """E[L^2], the MSHE."""
    return (errors**2).mean()


def downside(errors: Array, settings: "Settings") -> Array:
    """E[max(L, 0)^2]: gains are not punished."""
    return (at_least(errors, 0.0) ** 2).mean()


def mean_std(errors: Array, settings: "Settings") -> Array:
    """E[L] + risk_weight * sd(L)."""
    mean = errors.mean()
    return mean + settings.risk_weight * ((errors - mean) ** 2).mean() ** 0.5


def tail_mean(errors: Array, level: float) -> Array:
    """CVaR in Rockafellar and Uryasev's form: VaR + E[max(L - VaR, 0)] / (1 - level)."""
    value_at_risk = namespace(errors).quantile(errors, level)
    return value_at_risk + at_least(errors - value_at_risk, 0.0).mean() / (1 - level)


def cvar(errors: Array, settings: "Settings") -> Array:
    """The mean of the worst 1 - cvar_level of the errors."""
    return tail_mean(errors, settings.cvar_level)


def entropic(errors: Array, settings: "Settings") -> Array:
    """log E[exp(risk_aversion L)] / risk_aversion."""
    xp = namespace(errors)
    worst = errors.max()  # factored out, or the exponential overflows
    total = xp.exp(settings.risk_aversion * (errors - worst)).sum()
    return worst + (xp.log(total) - math.log(len(errors))) / settings.risk_aversion


def _as_objective(candidate: Any) -> Objective:
    if isinstance(candidate, Objective):
        return candidate
    require_callable("objective", candidate)
    return Objective(candidate)


OBJECTIVES: Registry[Objective] = Registry("objective", _as_objective)
OBJECTIVES.register("quadratic", quadratic)
OBJECTIVES.register("mean-std", Objective(mean_std, monetary=True))
OBJECTIVES.register("downside", downside)
OBJECTIVES.register("cvar", Objective(cvar, monetary=True))
OBJECTIVES.register("entropic", Objective(entropic, monetary=True))


def risk_of(errors: Array, settings: "Settings") -> Array:
    """The settings' objective on a sample of errors."""
    return OBJECTIVES.get(settings.objective).risk(errors, settings)
