"""The textbook hedgers that trade the stock alone, to a delta."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.hedger import Hedger, Rule
from hedging_env.basics import black_scholes
from hedging_env.basics.arrays import Floats, clip
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.instruments import Instrument
from hedging_env.parts.markets.volatility import SmileDynamics
from hedging_env.settings import Settings

Value = Callable[[State], Exposure]
"""A book's value and Greeks, learned where it has no formula. Its delta is a regression on the price's move alone, so
it already allows for the volatility's move with the price."""


def fillable(state: State, instrument: Instrument, row: int, held: Floats, wanted: Floats) -> Floats:
    """What will be held: a listed contract with no quote cannot be traded, and the shares must allow for that."""
    is_open = state.chain.is_open(instrument.prefix)
    return wanted if isinstance(is_open, float) else np.where(is_open[row] > 0, wanted, held)


class Unhedged(Hedger):
    """Holds nothing."""

    is_markov = True

    def rule(self, state: State) -> Rule:
        return lambda row, held, wealth: np.zeros_like(held)


class Baseline(Hedger):
    """A hedger that goes by the book's Black-Scholes Greeks, at the implied volatility where the market has one.

    A book with no formula needs a learned `value`.
    """

    is_markov = True

    def __init__(self, settings: Settings, value: Value | None = None) -> None:
        super().__init__(settings)
        if value is None and not self.problem.book.has_formula:
            raise InputError("this payoff has no pricing formula, so no delta to hedge with")
        self.value, self.sees_latent_vol = value, self.problem.has_smile

    def exposure(self, state: State) -> Exposure:
        return self.problem.exposure(state, implied=True) if self.value is None else self.value(state)


class Delta(Baseline):
    """The Black-Scholes delta."""

    def shares(self, state: State) -> Floats:
        """The wanted holding of the stock, before the position limit."""
        return self.exposure(state).delta

    def only_stock(self, shares: Floats) -> list[Floats]:
        """Holdings of every instrument: these shares, within the limit, and nothing else."""
        stock, limits = self.problem.stock or 0, self.problem.limits
        return [clip(shares, -limit, limit) if k == stock else 0 * shares for k, limit in enumerate(limits)]

    def rule(self, state: State) -> Rule:
        shares = self.shares(state)
        return lambda row, held, wealth: self.only_stock(shares[row])


class Bartlett(Delta):
    """Delta plus vega times the expected move of the implied volatility with the price."""

    def shares(self, state: State) -> Floats:
        smile, implied = self.problem.market.smile, self.problem.implied(state)
        assert isinstance(smile, SmileDynamics)
        if state.quoted:  # the smile's formulas take the latent volatility
            state = replace(state, vol=state.vol**2 / smile.implied_vol(state))
        vega = black_scholes.vega(state.forward, state.strike, implied.vol, state.time_left)
        adjustment = self.problem.book.quantity * vega * smile.vol_per_price(state)
        return self.exposure(implied).delta + adjustment * state.shares_per_forward


class Leland(Delta):
    """Delta at a variance raised (short gamma) or lowered (long gamma) by Leland's number."""

    def shares(self, state: State) -> Floats:
        return state.once(("leland", self.problem), lambda: self._shares(state))

    def _shares(self, state: State) -> Floats:
        book = self.problem.book
        state = book.at_implied_vol(state, self.problem.market)
        round_trip = 2 * state.cost
        number = (2 / np.pi) ** 0.5 * round_trip / (state.vol * self.problem.calendar.dt**0.5)
        side = float(np.sign(book.quantity)) if book.is_vanilla else np.sign(self.exposure(state).gamma)
        factor = np.maximum(1 + side * number, 0.01)  # a long position's variance can go below 0
        return self.exposure(replace(state, vol=state.vol * np.sqrt(factor))).delta
