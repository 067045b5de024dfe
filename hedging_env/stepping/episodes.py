"""A batch of episodes that step together: the core of both vector environments."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.parts.ledger import Portfolio
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import replay
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.stepping.observation import Observer

OBSERVATION_BOUND = 1e9
"""Stands for "unbounded": Gymnasium's checker warns about infinite bounds."""


class Exchange(NamedTuple):
    """An episode's latest observation, action and wealth, as they were before any wrapper."""

    observation: NDArray[np.float32]
    action: Any
    wealth: float


def settings_from(settings: Settings | None, changes: dict[str, Any]) -> Settings:
    """The settings of an environment that was given a `Settings`, keywords, or both."""
    settings = Settings(**changes) if settings is None else settings.replace(**changes)
    for message in settings.ignored(changes):
        warnings.warn(message, DoubtWarning, stacklevel=3)
    return settings


def spaces(observer: Observer) -> tuple[Space[Any], Space[Any]]:
    """The observation and action spaces of one episode."""
    observations = Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (len(observer.names),), np.float32)
    return observations, Box(-1.0, 1.0, (len(observer.problem.limits),), np.float32)


def requested_replay(
    problem: Problem, options: dict[str, Any] | None, n_paths: int, rng: np.random.Generator
) -> Scenario | None:
    """The scenario that `reset(options={"prices": ..., "vols": ...})` asks for, if it does."""
    if not options or options.get("prices") is None:
        return None
    prices = np.atleast_2d(options["prices"])
    if len(prices) not in (1, n_paths):
        raise InputError(f"options['prices'] has {len(prices)} paths; give {n_paths}")
    return replay(problem, np.broadcast_to(prices, (n_paths, *prices.shape[1:])), options.get("vols"), rng)


def blank_observations(observer: Observer, scenario: Scenario) -> NDArray[np.float32]:
    """Every observation of a scenario, (n_steps + 1, n_paths, k), with the position's columns at 0."""
    table = np.zeros((*scenario.prices.shape, len(observer.names)), np.float32)
    for name, values in observer.market_columns(scenario.state(final=True)).items():
        table[..., observer.names.index(name)] = values
    return table


class Episodes:
    """One scenario's paths, as they are traded."""

    def __init__(self, observer: Observer, scenario: Scenario) -> None:
        self.ledger, self.portfolio = scenario.ledger, Portfolio(scenario.ledger)
        self._observer, self._growth = observer, scenario.calendar.growth
        self._table = blank_observations(observer, scenario)
        self._limits = np.array(observer.problem.limits)[:, None]
        self._shape = (scenario.n_paths, len(self._limits))

    @property
    def wealth(self) -> Floats:
        return self.portfolio.wealth

    @property
    def expired(self) -> bool:
        return self.portfolio.step == self.ledger.n_steps

    def observe(self) -> NDArray[np.float32]:
        """The current observations, (n_paths, k)."""
        portfolio = self.portfolio
        rows = self._table[portfolio.step]
        wealth = portfolio.wealth if self._growth == 1 else portfolio.wealth * self._growth
        self._observer.write_position(rows.T, portfolio.held, wealth, portfolio.carried)
        return rows

    def step(self, actions: Any) -> Floats:
        """Trade to `actions` (n_paths, n_instruments), move one step, and return the rewards."""
        actions = np.asarray(actions)
        if actions.size != math.prod(self._shape) or len(actions) != self._shape[0]:
            raise InputError(f"actions have shape {actions.shape}; give {self._shape}")
        if not np.isfinite(actions).all():
            raise InputError("an action is NaN or infinite; give holdings between -1 and 1")
        return self.portfolio.trade(actions.reshape(self._shape).T.clip(-1, 1) * self._limits)
