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
    settings, terms = scenario.settings, scenario.known_terms
    shown = settings.strike_range or (not settings.hide_ranges and (settings.vol_range or settings.cost_range))
    if not shown or settings.objective not in ("quadratic", "downside") or settings.payoff not in ("call", "put"):
        return None
    moneyness = d1(settings.spot * terms.growth, terms.strike, spread_of(terms.vol, terms.maturity))
    at_the_money = np.exp(-(moneyness**2) / 2)
    delta = normal_cdf(moneyness if settings.payoff == "call" else -moneyness)
    # Derman and Kamal's 0.35 vol sqrt(dt) at the money, and a round trip of the hedge plus rebalancing.
    noise = 0.35 * terms.vol * settings.dt**0.5 * np.sqrt(at_the_money + 0.01)
    fees = terms.cost * (1.5 * delta + at_the_money)
    return np.broadcast_to(settings.spot * np.hypot(noise, fees), scenario.n_paths).copy()
