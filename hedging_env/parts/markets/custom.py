"""The adapter of a user's `Market`, whose functions take the settings."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hedging_env.basics.arrays import Array, Floats, Numbers
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import P
from hedging_env.basics.ranges import Terms
from hedging_env.basics.registry import Unsupplied
from hedging_env.basics.state import State
from hedging_env.parts.markets.base import Market, Paths, Split
from hedging_env.parts.markets.model import MarketModel, Stress
from hedging_env.parts.markets.path_set import PathSet
from hedging_env.parts.markets.pricers import CallPricer
from hedging_env.parts.markets.sources import FinitePaths, IndependentReturns
from hedging_env.parts.markets.volatility import LatentVol, Smile


class CustomMarket(MarketModel, LatentVol, Smile, CallPricer, IndependentReturns, FinitePaths):
    """It has each part whose function the definition has."""

    definition: InstanceOf[Market]
    settings: Any

    @property
    def label(self) -> str:
        return self.definition.name

    @property
    def is_supplied(self) -> bool:
        return not isinstance(self.definition.simulate, Unsupplied)

    def _part(self, part: type[P]) -> P | None:
        own = self.definition
        given = {LatentVol: own.latent_vol, Smile: own.implied_vol, CallPricer: own.call_price}
        given |= {IndependentReturns: own.return_density, FinitePaths: isinstance(own, PathSet)}
        return super()._part(part) if given.get(part) else None

    def _settings(self, **changes: Any) -> Any:
        return self.settings.model_copy(update=changes)

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        return self.draw(calendar, terms, n_paths, rng, "train", 0)

    def draw(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator, split: Split, start: int
    ) -> Paths:
        """The user's function makes prices, so the drift that it is told is that of the price."""
        drawn = {"vol": terms.vol, "cost": terms.cost, "strike": terms.strike, "days": calendar.days}
        settings = self._settings(**drawn, drift=self.price_drift(calendar), dividend_yield=0.0)
        return self.definition.draw(settings, n_paths, rng, split, start)

    def available(self, split: Split) -> float:
        return self.definition.available(split)

    def pricing_paths(self) -> Floats:
        assert isinstance(self.definition, PathSet)
        return self.spot * self.definition.rows("train")

    def errors(self, calendar: Calendar) -> Iterator[str]:
        if isinstance(self.definition, PathSet) and (steps := self.definition.n_steps) != calendar.n_steps:
            yield (
                f"the market's paths have {steps + 1} prices but days={calendar.days} needs {calendar.n_steps + 1}; "
                f"use days={steps * calendar.rebalance_days:g}"
            )

    def stresses(self) -> Iterator[Stress]:
        """Nothing says that a user's function heeds `vol` or `drift`."""
        yield from ()

    def return_density(self, calendar: Calendar) -> Callable[[Floats], Floats]:
        density = self.definition.return_density
        assert density is not None
        settings = self._settings(drift=self.price_drift(calendar), dividend_yield=0.0)
        return lambda log_returns: density(log_returns, settings)

    def quoted_vol(self, vol: Numbers) -> Numbers:
        formula = self.definition.quoted_vol
        return vol if formula is None else formula(self._settings(vol=vol))

    def option_vol(self, forward: Array, strike: Array, years: Array, vol: Array) -> Array:
        return vol

    def implied_vol(self, state: State) -> Array:
        assert self.definition.implied_vol is not None
        return self.definition.implied_vol(state, self.settings)

    def call_price(self, forward: Numbers, strike: Numbers, years: Numbers, vol: Numbers) -> Numbers:
        assert self.definition.call_price is not None
        spot = self.spot * np.exp(-self.settings.dividend_yield * years)
        days = round(years * self.settings.days_per_year)
        return self.definition.call_price(self._settings(vol=vol, days=days, spot=spot, dividend_yield=0.0), strike)
