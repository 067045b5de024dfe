"""Between rules, which trade along whole paths, and agents, which act on the environment's observations."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hedging_env.basics.arrays import Floats, Indices, mapped
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.stepping.episodes import blank_observations
from hedging_env.stepping.observation import Observer

ITS_ENV = "gym.make('FinalQuadHedge-v0', settings=hedger.settings)"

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


def steps_of(observer: Observer, observations: Floats) -> Indices:
    """The step of each observation, in the longest episode."""
    return np.rint(observations[:, 0] * observer.problem.longest.n_steps).astype(np.intp)


def as_dates(state: State, time_left: Floats) -> State:
    """A state of one date, as the same on several. `time_left` is (n_dates, 1)."""

    def repeated(values: Floats) -> Floats:
        return np.broadcast_to(values, (len(time_left), len(values)))

    by_date = {name: mapped(repeated, getattr(state, name)) for name in ("price", "vol", "running", "extras", "orders")}
    return replace(state, time_left=time_left, **by_date)


def in_cohorts(observer: Observer, act: Act, observations: Floats, cohorts: Any, starts: Any) -> tuple[Floats, Any]:
    """`act` on episodes that need not have begun together.

    Nothing is known of a memory's layout. So the episodes that began together share one, for the whole batch.
    """
    begins = (steps_of(observer, observations) == 0) | np.asarray(False if starts is None else starts, bool)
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
