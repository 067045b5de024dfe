"""Black-Scholes: dS = drift S dt + vol S dW."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.black_scholes import black_call
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.calibrated import VOL_SEARCH, Calibrated
from hedging_env.parts.markets.model import Stress, compound
from hedging_env.parts.markets.sources import Driven, IndependentReturns


def diffusion(drift: float, vol: Numbers, calendar: Calendar, shocks: Floats) -> Floats:
    """Exact log returns, (n_steps, n_paths)."""
    log_returns = shocks * (vol * calendar.dt**0.5)
    log_returns += (drift - vol**2 / 2) * calendar.dt
    return log_returns


class BlackScholes(Calibrated, IndependentReturns, Driven):
    """Constant volatility."""

    name = "bs"
    searches: ClassVar = {"vol": VOL_SEARCH}

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return self.driven(calendar, terms, rng.standard_normal((calendar.n_steps, n_paths)), rng)

    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        return Paths(compound(self.spot, diffusion(self.price_drift(calendar), terms.vol, calendar, shocks)))

    def stresses(self) -> Iterator[Stress]:
        yield from super().stresses()
        for rho in (0.5, -0.5):
            yield Stress("market", f"SABR, rho {rho:g}", {"market": "sabr", "rho": rho})

    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        return black_call(forward, strike, years, vol)

    def return_density(self, calendar: Calendar) -> None:
        return None
