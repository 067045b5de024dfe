"""The markets, by name."""

from importlib import import_module
from typing import Any

import numpy as np

from hedging_env.basics.registry import Registry, require_callable
from hedging_env.parts.markets.base import Market, Paths, Split
from hedging_env.parts.markets.model import MarketModel
from hedging_env.parts.markets.own import as_definition
from hedging_env.parts.markets.path_set import PathSet

__all__ = ["MARKETS", "Market", "MarketModel", "Paths", "Split"]

BUILT_IN = (
    "lognormal.BlackScholes",
    "sabr.Sabr",
    "heston.Heston",
    "merton.Merton",
    "rough_bergomi.RoughBergomi",
    "history.Resampled",
    "surface.SurfaceMarket",
)
"""A new market is a file with a `MarketModel`, and its line here."""


def _as_market(candidate: Any) -> Market:
    if isinstance(candidate, Market):
        return candidate
    if isinstance(candidate, np.ndarray):
        return PathSet(candidate)
    require_callable("market", candidate)
    return Market(candidate)


MARKETS: Registry[Market, MarketModel] = Registry(
    "market", _as_market, ("bs", "sabr", "heston", "merton", "rough-bergomi", "history")
)
"""The markets by name. `register(name, function)` adds yours, and `names()` lists them."""

for _place in BUILT_IN:
    _module, _class = _place.split(".")
    _kind = getattr(import_module(f"{__name__}.{_module}"), _class)
    MARKETS.register_built_in(_kind.name, as_definition(_kind), _kind)
