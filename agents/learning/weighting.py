"""Equal say for every problem in a training range."""

import numpy as np

from hedging_env.arrays import Floats, normal_cdf
from hedging_env.black_scholes import d1, spread_of
from hedging_env.scenario import Scenario


def error_scales(scenario: Scenario) -> Floats | None:
    """Roughly the root MSHE of each path's own problem, or None if errors should count as they are.

    Unweighted, a high volatility with a high cost would own the loss. The scales depend only on terms
    that the policy is shown, so dividing by them leaves each problem's optimum where it was.
    """
    problem, terms, calendar = scenario.problem, scenario.known_terms, scenario.calendar
    ranges, spot = problem.ranges, problem.market.spot
    shown = problem.strike_varies or (not ranges.hidden and (ranges.vol or ranges.cost))
    if not (shown and problem.objective.squared and problem.book.convex):
        return None
    moneyness = d1(spot * np.exp(calendar.carry * calendar.years), terms.strike, spread_of(terms.vol, calendar.years))
    at_the_money = np.exp(-(moneyness**2) / 2)
    delta = normal_cdf((problem.book.claim.sign or terms.sign) * moneyness)
    # Derman and Kamal's 0.35 vol sqrt(dt) at the money, and a round trip of the hedge plus rebalancing.
    noise = 0.35 * terms.vol * calendar.dt**0.5 * np.sqrt(at_the_money + 0.01)
    fees = terms.cost * (1.5 * delta + at_the_money)
    return np.broadcast_to(spot * np.hypot(noise, fees), scenario.n_paths).copy()
