"""The second hedging instrument: a listed call that outlives the option sold."""

import math
from typing import TYPE_CHECKING

from hedging_env.arrays import Array
from hedging_env.black_scholes import Greeks, spread_of, vanilla
from hedging_env.markets.sabr import hagan_vol
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings


def extra_life(settings: "Settings") -> float:
    """Years from the sold option's expiry to the listed option's."""
    assert settings.option_days is not None
    return (settings.option_days - settings.days) / settings.days_per_year


def listed_greeks(state: State, settings: "Settings") -> Greeks:
    """The listed call in the money of the sold option's expiry, at the state's latent volatility."""
    extra = extra_life(settings)
    strike = (settings.option_strike or settings.strike) * math.exp(-settings.rate * extra)
    time_left = state.time_left + extra
    vol: Array = state.vol
    if settings.market == "sabr":
        vol = hagan_vol(state.forward, strike, vol, time_left, settings)
    return vanilla(state.forward, strike, spread_of(vol, time_left))
