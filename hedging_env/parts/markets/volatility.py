"""The optional parts of a market whose volatility moves. Here `vol` is the latent one now, not the starting one."""

from abc import ABC, abstractmethod

from hedging_env.basics.arrays import Array
from hedging_env.basics.state import State


class LatentVol:
    """Inherit from this too if `simulate` returns `vols`. Hedgers may then observe them, by the feature "vol"."""

    def vol_shocks(self, vol: Array) -> tuple[Array, float]:
        """The annual standard deviation of the volatility, and its correlation with the price."""
        return 0.0, 0.0

    def persistence(self, years: Array) -> Array:
        """The share of a shock to today's variance that shows in its mean over `years`."""
        return 1.0

    def expected_variance(self, years: Array, vol: Array) -> Array:
        """The mean of the variance's integral over the next `years`."""
        return vol**2 * years


CONSTANT_VOL = LatentVol()
"""The same answers for a market that has no latent volatility."""


class Smile(ABC):
    """Turns the latent volatility into the Black-Scholes ones at which classical hedgers take their Greeks."""

    @abstractmethod
    def option_vol(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """That of any option."""

    def implied_vol(self, state: State) -> Array:
        """That of the state's strike, up to the horizon."""
        return self.option_vol(state.forward, state.strike, state.time_left, state.vol)


class SmileDynamics(Smile):
    """A smile whose move with the price is known, which gives Bartlett's delta."""

    @abstractmethod
    def vol_per_price(self, state: State) -> Array:
        """The expected move of the implied volatility for each unit that the price moves."""
