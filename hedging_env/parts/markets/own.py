"""Between users' markets, whose functions take the settings, and the library's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.registry import Unsupplied
from hedging_env.basics.state import State
from hedging_env.parts.markets.base import Market, Paths, Split
from hedging_env.parts.markets.model import MarketModel, Stress
from hedging_env.parts.markets.path_set import PathSet


class OwnMarket(MarketModel):
    """A user's `Market`, with the settings that it is called with."""

    is_own = True

    definition: InstanceOf[Market]
    settings: Any

    def _settings(self, **changes: Any) -> Any:
        return self.settings.model_copy(update=changes)

    @property
    def label(self) -> str:
        return self.definition.name

    @property
    def at_hand(self) -> bool:
        return not isinstance(self.definition.simulate, Unsupplied)

    @property
    def latent_vol(self) -> bool:
        return self.definition.latent_vol

    @property
    def implies_vol(self) -> bool:
        return self.definition.implied_vol is not None

    def draw(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator, split: Split, start: int
    ) -> Paths:
        """The user's function makes prices, so the drift that it is told is that of the price."""
        drawn = {"vol": terms.vol, "cost": terms.cost, "strike": terms.strike, "days": calendar.days}
        settings = self._settings(**drawn, drift=self.price_drift(calendar), dividend_yield=0.0)
        return self.definition.draw(settings, n_paths, rng, split, start)

    def return_density(self, calendar: Calendar) -> Callable[[Floats], Floats] | None:
        density = self.definition.return_density
        settings = self._settings(drift=self.price_drift(calendar), dividend_yield=0.0)
        return None if density is None else lambda log_returns: density(log_returns, settings)

    def available(self, split: Split) -> float:
        return self.definition.available(split)

    def pricing_paths(self) -> Floats | None:
        return self.spot * self.definition.rows("train") if isinstance(self.definition, PathSet) else None

    def objections(self, calendar: Calendar) -> Iterator[str]:
        if isinstance(self.definition, PathSet) and (steps := self.definition.n_steps) != calendar.n_steps:
            yield (
                f"the market's paths have {steps + 1} prices but days={calendar.days} needs {calendar.n_steps + 1}; "
                f"use days={steps * calendar.rebalance_days:g}"
            )

    def stresses(self) -> Iterator[Stress]:
        """Nothing says that a user's function heeds `vol` or `drift`."""
        yield from ()

    def quoted_vol(self, vol: Array) -> Array:
        formula = self.definition.quoted_vol
        return vol if formula is None else formula(self._settings(vol=vol))

    def implied_vol(self, state: State) -> Array:
        assert self.definition.implied_vol is not None
        return self.definition.implied_vol(state, self.settings)

    def prices_calls(self, years: float) -> bool:
        return self.definition.call_price is not None

    def call_price(self, forward: Array, strike: Array, years: float, vol: Array) -> Array:
        spot = self.spot * np.exp(-self.settings.dividend_yield * years)
        days = round(years * self.settings.days_per_year)
        assert self.definition.call_price is not None
        return self.definition.call_price(self._settings(vol=vol, days=days, spot=spot, dividend_yield=0.0), strike)


def as_definition(kind: type[MarketModel]) -> Market:
    """A built-in market in the form of a user's own, for users to build on."""

    def simulate(settings: Any, n_paths: int, rng: np.random.Generator) -> Paths:
        market = kind.of(settings)
        return market.simulate(Calendar.of(settings), market.draw_terms(Terms.of(settings), n_paths, rng), n_paths, rng)

    def call_price(settings: Any, strike: Array) -> Array:
        calendar = Calendar.of(settings)
        forward = settings.spot * np.exp(calendar.carry * calendar.years)
        return kind.of(settings).call_price(forward, strike, calendar.years, settings.vol)

    def implied_vol(state: State, settings: Any) -> Array:
        return kind.of(settings).implied_vol(state)

    def quoted_vol(settings: Any) -> Array:
        return kind.of(settings).quoted_vol(settings.vol)

    plain = kind.model_construct()
    return Market(
        simulate,
        call_price if plain.prices_calls(0.0) else None,
        implied_vol if plain.implies_vol else None,
        quoted_vol,
        plain.latent_vol,
    )
