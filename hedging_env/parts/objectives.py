"""What a hedger minimises: functions of a sample of hedging errors, array or tensor."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import Field, InstanceOf

from hedging_env.basics.arrays import Array, at_least, namespace
from hedging_env.basics.checked import Kind
from hedging_env.basics.kinds import KindRegistry
from hedging_env.basics.registry import function_name
from hedging_env.basics.user_functions import with_settings


@dataclass(frozen=True)
class Objective:
    """An objective of your own, for DTSOC.

    Attributes:
        risk: Takes `(errors, settings)`, and returns one number, of which less is better. The errors may be an array
            or a tensor, so write it in plain arithmetic or in torch.
        monetary: Whether the risk falls by one for each unit of cash that is added. The premium plus the risk is then
            the price at which the seller is indifferent to the deal.
    """

    risk: Callable[[Array, Any], Array]
    monetary: bool = False

    @property
    def name(self) -> str:
        return function_name(self.risk)


class RiskMeasure(Kind):
    """An objective. Subclass it, give it fields for its parameters and `__call__`, and pass an instance to `Settings`.

    Set `monetary = True` in the class if the risk falls by one for each unit of cash that is added.
    """

    monetary: ClassVar[bool] = False
    squared: ClassVar[bool] = False
    """It is a mean of squares, so paths can be weighted by dividing their errors."""

    @abstractmethod
    def __call__(self, errors: Array) -> Array:
        """Return one number, of which less is better. `errors` may be an array or a tensor."""

    @property
    def tail_share(self) -> float:
        """The share of a sample that decides the result."""
        return 1.0

    @property
    def is_mshe(self) -> bool:
        return isinstance(self, Quadratic)


class OfTwoMoments(RiskMeasure):
    """One that RL-QH can minimise."""

    @abstractmethod
    def from_moments(self, mean: Array, variance: Array, unit: Array) -> Array:
        """The risk, scaled to order 1, from each state's mean and variance of the final wealth."""


class Quadratic(OfTwoMoments):
    """E[L^2], the MSHE."""

    name, squared = "quadratic", True

    def __call__(self, errors: Array) -> Array:
        return (errors**2).mean()

    def from_moments(self, mean: Array, variance: Array, unit: Array) -> Array:
        return ((mean**2 + variance) / unit**2).mean()


class Downside(RiskMeasure):
    """E[max(L, 0)^2]: gains are not punished."""

    name, squared = "downside", True

    def __call__(self, errors: Array) -> Array:
        return (at_least(errors, 0.0) ** 2).mean()


class MeanStd(OfTwoMoments):
    """E[L] + risk_weight * sd(L)."""

    name, monetary = "mean-std", True

    risk_weight: float = Field(default=1.5, gt=0, le=100)
    """Weight of the standard deviation."""

    def __call__(self, errors: Array) -> Array:
        mean = errors.mean()
        return mean + self.risk_weight * ((errors - mean) ** 2).mean() ** 0.5

    def from_moments(self, mean: Array, variance: Array, unit: Array) -> Array:
        spread = at_least(((mean - mean.mean()) ** 2 + variance).mean(), 1e-12) ** 0.5
        return (self.risk_weight * spread - mean.mean()) / (unit + 0 * mean).mean()


def tail_mean(errors: Array, level: float) -> Array:
    """CVaR in Rockafellar and Uryasev's form: VaR + E[max(L - VaR, 0)] / (1 - level)."""
    value_at_risk = namespace(errors).quantile(errors, level)
    return value_at_risk + at_least(errors - value_at_risk, 0.0).mean() / (1 - level)


class CVaR(RiskMeasure):
    """The mean of the worst 1 - cvar_level of the errors."""

    name, monetary = "cvar", True

    cvar_level: float = Field(default=0.95, gt=0, le=0.999)
    """The tail begins at this quantile."""

    @property
    def tail_share(self) -> float:
        return 1 - self.cvar_level

    def __call__(self, errors: Array) -> Array:
        return tail_mean(errors, self.cvar_level)


class Entropic(RiskMeasure):
    """log E[exp(risk_aversion L)] / risk_aversion."""

    name, monetary = "entropic", True

    risk_aversion: float = Field(default=1.0, gt=0, le=1e6)
    """Aversion per unit of cash."""

    def __call__(self, errors: Array) -> Array:
        xp = namespace(errors)
        worst = errors.max()  # factored out, or the exponential overflows
        total = xp.exp(self.risk_aversion * (errors - worst)).sum()
        return worst + (xp.log(total) - math.log(len(errors))) / self.risk_aversion


class CustomObjective(RiskMeasure):
    """The adapter of a user's `Objective`, with the settings that it is called with."""

    definition: InstanceOf[Objective]
    settings: Any

    @property
    def label(self) -> str:
        return OBJECTIVES.saved_name(self.settings.objective)

    @property
    def monetary(self) -> bool:  # type: ignore[override]
        return self.definition.monetary

    def __call__(self, errors: Array) -> Array:
        return with_settings("objective", self.definition.risk, errors, self.settings)


OBJECTIVES = KindRegistry("objective", Objective, RiskMeasure)
"""The objectives by name. `register(name, function)` adds yours, and `names()` lists them."""
