"""Black-Scholes: dS = drift S dt + vol S dW."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.hooks.calibration import VOL_SEARCH
from hedging_env.parts.markets.hooks.derivatives import squares_of
from hedging_env.parts.markets.model import MarketModel, Stress, compound


def diffusion(drift: float, vol: Array, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> Floats:
    """Exact log returns, (n_steps, n_paths)."""
    log_returns = rng.standard_normal((calendar.n_steps, n_paths))
    log_returns *= vol * calendar.dt**0.5
    log_returns += (drift - vol**2 / 2) * calendar.dt
    return log_returns


class BlackScholes(MarketModel):
    """Constant volatility."""

    name = "bs"
    marks_options = lognormal = True
    calibrated: ClassVar = {"vol": VOL_SEARCH}

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return Paths(compound(self.spot, diffusion(self.price_drift(calendar), terms.vol, calendar, n_paths, rng)))

    def stresses(self) -> Iterator[Stress]:
        yield from super().stresses()
        for rho in (0.5, -0.5):
            yield Stress("market", f"SABR, rho {rho:g}", {"market": "sabr", "rho": rho})

    def expected_squares(self, calendar: Calendar, years: Array, vol: Array) -> Array:
        return squares_of(vol**2 * years, calendar, years)
