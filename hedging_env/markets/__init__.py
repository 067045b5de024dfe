"""The markets, by name."""

from typing import Any

import numpy as np

from hedging_env.markets.base import Market, Paths, Split
from hedging_env.markets.heston import HESTON
from hedging_env.markets.history import HISTORY
from hedging_env.markets.lognormal import BLACK_SCHOLES, MERTON
from hedging_env.markets.path_set import PathSet
from hedging_env.markets.rough_bergomi import ROUGH_BERGOMI
from hedging_env.markets.sabr import SABR
from hedging_env.registry import Registry, require_callable

__all__ = ["MARKETS", "Market", "Paths", "Split"]


def _as_market(candidate: Any) -> Market:
    if isinstance(candidate, Market):
        return candidate
    if isinstance(candidate, np.ndarray):
        return PathSet(candidate)
    require_callable("market", candidate)
    return Market(candidate)


MARKETS: Registry[Market] = Registry("market", _as_market)
MARKETS.register("bs", BLACK_SCHOLES)
MARKETS.register("sabr", SABR)
MARKETS.register("heston", HESTON)
MARKETS.register("merton", MERTON)
MARKETS.register("rough-bergomi", ROUGH_BERGOMI)
MARKETS.register("history", HISTORY)
