"""The quotes of a simulated surface, in the form that a real chain's have."""

from dataclasses import replace

import numpy as np

from hedging_env.basics.black_scholes import spread_of
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import Listed, State
from hedging_env.basics.surface import Surface
from hedging_env.parts.contracts import Contract
from hedging_env.parts.markets.surface import SurfaceMarket
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario


def check_listable(problem: Problem) -> None:
    for instrument in problem.instruments:
        if not (instrument.linear or instrument in problem.held_options):
            raise InputError(
                f"a chain does not quote the {instrument.label}; hedge with the stock, and calls and puts that are held"
            )


def _listed(contract: Contract, state: State, surface: Surface) -> Listed:
    forward, years, alive = contract.terms(state)
    vol = surface.vol(forward, contract.option.strike, years)
    price = contract.option.greeks(forward, spread_of(vol, years)).value * np.exp(-state.rate * years)
    return Listed(contract.option.strike, contract.extra, price.clip(0, None), vol, None, 0.0, alive.astype(float))


def quoted_on(surface: Surface, scenario: Scenario, market: SurfaceMarket, rng: np.random.Generator) -> Scenario:
    """The scenario with each date's surface, and with contracts that miss the wanted ones as the real ones did."""
    check_listable(scenario.problem)
    calendar, options, state = scenario.calendar, scenario.problem.held_options, scenario.state(final=True)
    listed: dict[str, Listed] = {}
    for option, by_strike, by_days in zip(options, *market.misses(len(options), scenario.n_paths, rng), strict=True):
        wanted = option.contract
        strike = wanted.option.strike * np.exp(by_strike)
        contract = Contract(wanted.option._replace(strike=strike), wanted.extra + by_days / calendar.days_per_year)
        own = _listed(contract, state, surface)
        listed[option.prefix] = own._replace(half_spread=option.pays_the_spread * market.half_spread(own.price))
    quotes = surface.vol(state.forward, state.strike, state.time_left)
    return replace(scenario, quotes=quotes, surface=surface, listed=listed)
