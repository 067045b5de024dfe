"""The optional parts of a market that say where its returns come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths, Split


class IndependentReturns(ABC):
    """Returns that are independent and alike, which brings the exact optimum."""

    @abstractmethod
    def return_density(self, calendar: Calendar) -> Callable[[Floats], Floats] | None:
        """That of a step's log return. None stands for the normal one, which the optimum with costs needs."""


class Driven(ABC):
    """A market that can follow given shocks of its price, and so be correlated with others."""

    @abstractmethod
    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        """As `simulate`. All other randomness, such as jumps, comes from `rng`.

        The `shocks` are standard normal, with a column for each path. They have a row for each step, or under a
        latent volatility for each of the steps' `substeps`.
        """


class FinitePaths(ABC):
    """A fixed set of paths, which the splits share out."""

    @abstractmethod
    def available(self, split: Split) -> float:
        """How many distinct paths the split has."""

    @abstractmethod
    def draw(
        self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator, split: Split, start: int
    ) -> Paths:
        """Paths of a split; `start` counts those that the caller has had."""

    @abstractmethod
    def pricing_paths(self) -> Floats:
        """The prices (n_paths, n_steps + 1) to find a premium on, since it cannot simulate risk-neutral ones."""


class RealDays(ABC):
    """A market that resamples real days."""

    @property
    @abstractmethod
    def quote_range(self) -> tuple[float, float] | None:
        """The least and greatest public volatility, if `simulate` returns `quotes`. Each path then draws its own."""

    @property
    def replays(self) -> bool:
        """Whether all splits replay the same runs of days, so that validation cannot tell skill from memory."""
        return False
