"""Between rules, which trade along whole paths, and agents, which act on the environment's observations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hedging_env.basics.arrays import Flags, Floats, Indices, mapped
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.stepping.episodes import blank_observations
from hedging_env.stepping.observation import Observer, PortfolioState

ITS_ENV = "gym.make('FinalQuadHedge-v0', settings=hedger.settings)"
_BY_DATE = ("price", "vol", "running", "extras", "orders")

Act = Callable[[Floats, Any], tuple[Floats, Any]]
"""(observations (n_paths, k), memory) -> (holdings (n_instruments, n_paths), memory). The first memory is None."""


def with_memory(decide: Callable[..., tuple[Any, Any]]) -> Callable[..., Any]:
    """The rule of `decide(step, memory, *position) -> (holdings, memory)`. The latest step may be asked again."""
    memories: dict[int, Any] = {}

    def rule(step: int, *position: Any) -> Any:
        holdings, memories[step + 1] = decide(step, memories.get(step), *position)
        memories.pop(step - 1, None)
        return holdings

    return rule


def observing_rule(observer: Observer, state: State, act: Act, dtype: DTypeLike = np.float32) -> Callable[..., Floats]:
    """The rule that shows `act` what the environment would along these states."""
    table = blank_observations(observer, state, dtype)

    def decide(step: int, memory: Any, *position: Floats) -> tuple[Floats, Any]:
        observations = table[step].copy()
        observer.write_position(observations.T, *position)
        return act(observations, memory)

    return with_memory(decide)


def checked_observations(observer: Observer, observation: Any) -> Floats:
    """One observation or a batch, as (n, k)."""
    names = observer.names
    array = np.array(observation.detach().cpu() if hasattr(observation, "detach") else observation, float, copy=None)
    if array.ndim not in (1, 2) or array.shape[-1] != len(names):
        raise InputError(
            f"the observation has shape {array.shape}, and this hedger takes {len(names)} columns "
            f"({', '.join(names)}); use {ITS_ENV}"
        )
    array = np.atleast_2d(array)
    if not np.isfinite(array).all():
        raise InputError("the observation holds NaN or infinity")
    if not (np.abs(array[:, 0] - 0.5) <= 0.5 + 1e-6).all():
        raise InputError(f"the observation's time is not from 0 to 1; use {ITS_ENV}, with no wrapper that scales it")
    return array


def _steps(observer: Observer, observations: Floats) -> Indices:
    """The step of each observation, in the longest episode."""
    calendar = observer.problem.longest
    return np.rint(calendar.step_at((1 - observations[:, 0]) * calendar.years)).astype(np.intp)


def predicted(observer: Observer, act: Act, observation: Any, memory: Any) -> tuple[Floats, Any]:
    """`act` in the form of Stable-Baselines3's `predict`. After an episode's last step the action is 0."""
    observations, calendar = checked_observations(observer, observation).copy(), observer.problem.longest
    steps, n_steps = _steps(observer, observations), calendar.n_steps
    observations[:, 0] = calendar.grid[np.minimum(steps, n_steps - 1)] / calendar.days
    holdings, memory = act(observations, memory)
    actions = ((holdings * (steps < n_steps)).T / observer.problem.limits).clip(-1, 1).astype(np.float32)
    return (actions[0] if np.ndim(observation) == 1 else actions), memory


def _on(dates: Floats, state: State, repeated: Callable[[Floats], Floats]) -> State:
    rows = {name: mapped(repeated, getattr(state, name)) for name in _BY_DATE}
    own = {name: _on(dates, each, repeated) for name, each in state.underlyings.items()}
    return replace(state, time_left=dates, underlyings=own, **rows)


def by_date(
    observer: Observer, observations: Floats, every_date: bool
) -> Iterator[tuple[Flags, State, int, PortfolioState]]:
    """For each date among the observations: which they are, their state for a rule, its row, and their position.

    The state has that one row, or else the same on `every_date`.
    """
    steps, time_left = _steps(observer, observations), observer.problem.longest.time_left[:-1]
    for step in np.unique(steps).tolist():
        state, position = observer.decode(observations[steps == step])
        dates = time_left if every_date else time_left[step : step + 1]
        repeated = partial(np.broadcast_to, shape=(len(dates), len(state.price)))
        yield steps == step, _on(dates, state, repeated), step * every_date, position


def in_cohorts(observer: Observer, act: Act, starts: Any, observations: Floats, cohorts: Any) -> tuple[Floats, Any]:
    """`act` on episodes that need not have begun together.

    Nothing is known of a memory's layout. So the episodes that began together share one, for the whole batch.
    """
    begins = (_steps(observer, observations) == 0) | np.asarray(False if starts is None else starts, bool)
    if cohorts is None and not (begins.all() or observer.problem.ranges.days):
        raise InputError("this hedger has memory, so it needs the `state` that `predict` returned at the step before")
    if cohorts is not None and any(len(rows) != len(observations) for rows, _ in cohorts):
        raise InputError(f"`state` is not that of a batch of {len(observations)} observations")
    begins |= cohorts is None
    holdings, after = np.zeros((len(observer.problem.limits), len(observations))), []
    for rows, memory in [*((rows & ~begins, memory) for rows, memory in cohorts or ()), (begins, None)]:
        if rows.any():
            wanted, memory = act(observations, memory)
            holdings[:, rows] = wanted[:, rows]
            after.append((rows, memory))
    return holdings, tuple(after)
