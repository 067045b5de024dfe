"""European contracts of one expiry, in today's money and in shares."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from hedging_env.basics import black_scholes


class Valuation(NamedTuple):
    """For the holder of an option on one share. Vega is for a point of volatility, and theta for a trading day."""

    value: float
    delta: float
    gamma: float = 0.0
    vega: float = 0.0
    theta: float = 0.0


@dataclass(frozen=True)
class European:
    """Black's formula on the forward, which moves in proportion to the spot less its cash `dividends`.

    `dividends` is their present value. Whatever else parts the forward from the spot is a yield.
    """

    spot: float
    forward: float
    years: float
    rate: float
    dividends: float
    days_per_year: float

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.years)

    @property
    def shares_per_forward(self) -> float:
        """Shares that move like the forward's present value."""
        return self.discount * self.forward / (self.spot - self.dividends)

    def at(self, spot: float) -> Self:
        """The same market after a move of the price."""
        return replace(self, spot=spot, forward=self.forward * (spot - self.dividends) / (self.spot - self.dividends))

    def valuation(self, sign: float, strike: float, vol: float) -> Valuation:
        forward, risky = self.forward, self.spot - self.dividends
        greeks = black_scholes.vanilla(forward, strike, black_scholes.total_vol_of(vol, self.years), sign)
        value = self.discount * float(greeks.value)
        delta = self.shares_per_forward * float(greeks.delta)
        gamma = self.shares_per_forward * float(greeks.gamma) * forward / risky
        vega = self.discount * float(black_scholes.vega(forward, strike, vol, self.years))
        growth = math.log(forward / risky) / self.years
        # The Black-Scholes equation: interest on the value, less the hedge's carry and the gain from gamma.
        theta = (
            self.rate * value - (growth * risky + self.rate * self.dividends) * delta - (vol * risky) ** 2 * gamma / 2
        )
        return Valuation(value, delta, gamma, vega / 100, theta / self.days_per_year)
