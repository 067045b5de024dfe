"""A batch of paths with all that follows from them before anyone trades."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hedging_env.arrays import Array, Floats
from hedging_env.errors import checked_result
from hedging_env.features import FEATURES
from hedging_env.ledger import COSTS, Ledger, TradingCost
from hedging_env.listed_option import listed_greeks
from hedging_env.payoffs import PAYOFFS
from hedging_env.payoffs.base import Valuation
from hedging_env.pricing import fair_premium, formula_premium, quoted_vol
from hedging_env.settings import Settings
from hedging_env.state import State


@dataclass(frozen=True)
class Scenario:
    """Paths under some settings. Arrays over time are (n_steps + 1, n_paths).

    `terms` is `settings` with the values drawn from its ranges, one array entry per path.
    `vols` is the latent volatility; `quotes` a public one that replaces `vol` for every hedger.
    """

    settings: Settings
    terms: Settings
    prices: Floats
    vols: Floats | None = None
    quotes: Floats | None = None

    @property
    def n_paths(self) -> int:
        return int(self.prices.shape[1])

    @property
    def n_steps(self) -> int:
        return len(self.prices) - 1

    @property
    def time_left(self) -> Floats:
        """Years to expiry, (n_steps + 1, 1)."""
        return np.arange(self.n_steps, -1, -1)[:, None] * self.settings.dt

    @property
    def known_terms(self) -> Settings:
        """`terms`, less what the settings hide."""
        if not self.settings.hide_ranges:
            return self.terms
        return self.terms.model_copy(update={"vol": self.settings.vol, "cost": self.settings.cost})

    def state(self, viewer: Settings | None = None, *, latent: bool = False, final: bool = False) -> State:
        """What a hedger with the `viewer`'s features knows at each trade, and at expiry if `final`."""
        viewer = viewer or self.settings
        steps = slice(None if final else -1)
        hidden_vol, hidden_cost = (viewer.hide_ranges and span for span in (viewer.vol_range, viewer.cost_range))
        if (latent or viewer.observes_vol) and self.vols is not None:
            vol = self.vols[steps]
        elif hidden_vol:
            vol = quoted_vol(viewer)
        else:
            vol = quoted_vol(self.known_terms) if self.quotes is None else self.quotes[steps]
        along = PAYOFFS.get(self.settings.payoff).running
        return State(
            time_left=self.time_left[steps],
            price=self.prices[steps],
            strike=self.terms.strike,
            vol=vol,
            cost=viewer.cost if hidden_cost else self.known_terms.cost,
            rate=self.settings.rate,
            running=None if along is None else self._along("running state", along, self.settings)[steps],
            extras={
                name: self._along(f"feature {name!r}", FEATURES.get(feature).along, viewer)[steps]
                for name, feature in viewer.path_features.items()
            },
        )

    def believing(self, belief: Settings, premium: float) -> "Scenario":
        """The same paths and true costs, for hedgers who go by the vol and cost of `belief`."""
        settings = belief.model_copy(update={"hide_ranges": True, "premium": premium})
        terms = belief.model_copy(update={"cost": self.terms.cost})
        vols = None
        if self.vols is not None and belief.market == self.settings.market:  # seen, but at the believed level
            vols = self.vols * (belief.vol / self.settings.vol)
        return Scenario(settings, terms, self.prices, vols, self.quotes)

    def _along(self, what: str, function: Any, settings: Settings) -> Floats:
        return checked_result(what, function(self.prices.T, settings), self.prices.T.shape).T

    @cached_property
    def payoff(self) -> Floats:
        """What the whole quantity pays on each path, discounted."""
        amount = PAYOFFS.get(self.settings.payoff).amount(self.prices.T, self.terms)
        return checked_result("payoff", amount, (self.n_paths,)) * (self.settings.quantity / self.terms.growth)

    @cached_property
    def discounted(self) -> Floats:
        """Discounted prices of the hedging instruments, (n_steps + 1, n_instruments, n_paths)."""
        rate = self.settings.rate
        stock = self.prices * np.exp(-rate * self.time_left[::-1]) if rate else self.prices
        if self.settings.option_days is None:
            return stock[:, None]
        option = listed_greeks(self.state(latent=True, final=True), self.settings).value
        return np.stack([stock, option / self.terms.growth], axis=1)

    @property
    def quoted_formula(self) -> Valuation | None:
        """The payoff's formula, where a public volatility lets it give the premium with no need of the market."""
        return None if self.quotes is None else PAYOFFS.get(self.settings.payoff).greeks

    @cached_property
    def premium(self) -> Array:
        """Cash received at time 0: one number, or one per path."""
        if self.settings.premium is not None:
            return self.settings.premium
        if greeks := self.quoted_formula:
            value = greeks(self.state(), self.terms).value[0]
            return self.settings.quantity * value / self.terms.growth
        if self.settings.vol_range or self.settings.strike_range or self.settings.days_range:
            return formula_premium(self.known_terms)
        return fair_premium(self.settings)

    @cached_property
    def ledger(self) -> Ledger:
        settings = self.settings
        rate: Array = self.terms.cost
        if settings.option_days is not None:
            rate = np.stack(np.broadcast_arrays(np.atleast_1d(rate), settings.option_cost))
        own = None if settings.cost_function is None else COSTS.get(settings.cost_function).function
        premium = np.broadcast_to(self.premium, self.n_paths)
        return Ledger(
            self.discounted, premium, self.payoff, TradingCost(rate, settings.impact, own), settings.closing_cost
        )
