"""Control variates: functions of a step's price move whose mean does not depend on state or action."""

from itertools import combinations

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.parts.markets.pricers import OptionPricer
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.market import FEW
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.stepping.observation import Observer

N_CONTROLS = 4
SHOCK_CLIP = 6.0


def _pairs(problem: Problem) -> list[tuple[int, int]]:
    count = len(problem.by_underlying)
    return list(combinations(range(count), 2)) if count <= FEW else []


def n_controls_of(problem: Problem) -> int:
    return 2 * len(problem.by_underlying) + len(_pairs(problem)) or N_CONTROLS


def controls_between(observer: Observer, observations: Floats, next_observations: Floats) -> Floats:
    """(n_controls, batch). Several underlyings have two each, and where they are few, one for each pair."""
    problem = observer.problem
    if not isinstance(problem, JointProblem):
        return _hermite(observer, observer.names, "", observations, next_observations)
    parts = observer.underlyings.items()
    own = [_hermite(each, observer.names, f"{name}_", observations, next_observations)[:2] for name, each in parts]
    correlation = problem.underlyings.of_returns
    products = [(own[i][0] * own[j][0] - correlation[i, j]) * (own[i][1] * own[j][1] != 0) for i, j in _pairs(problem)]
    return np.vstack([*own, *products])


def _hermite(
    observer: Observer, names: list[str], prefix: str, observations: Floats, next_observations: Floats
) -> Floats:
    """Hermite polynomials 1 to 4 of one underlying's move in standard deviations. Its columns have this prefix.

    Where a hidden volatility moves, the state hints at the move's size, so the even ones are left at 0.
    """
    problem, market, price = observer.problem, observer.problem.market, names.index(f"{prefix}price")
    vol = observer.vol * (observations[:, names.index(f"{prefix}vol")] if "vol" in observer.names else 1.0)
    move = (next_observations[:, price] - observations[:, price]) * observer.total_vol
    dt = problem.calendar.dt_at((1 - observations[:, 0]) * problem.longest.years)
    z = (move / (vol * dt**0.5)).clip(-SHOCK_CLIP, SHOCK_CLIP)
    still = isinstance(market.pricer, OptionPricer) and market.latent_vol is None and not problem.ranges.hidden
    even, square = float(still or (market.latent_vol is not None and problem.observes_vol)), z * z
    return np.array(
        [z, even * (square - 1) / 2**0.5, z * (square - 3) / 6**0.5, even * (square * (square - 6) + 3) / 24**0.5]
    )
