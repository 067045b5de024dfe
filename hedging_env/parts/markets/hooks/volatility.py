"""Hooks for a market whose volatility moves. They tell hedgers which volatility to take their Greeks at."""

from dataclasses import replace

from hedging_env.basics.arrays import Array
from hedging_env.basics.checked import Kind
from hedging_env.basics.state import State


class Volatility(Kind):
    """By default the volatility is constant. Here `vol` is the latent one now, and not the one at the start."""

    @property
    def latent_vol(self) -> bool:
        """Whether `simulate` returns `vols`."""
        return False

    @property
    def quote_range(self) -> tuple[float, float] | None:
        """The least and greatest public volatility, if `simulate` returns `quotes`."""
        return None

    def quoted_vol(self, vol: Array) -> Array:
        """The constant Black-Scholes volatility that stands for the market."""
        return vol

    def implied_vol(self, state: State) -> Array:
        """The Black-Scholes volatility of the state's strike, up to the horizon."""
        return state.vol

    def option_vol(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        """The Black-Scholes volatility at which any option's Greeks are taken."""
        return vol

    def persistence(self, years: Array) -> Array:
        """The share of a shock to today's variance that shows in its mean over `years`."""
        return 1.0

    def vol_shocks(self, vol: Array) -> tuple[Array, float]:
        """The annual standard deviation of the latent volatility, and its correlation with the price."""
        return 0.0, 0.0

    def vol_per_price(self, state: State) -> Array:
        """The expected move of the implied volatility for each unit that the price moves. It gives Bartlett's delta."""
        raise NotImplementedError

    # The rest follows from which hooks a market has.

    @property
    def implies_vol(self) -> bool:
        """Whether `implied_vol` turns the latent volatility into something that classical hedgers use."""
        return type(self).implied_vol is not Volatility.implied_vol

    @property
    def has_smile(self) -> bool:
        """Whether `vol_per_price` applies."""
        return type(self).vol_per_price is not Volatility.vol_per_price

    def implied(self, state: State) -> State:
        """The state with its latent volatility turned into a Black-Scholes one."""
        if state.quoted or not self.implies_vol:
            return state
        return replace(state, vol=self.implied_vol(state), quoted=True)

    def vol_of(self, state: State, forward: Array, strike: Array, years: Array) -> Array:
        """The Black-Scholes volatility of any option: by the state's quotes, or else by `option_vol`."""
        vol = state.vol_at(forward, strike, years)
        return vol if state.quoted else self.option_vol(forward, strike, years, vol)

    def implied_at(self, state: State, strike: Array) -> State:
        """As `implied`, but with the volatility of another strike, where the market or a chain has a smile."""
        if strike is state.strike:
            return self.implied(state)
        if state.surface is not None:
            return replace(state, vol=state.vol_at(state.forward, strike, state.time_left), surface=None)
        return replace(self.implied(replace(state, strike=strike)), strike=state.strike)
