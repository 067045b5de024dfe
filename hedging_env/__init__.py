"""The hedging problem. Importing this registers `FinalQuadHedge-v0`, without torch or pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.legacy import moved
from hedging_env.parts.features import FEATURES
from hedging_env.parts.ledger import COSTS
from hedging_env.parts.markets import MARKETS, Market, MarketModel, Paths
from hedging_env.parts.markets.volatility import LatentVol
from hedging_env.parts.objectives import OBJECTIVES, Objective, RiskMeasure
from hedging_env.parts.payoffs import PAYOFFS, Claim, Payoff
from hedging_env.parts.payoffs.formulas import Formula
from hedging_env.parts.payoffs.path_state import PathState, Termination
from hedging_env.settings import Settings
from hedging_env.settings.config_files import read_settings
from hedging_env.wrappers import SquaredErrorReward

if TYPE_CHECKING:
    from hedging_env.data.chain_files import read_chain
    from hedging_env.data.chain_files.positions import read_positions
    from hedging_env.data.price_files import history_of, read_prices
    from hedging_env.data.price_files.reader import read_volatility

__all__ = [
    "COSTS",
    "FEATURES",
    "MARKETS",
    "OBJECTIVES",
    "PAYOFFS",
    "Claim",
    "DoubtWarning",
    "Formula",
    "InputError",
    "LatentVol",
    "Market",
    "MarketModel",
    "Objective",
    "PathState",
    "Paths",
    "Payoff",
    "RiskMeasure",
    "Settings",
    "SquaredErrorReward",
    "Termination",
    "history_of",
    "read_chain",
    "read_positions",
    "read_prices",
    "read_settings",
    "read_volatility",
]

moved.keep_old_names(__name__, moved.MOVED)

gymnasium.register(
    "FinalQuadHedge-v0",
    entry_point="hedging_env.env:FinalQuadHedgeEnv",
    vector_entry_point="hedging_env.vector:FinalQuadHedgeVectorEnv",
)

_NEED_PANDAS = {
    "history_of": "price_files",
    "read_prices": "price_files",
    "read_volatility": "price_files.reader",
    "read_chain": "chain_files",
    "read_positions": "chain_files.positions",
}


def __getattr__(name: str) -> Any:
    if name in _NEED_PANDAS:
        return getattr(import_module(f"{__name__}.data.{_NEED_PANDAS[name]}"), name)
    if name in moved.MOVED:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
