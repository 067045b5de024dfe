"""Exploring starts: paths that are first led to states which the market seldom reaches, and then move as it does.

A value is an expectation over what is still to come, so it can be learned from any beginning, however unlikely.
"""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats, Indices
from hedging_env.basics.calendar import Calendar
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import simulate
from hedging_env.paths.scenario import Scenario

REACH, PAST_A_LEVEL, MOST_REACH = 3.0, 1.5, 6.0
"""In standard deviations of the whole horizon: how far a path is led, how far past a strike or barrier if that is
further, and the most. A wider reach takes accuracy from the usual states."""

TRIAL_PATHS = 64


class Explored(NamedTuple):
    """Each path moves as the market does from its step `first` on."""

    scenario: Scenario
    first: Indices


def _reach(problem: Problem) -> tuple[float, float]:
    """The least and the greatest shift of the log price."""
    total_vol = problem.top_vol * problem.longest.years**0.5
    levels = np.log(np.array([problem.market.spot, *problem.book.levels]) / problem.market.spot) / total_vol
    down, up = np.clip(np.array([-levels.min(), levels.max()]) + PAST_A_LEVEL, REACH, MOST_REACH).tolist()
    return -down * total_vol, up * total_vol


def _two_stretches(first: Indices, n_steps: int, reach: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Shifts (n_paths, n_steps + 1) that go straight to one level, then to another by step `first`, and stay there."""
    turn, dates = rng.integers(1, first + 1)[:, None], np.arange(n_steps + 1)
    at_turn, at_last = rng.uniform(*reach, (2, len(first), 1))
    onward = ((dates - turn) / np.maximum(first[:, None] - turn, 1)).clip(0, 1) * (first[:, None] > turn)
    return np.asarray(at_turn * np.minimum(dates / turn, 1) + (at_last - at_turn) * onward)


def explore(problem: Problem, n_paths: int, rng: np.random.Generator) -> Explored:
    """Training paths with such beginnings. Early ones are favoured, since they leave more steps to learn from."""
    when = rng.random(n_paths) ** 2

    def first_steps(n_steps: int) -> Indices:
        return 1 + (when * (n_steps - 1)).astype(np.intp)

    def shifts(calendar: Calendar) -> Floats:
        return _two_stretches(first_steps(calendar.n_steps), calendar.n_steps, _reach(problem), rng)

    scenario = simulate(problem, n_paths, rng, shifts=shifts)
    return Explored(scenario, first_steps(scenario.n_steps))


def can_explore(problem: Problem) -> bool:
    """Whether what is still to pay depends on the state alone, and not on how the path was led there.

    Returns must not depend on the price's level, which in a user's market they may. A payoff with no running state must
    not need one.
    """
    claim, calendar = problem.book.claim, problem.calendar
    shortest = calendar._replace(days=problem.ranges.days[0]) if problem.ranges.days else calendar
    if problem.market.is_custom or shortest.n_steps < 2:
        return False
    if claim.path_state is not None or claim.european:
        return True
    scenario = explore(problem, TRIAL_PATHS, np.random.default_rng(0)).scenario
    prices, others = scenario.prices.T, np.roll(scenario.prices.T, 1, axis=0)
    others[:, -1] = prices[:, -1]
    own, other = (claim.amount(each, scenario.terms, scenario.calendar) for each in (prices, others))
    return bool(np.allclose(own, other))
