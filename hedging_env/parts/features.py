"""Optional observations. "wealth" and "vol" are part of the state; the rest come from the path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.checked import Kind
from hedging_env.basics.registry import Registry, function_name

REALISED_VOL_MEMORY = 20
"""Days. Shorter follows a moving volatility sooner; longer is less noisy."""


@dataclass(frozen=True)
class Feature:
    """`along(prices, settings)` maps (n_paths, n_steps + 1) prices to values of the same shape.

    Column i may use columns 0 to i alone, and should be of order 1 unless it `is_vol`. `along` is None
    for the features that the state itself supplies.
    """

    along: Callable[[Floats, Any], Floats] | None
    is_vol: bool = False

    @property
    def name(self) -> str:
        return function_name(self.along)


class PathFeature(NamedTuple):
    """A feature of the path under its name, with the settings that it is called with."""

    name: str
    definition: Feature
    settings: Any

    def along(self, prices: Floats) -> Floats:
        assert self.definition.along is not None
        return self.definition.along(prices, self.settings)


def realised_vol(prices: Floats, settings: Any) -> Floats:
    """Exponentially weighted volatility of the returns so far, started at `settings.vol`."""
    squared = np.diff(np.log(prices.T), axis=0) ** 2 / settings.dt
    keep = np.exp(-settings.rebalance_days / REALISED_VOL_MEMORY)
    variance = np.full(prices.T.shape, settings.vol**2)
    for step, surprise in enumerate(squared):
        variance[step + 1] = keep * variance[step] + (1 - keep) * surprise
    return np.sqrt(variance).T


FEATURES: Registry[Feature, Kind] = Registry.wrapping("feature", Feature)
"""The features of the path by name. `register(name, function)` adds yours, and `names()` lists them."""

FEATURES.register_built_in("wealth", Feature(None), Kind)
FEATURES.register_built_in("vol", Feature(None), Kind)
FEATURES.register_built_in("realised-vol", Feature(realised_vol, is_vol=True), Kind)
