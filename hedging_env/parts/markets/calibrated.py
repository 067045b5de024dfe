"""A market that `calibrate` can fit to option quotes."""

from typing import ClassVar, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.black_scholes import implied_total_vol
from hedging_env.parts.markets.model import MarketModel
from hedging_env.parts.markets.pricers import OptionPricer


class Search(NamedTuple):
    """Where calibration looks for a parameter. It makes one search from each of `starts`.

    A start is a multiple of the quotes' usual volatility to the power `vol_power`.
    """

    low: float
    high: float
    starts: tuple[float, float]
    vol_power: int = 0


VOL_SEARCH = Search(0.005, 4.0, (1.0, 0.8), vol_power=1)
RHO_SEARCH = Search(-0.99, 0.99, (-0.6, 0.2))


class Calibrated(MarketModel, OptionPricer):
    searches: ClassVar[dict[str, Search]]
    """By the name of each parameter that is fitted."""

    def quick_calls(self, forward: Floats, strike: Floats, years: Floats) -> Floats:
        """`call_price` at the start for many lives at once, to the digits that a fit needs. Arrays are (n,)."""
        return np.asarray(self.call_price(forward, strike, years, self.vol))

    def implied_vols(self, forward: Floats, strike: Floats, years: Floats) -> Floats:
        """Those of `quick_calls`, and 0 where the market gives an option no time value."""
        calls = self.quick_calls(forward, strike, years)
        return np.nan_to_num(implied_total_vol(calls, forward, strike, 1) / years**0.5)
