"""Optional observations. "wealth" and "vol" are part of the state; the rest come from the path."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import checked_result
from hedging_env.basics.registry import Registry, function_name
from hedging_env.basics.user_functions import with_settings

REALISED_VOL_MEMORY = 20
"""Days. Shorter follows a moving volatility sooner; longer is less noisy."""

TAKEN = ("time", "days_left", "price", "strike", "sign", "running", "cost", "vol", "basis", "holding", "wealth")
"""The names of the observation's own columns, and of the inputs of advice."""


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> Iterator[str]:
    """The names, with a number after any that is taken or has come before. Advice writes - as _, so they count alike.

    >>> list(distinct(["price", "<lambda>", "<lambda>"], TAKEN))
    ['price_2', '<lambda>', '<lambda>_2']
    """
    used = set(taken)
    for name in names:
        numbered = (name if number == 1 else f"{name}_{number}" for number in count(1))
        yield (free := next(each for each in numbered if each.replace("-", "_") not in used))
        used.add(free.replace("-", "_"))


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
        what = f"feature {self.name!r}"
        return checked_result(what, with_settings(what, self.definition.along, prices, self.settings), prices.shape)


def realised_vol(prices: Floats, settings: Any) -> Floats:
    """Exponentially weighted volatility of the returns so far, started at `settings.vol`."""
    squared = np.diff(np.log(prices.T), axis=0) ** 2 / settings.dt
    keep = np.exp(-settings.rebalance_days / REALISED_VOL_MEMORY)
    variance = np.full(prices.T.shape, settings.vol**2)
    for step, surprise in enumerate(squared):
        variance[step + 1] = keep * variance[step] + (1 - keep) * surprise
    return np.sqrt(variance).T


FEATURES = Registry("feature", Feature)
"""The features of the path by name. `register(name, function)` adds yours, and `names()` lists them."""

FEATURES.register_built_in("wealth", Feature(None))
FEATURES.register_built_in("vol", Feature(None))
FEATURES.register_built_in("realised-vol", Feature(realised_vol, is_vol=True))
