"""The hedging problem. Importing this registers `FinalQuadHedge-v0`, without torch or pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from hedging_env.errors import InputError
from hedging_env.features import FEATURES
from hedging_env.ledger import COSTS
from hedging_env.markets import MARKETS, Market, Paths
from hedging_env.objectives import OBJECTIVES, Objective
from hedging_env.payoffs import PAYOFFS, Payoff
from hedging_env.settings import Settings

if TYPE_CHECKING:
    from hedging_env.chain_files import read_chain
    from hedging_env.chain_files.positions import read_positions
    from hedging_env.price_files import history_of, read_prices

__all__ = [
    "COSTS",
    "FEATURES",
    "MARKETS",
    "OBJECTIVES",
    "PAYOFFS",
    "InputError",
    "Market",
    "Objective",
    "Paths",
    "Payoff",
    "Settings",
    "history_of",
    "read_chain",
    "read_positions",
    "read_prices",
]

gymnasium.register(
    "FinalQuadHedge-v0",
    entry_point="hedging_env.env:FinalQuadHedgeEnv",
    vector_entry_point="hedging_env.vector:FinalQuadHedgeVectorEnv",
)

_NEED_PANDAS = {
    "history_of": "price_files",
    "read_prices": "price_files",
    "read_chain": "chain_files",
    "read_positions": "chain_files.positions",
}


def __getattr__(name: str) -> Any:
    if name in _NEED_PANDAS:
        return getattr(import_module(f"{__name__}.{_NEED_PANDAS[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
