"""What networks are told of several underlyings beside their level: where each stands among the others."""

import numpy as np

from agents.policies.payoff_inputs import in_total_vols
from hedging_env.basics.arrays import Array, at_least, clip, namespace
from hedging_env.basics.state import State
from hedging_env.parts.underlyings.levels import Worst
from hedging_env.parts.underlyings.market import FEW
from hedging_env.parts.underlyings.problem import JointProblem

LEAST_APART = 0.02
"""Of the annual volatility of two underlyings' ratio."""


def singled_out(problem: JointProblem) -> tuple[int, ...]:
    """The places of the underlyings that a valuer tells apart. A user's payoff may treat each in its own way."""
    members = problem.underlyings.level.members
    return members if problem.book.claim.by_name or 1 < len(members) <= FEW else ()


def apart(problem: JointProblem, years: Array) -> Array:
    """The standard deviation of the log of the ratio of two usual underlyings, over these years."""
    underlyings = problem.underlyings
    vols = underlyings.vols[list(underlyings.level.members)]
    variance = 2 * (np.mean(vols**2) - underlyings.usual_correlation * np.mean(vols) ** 2)
    return max(float(variance), LEAST_APART**2) ** 0.5 * at_least(years, problem.calendar.path.dt / 2) ** 0.5


def leads(problem: JointProblem, state: State) -> list[Array]:
    """For each of those singled out, in standard deviations: how far it is from being the worst or the best.

    Under any other level it is how far it has outrun the mean of them all.
    """
    level, prices, places = problem.underlyings.level, problem.stacked(state).prices, singled_out(problem)
    xp, width = namespace(prices), apart(problem, state.time_left)
    if isinstance(level, Worst) and len(places) > 1:
        logs = level.side * xp.log(level.scaled(prices))
        return [in_total_vols(xp.amax(logs[[j for j in places if j != i]], 0) - logs[i], width) for i in places]
    logs = [xp.log(prices[i] / float(problem.underlyings.spots[i])) for i in places]
    mean = sum(logs) / max(len(logs), 1)
    return [in_total_vols(each - mean, width) for each in logs]


def own_inputs(problem: JointProblem, state: State, place: int) -> list[Array]:
    """One underlying's move since the start, on two scales, and its volatility if that varies."""
    name, (prices, _, vols) = problem.underlyings.names[place], problem.stacked(state)
    part, xp = problem.by_underlying[name], namespace(prices)
    move, years = xp.log(prices[place] / part.market.spot), at_least(state.time_left, problem.calendar.dt / 2)
    inputs = [move / (part.quoted_vol * part.calendar.years**0.5), in_total_vols(move, vols[place] * years**0.5)]
    return [*inputs, clip(xp.log(vols[place] / part.quoted_vol), -2.0, 2.0)] if part.vol_varies else inputs
