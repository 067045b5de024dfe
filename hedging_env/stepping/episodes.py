"""A batch of episodes that step together: the core of both vector environments."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hedging_env.basics.arrays import Floats, namespace
from hedging_env.basics.by_name import for_each
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.state import State
from hedging_env.parts.ledger import Portfolio
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import replay
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.stepping.observation import Observer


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


def requested_replay(
    problem: Problem, options: dict[str, Any] | None, n_paths: int, rng: np.random.Generator
) -> Scenario | None:
    """The scenario that `reset(options={"prices": ..., "vols": ...})` asks for, if it does."""
    if not options or options.get("prices") is None:
        return None

    def for_all(given: Any) -> Floats:
        if len(prices := np.atleast_2d(given)) not in (1, n_paths):
            raise InputError(f"options['prices'] has {len(prices)} paths; give {n_paths}")
        return np.broadcast_to(prices, (n_paths, *prices.shape[1:]))

    if not problem.by_underlying:
        return replay(problem, for_all(options["prices"]), options.get("vols"), rng)
    by_name = for_each("prices", options["prices"], problem.by_underlying)
    return replay(problem, {name: for_all(each) for name, each in by_name.items()}, options.get("vols"), rng)


def blank_observations(observer: Observer, state: State, dtype: DTypeLike = np.float32) -> Floats:
    """Every observation along a state, (n_dates, n_paths, k), with the position's columns at 0."""
    table = np.zeros((*state.price.shape, len(observer.names)), dtype)
    for name, values in observer.market_columns(state).items():
        table[..., observer.names.index(name)] = values
    return table


class Episodes:
    """One scenario's paths, as they are traded. A subclass may `convert` the arrays to tensors."""

    def __init__(
        self,
        observer: Observer,
        scenario: Scenario,
        dtype: DTypeLike = np.float32,
        convert: Callable[[Floats], Any] = np.asarray,
    ) -> None:
        self.ledger = scenario.ledger.converted(convert)
        self.portfolio = Portfolio(self.ledger)
        self._observer, self._growth = observer, scenario.calendar.growth
        self._table = convert(blank_observations(observer, scenario.state(final=True), dtype))
        self._limits = convert(np.array(observer.problem.limits)[:, None])
        self._shape = (scenario.n_paths, len(self._limits))

    @property
    def wealth(self) -> Floats:
        return self.portfolio.wealth

    @property
    def expired(self) -> bool:
        return self.portfolio.step == self.ledger.n_steps

    def _write_position(self, columns: Any) -> None:
        portfolio = self.portfolio
        wealth = portfolio.wealth if self._growth == 1 else portfolio.wealth * self._growth
        self._observer.write_position(columns, portfolio.held, wealth, portfolio.carried)

    def observe(self) -> Any:
        """The current observations, (n_paths, k)."""
        rows = self._table[self.portfolio.step]
        self._write_position(rows.T)
        return rows

    def _trade(self, actions: Any) -> Any:
        if math.prod(actions.shape) != math.prod(self._shape) or actions.shape[:1] != self._shape[:1]:
            raise InputError(f"actions have shape {tuple(actions.shape)}; give {self._shape}")
        if not namespace(actions).isfinite(actions).all():
            raise InputError("an action is NaN or infinite; give holdings between -1 and 1")
        return self.portfolio.trade(actions.reshape(self._shape).T.clip(-1, 1) * self._limits)

    def step(self, actions: Any) -> Any:
        """Trade to `actions` (n_paths, n_instruments), move one step, and return the rewards."""
        return self._trade(np.asarray(actions))
