"""Control variates: functions of a step's price move whose mean does not depend on state or action."""

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.parts.markets.pricers import OptionPricer
from hedging_env.stepping.observation import Observer

N_CONTROLS = 4
SHOCK_CLIP = 6.0


def controls_between(observer: Observer, observations: Floats, next_observations: Floats) -> Floats:
    """Hermite polynomials 1 to 4 of the move in standard deviations, (N_CONTROLS, batch).

    Where a hidden volatility moves, the state hints at the move's size, so the even ones are left at 0.
    """
    problem, market, names = observer.problem, observer.problem.market, observer.names
    vol = observer.vol * (observations[:, names.index("vol")] if "vol" in names else 1.0)
    move = (next_observations - observations)[:, names.index("price")] * observer.total_vol
    dt = problem.calendar.dt_at((1 - observations[:, 0]) * problem.longest.years)
    z = (move / (vol * dt**0.5)).clip(-SHOCK_CLIP, SHOCK_CLIP)
    still = isinstance(market.pricer, OptionPricer) and market.latent_vol is None and not problem.ranges.hidden
    even, square = float(still or (market.latent_vol is not None and problem.observes_vol)), z * z
    return np.array(
        [z, even * (square - 1) / 2**0.5, z * (square - 3) / 6**0.5, even * (square * (square - 6) + 3) / 24**0.5]
    )
