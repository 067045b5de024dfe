"""A batch of episodes that step together: the core of both vector environments."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from hedging_env.arrays import Floats
from hedging_env.errors import InputError
from hedging_env.observation import Observer
from hedging_env.sampling import replay
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings

OBSERVATION_BOUND = 1e9
"""Stands for "unbounded": Gymnasium's checker warns about infinite bounds."""


def settings_from(settings: Settings | None, changes: dict[str, Any]) -> Settings:
    """The settings of an environment that was given a `Settings`, keywords, or both."""
    return Settings(**changes) if settings is None else settings.replace(**changes)


def spaces(observer: Observer) -> tuple[Space[Any], Space[Any]]:
    """The observation and action spaces of one episode."""
    observations = Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (len(observer.names),), np.float32)
    return observations, Box(-1.0, 1.0, (len(observer.settings.limits),), np.float32)


def requested_replay(settings: Settings, options: dict[str, Any] | None, n_paths: int) -> Scenario | None:
    """The scenario that `reset(options={"prices": ..., "vols": ...})` asks for, if it does."""
    if not options or options.get("prices") is None:
        return None
    prices = np.atleast_2d(options["prices"])
    if len(prices) not in (1, n_paths):
        raise InputError(f"options['prices'] has {len(prices)} paths; give {n_paths}")
    return replay(settings, np.broadcast_to(prices, (n_paths, *prices.shape[1:])), options.get("vols"))


def blank_observations(observer: Observer, scenario: Scenario) -> NDArray[np.float32]:
    """Every observation of a scenario, (n_steps + 1, n_paths, k), with holdings and wealth at 0."""
    table = np.zeros((*scenario.prices.shape, len(observer.names)), np.float32)
    for name, values in observer.market_columns(scenario.state(final=True)).items():
        table[..., observer.names.index(name)] = values
    return table


class Episodes:
    """The holdings, wealth and clock of one scenario's paths."""

    def __init__(self, observer: Observer, scenario: Scenario) -> None:
        self.ledger = scenario.ledger
        self.wealth: Floats = self.ledger.premium.copy()
        self._observer = observer
        self._table = blank_observations(observer, scenario)
        self._limits = np.array(observer.settings.limits)[:, None]
        self._wealth_scale = scenario.terms.growth / observer.cash
        self._held = np.zeros_like(self.ledger.prices[0])
        self._actions = self._held
        self._step = 0

    @property
    def expired(self) -> bool:
        return self._step == self.ledger.n_steps

    def observe(self) -> NDArray[np.float32]:
        """The current observations, (n_paths, k)."""
        rows = self._table[self._step]
        for column, action in zip(self._observer.holding_columns, self._actions, strict=True):
            rows[:, column] = action
        if self._observer.wealth_column is not None:
            rows[:, self._observer.wealth_column] = self.wealth * self._wealth_scale
        return rows

    def step(self, actions: Any) -> Floats:
        """Trade to `actions` (n_paths, n_instruments), move one step, and return the rewards."""
        actions = np.asarray(actions)
        if actions.size != self._held.size or len(actions) != self._held.shape[1]:
            raise InputError(f"actions have shape {actions.shape}; give {self._held.T.shape}")
        if not np.isfinite(actions).all():
            raise InputError("an action is NaN or infinite; give holdings between -1 and 1")
        self._actions = actions.reshape(len(actions), -1).T.clip(-1, 1)
        target = self._actions * self._limits
        rewards: Floats = self.ledger.reward(self._step, self._held, target)
        self.wealth += rewards
        self._held = target
        self._step += 1
        return rewards
