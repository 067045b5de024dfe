"""The markets. `hedging_env.settings.catalogue` registers the built-in ones."""

from typing import Any

import numpy as np

from hedging_env.basics.kinds import KindRegistry
from hedging_env.parts.markets.base import Market, Paths, Split
from hedging_env.parts.markets.model import MarketModel
from hedging_env.parts.markets.path_set import PathSet

__all__ = ["MARKETS", "Market", "MarketModel", "Paths", "Split"]


class _Markets(KindRegistry[Market, MarketModel]):
    def _coerce(self, candidate: Any) -> Any:
        return PathSet(candidate) if isinstance(candidate, np.ndarray) else super()._coerce(candidate)


MARKETS = _Markets("market", Market, MarketModel)
"""The markets by name. `register(name, function)` adds yours, and `names()` lists them."""
