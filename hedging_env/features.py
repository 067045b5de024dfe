"""Optional observations. "wealth" and "vol" are part of the state; the rest come from the path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hedging_env.arrays import Floats
from hedging_env.registry import Registry, function_name, require_callable

if TYPE_CHECKING:
    from hedging_env.settings import Settings

REALISED_VOL_MEMORY = 20
"""Days. Shorter follows a moving volatility sooner; longer is less noisy."""


@dataclass(frozen=True)
class Feature:
    """`along(prices, settings)` maps (n_paths, n_steps + 1) prices to values of the same shape.

    Column i may use columns 0 to i alone, and should be of order 1. `along` is None for the
    features that the state itself supplies.
    """

    along: Callable[[Floats, "Settings"], Floats] | None

    @property
    def name(self) -> str:
        return function_name(self.along)


def realised_vol(prices: Floats, settings: "Settings") -> Floats:
    """Exponentially weighted volatility of the returns so far, started at `settings.vol`."""
    squared = np.diff(np.log(prices.T), axis=0) ** 2 / settings.dt
    keep = np.exp(-settings.rebalance_days / REALISED_VOL_MEMORY)
    variance = np.full(prices.T.shape, settings.vol**2)
    for step, surprise in enumerate(squared):
        variance[step + 1] = keep * variance[step] + (1 - keep) * surprise
    return np.sqrt(variance).T


def _as_feature(candidate: Any) -> Feature:
    if isinstance(candidate, Feature):
        return candidate
    require_callable("feature", candidate)
    return Feature(candidate)


FEATURES: Registry[Feature] = Registry("feature", _as_feature)
FEATURES.register("wealth", Feature(None))
FEATURES.register("vol", Feature(None))
FEATURES.register("realised-vol", realised_vol)
