"""The quotes of a simulated surface, in the form that a real chain's have."""

from dataclasses import replace

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.black_scholes import total_vol_of
from hedging_env.basics.errors import InputError
from hedging_env.basics.quotes import Listed
from hedging_env.basics.state import State
from hedging_env.basics.surface import Surface
from hedging_env.chains.smile_pricing import smile_premium
from hedging_env.parts.contracts import Contract
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario


def check_listable(problem: Problem) -> None:
    problem.refuse_underlyings("a history of chains", "backtest on prices, or fit each one's market with calibrate")
    if problem.calendar.watch_days is not None:
        what = "watch_days" if problem.book.note is None else "payoff='note'"
        raise InputError(f"{what} does not work on a history of chains; use a calibrated market, or --prices FILE")
    for instrument in problem.instruments:
        if not (instrument.linear or instrument in problem.held_options):
            raise InputError(
                f"a chain does not quote the {instrument.label}; hedge with the stock, and calls and puts that are held"
            )


def listed_on(surface: Surface, contract: Contract, state: State) -> Listed:
    forward, years, alive = contract.terms(state)
    vol = surface.vol(forward, contract.option.strike, years)
    price = contract.option.greeks(forward, total_vol_of(vol, years)).value * np.exp(-state.rate * years)
    return Listed(contract.option.strike, contract.extra, price.clip(0, None), vol, None, 0.0, alive.astype(float))


class SurfaceScenario(Scenario):
    """Paths with a surface, which sets their premiums."""

    def market_premium(self) -> Floats:
        return smile_premium(self.problem, self.calendar, self.terms, self.start)

    def in_float32(self) -> Scenario:
        """A digital's price is a difference of calls', which float32 would lose."""
        return Scenario.in_float32(replace(self, given_premium=self.premium))

    def mispricing_factors(self) -> list[Floats]:
        """Options are as rich or as cheap as they were in the history."""
        start = self.start
        _, surface, listed = start.chain
        assert surface is not None
        moneyness = np.log(start.forward / start.strike) / start.total_vol
        factors = [*surface, surface.level**2, moneyness, moneyness**2, moneyness**3]
        return factors + [factor for each in listed.values() for factor in (each.strike, each.extra)]
