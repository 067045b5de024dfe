"""Exploring starts: paths that are first led to states which the market seldom reaches, and then move as it does.

A value is an expectation over what is still to come, so it can be learned from any beginning, however unlikely.
"""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats, Indices, mapped
from hedging_env.basics.calendar import Calendar
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.sampling import simulate
from hedging_env.paths.scenario import Scenario

REACH, PAST_A_LEVEL, MOST_REACH = 3.0, 1.5, 6.0
"""In standard deviations of the whole horizon: how far a path is led, how far past a strike or barrier if that is
further, and the most. A wider reach takes accuracy from the usual states."""

AT_MATURITY, NEAR_DAYS = 0.5, 10
"""The share of the approaches that are sure to be to the last date, and the most days whose move counts as near."""

APART, LEAST_APART = 1.2, 0.25
"""How far underlyings are led apart, in standard deviations of their own moves; and the least share of their variance
that is taken for their own. Real ones part even where a model's do not."""

TRIAL_PATHS = 64


class Explored(NamedTuple):
    """Each path moves as the market does from its step `first` on."""

    scenario: Scenario
    first: Indices


def _reach(problem: Problem) -> tuple[float, float]:
    """The least and the greatest shift of the log price."""
    total_vol = problem.top_vol * problem.longest.years**0.5
    spot = problem.market.spot
    levels = problem.moneyness(np.array([spot, *problem.book.levels]), spot) / total_vol
    down, up = np.clip(np.array([-levels.min(), levels.max()]) + PAST_A_LEVEL, REACH, MOST_REACH).tolist()
    return -down * total_vol, up * total_vol


def _two_stretches(turn: Indices, first: Indices, at_turn: Floats, at_last: Floats, n_steps: int) -> Floats:
    """Shifts (n_paths, n_steps + 1) that go straight to one level, then to another by step `first`, and stay there."""
    turn, at_turn, at_last, dates = turn[:, None], at_turn[..., None], at_last[..., None], np.arange(n_steps + 1)
    onward = ((dates - turn) / np.maximum(first[:, None] - turn, 1)).clip(0, 1) * (first[:, None] > turn)
    return np.asarray(at_turn * np.minimum(dates / turn, 1) + (at_last - at_turn) * onward)


def _apart(problem: JointProblem, n_paths: int, rng: np.random.Generator) -> Floats:
    """Each underlying's own two shifts, (2, n_underlyings, n_paths)."""
    underlyings = problem.underlyings
    own_vols = underlyings.vols * max(1 - underlyings.usual_correlation, LEAST_APART) ** 0.5
    return APART * own_vols[:, None] * problem.calendar.years**0.5 * rng.standard_normal((2, len(own_vols), n_paths))


def explore(problem: Problem, n_paths: int, rng: np.random.Generator) -> Explored:
    """Training paths with such beginnings. Early ones are favoured, since they leave more steps to learn from."""
    when = rng.random(n_paths) ** 2

    def first_steps(n_steps: int) -> Indices:
        return 1 + (when * (n_steps - 1)).astype(np.intp)

    def shifts(calendar: Calendar, prices: Floats) -> Floats:
        first = calendar.columns_of(calendar.path)[first_steps(calendar.n_steps)]
        turn, levels = rng.integers(1, first + 1), rng.uniform(*_reach(problem), (2, n_paths))
        if isinstance(problem, JointProblem):
            levels = levels[:, None] + _apart(problem, n_paths, rng)
        return _two_stretches(turn, first, levels[0], levels[1], calendar.path.n_steps)

    scenario = simulate(problem, n_paths, rng, shifts=shifts)
    return Explored(scenario, first_steps(scenario.n_steps))


def approach(problem: Problem, n_paths: int, rng: np.random.Generator) -> Explored:
    """Training paths that are led to near one of the claim's levels, mostly a few steps before one of its dates.

    A cliff there decides much of the error, and few of the market's own paths come to it with the claim alive. Until
    then each goes by way of a level that lies among the claim's own, or a little below them.
    """
    calendar, levels = problem.calendar, np.log(np.array(sorted(problem.book.levels)) / problem.market.spot)
    date = np.where(rng.random(n_paths) < AT_MATURITY, calendar.n_steps, rng.choice(problem.dates, n_paths))
    first = np.maximum(date - (date ** rng.random(n_paths)).astype(np.intp), 1)
    years = np.minimum(calendar.grid[date] - calendar.grid[first], NEAR_DAYS) / calendar.days_per_year
    weights = 1 + (len(levels) - 1) * (levels == levels[0])  # the lowest is the rarest, and has the highest cliff
    at_last = rng.choice(levels, n_paths, p=weights / weights.sum())
    at_last += problem.quoted_vol * years**0.5 * rng.normal(0.5, 1.5, n_paths)
    at_turn = rng.uniform(levels[0] - (levels[-1] - levels[0]) / 4, levels[-1], n_paths)

    def shifts(calendar: Calendar, prices: Floats) -> Floats:
        close, n_closes = calendar.columns_of(calendar.path)[first], calendar.path.n_steps
        so_far = np.take_along_axis(prices, np.minimum(np.arange(n_closes + 1), close[:, None]), axis=1)
        lead = _two_stretches(rng.integers(1, close + 1), close, at_turn, at_last, n_closes)
        return lead - np.log(so_far / prices[:, :1])

    return Explored(simulate(problem, n_paths, rng, shifts=shifts), first)


def can_explore(problem: Problem) -> bool:
    """Whether what is still to pay depends on the state alone, and not on how the path was led there.

    Returns must not depend on the price's level, which in a user's market they may. A payoff with no running state must
    not need one.
    """
    claim, calendar = problem.book.claim, problem.calendar
    shortest = calendar._replace(days=problem.ranges.days[0]) if problem.ranges.days else calendar
    if problem.market.is_custom or shortest.n_steps < 2:
        return False
    if claim.events is not None or claim.european:
        return True
    scenario = explore(problem, TRIAL_PATHS, np.random.default_rng(0)).scenario
    prices = scenario.taken
    others = mapped(lambda own: np.column_stack([np.roll(own[:, :-1], 1, axis=0), own[:, -1]]), prices)
    own, other = (claim.amount(each, scenario.terms, scenario.calendar.watched) for each in (prices, others))
    return bool(np.allclose(own, other))
