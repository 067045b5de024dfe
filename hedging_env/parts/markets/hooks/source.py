"""Hooks for a market that is made of data, and not of a formula."""

from collections.abc import Callable

import numpy as np

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Split


class Source(Kind):
    """By default a market has endless fresh paths, which all start from its `vol`."""

    @property
    def at_hand(self) -> bool:
        """False for a user's market that a checkpoint names, and that has not been given again."""
        return True

    def available(self, split: Split) -> float:
        """How many distinct paths the split has."""
        return np.inf

    @property
    def replays(self) -> bool:
        """Whether all splits replay the same runs of real days, so that validation cannot tell skill from memory."""
        return False

    @property
    def draws_vol(self) -> bool:
        """Whether each path's starting volatility is the market's own choice."""
        return False

    def draw_terms(self, terms: Terms, n_paths: int, rng: np.random.Generator) -> Terms:
        """The terms, with the starting volatility drawn if the market itself varies it."""
        return terms

    def pricing_paths(self) -> Floats | None:
        """The prices (n_paths, n_steps + 1) to find a premium on, if it cannot simulate risk-neutral ones."""
        return None

    def fair_calls(self, calendar: Calendar, terms: Terms, forward: float) -> Callable[[Array], Array] | None:
        """Calls' mean payoffs on simulated paths, by strike, where the paths' `quotes` would misprice them."""
        return None
