"""The adapter of a user's `Payoff`, whose functions take the settings."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hedging_env.basics.arrays import Floats, Numbers, is_single
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import P
from hedging_env.basics.errors import checked_result
from hedging_env.basics.ranges import Terms
from hedging_env.basics.registry import Unsupplied
from hedging_env.basics.state import State
from hedging_env.basics.user_functions import with_settings
from hedging_env.parts.payoffs.base import Payoff
from hedging_env.parts.payoffs.claim import PaidAtExpiry, as_float64, n_paths_of
from hedging_env.parts.payoffs.formulas import ExactGreeks, Formula, Replication
from hedging_env.parts.payoffs.path_state import Events, PathState


def in_float64(state: State) -> State:
    """Training works in float32, which a user's formula may not bear."""
    return state.converted(lambda each: np.asarray(each, float)) if is_single(state.price) else state


class CustomClaim(PaidAtExpiry, ExactGreeks, Replication, PathState):
    """It has each part whose function the definition has."""

    struck_at_spot = False

    definition: InstanceOf[Payoff]
    settings: Any

    @property
    def label(self) -> str:
        return self.definition.name

    @property
    def degree(self) -> int:
        return self.definition.degree

    @property
    def european(self) -> bool:  # type: ignore[override]
        return self.definition.european

    def _part(self, part: type[P]) -> P | None:
        own = self.definition
        is_replicated = own.replicate or isinstance(own.amount, Unsupplied)  # so that it is refused for being missing
        given = {Formula: own.greeks, Events: own.running, PathState: own.running, Replication: is_replicated}
        return super()._part(part) if given.get(part) else None

    def dates(self, calendar: Calendar) -> list[int]:
        return sorted({calendar.n_steps, *(round(day / calendar.rebalance_days) for day in self.definition.dates)})

    def errors(self, calendar: Calendar) -> Iterator[str]:
        for day in self.definition.dates:
            if day > calendar.days:
                yield f"the payoff's dates go on to day {day}, after days={calendar.days:g}"
            if not calendar.is_trading_day(day):
                yield f"the payoff's dates have day {day}, on which it sees no price; give watch_days=1"

    def _drawn(self, terms: Terms, calendar: Calendar) -> Any:
        drawn = {"vol": terms.vol, "cost": terms.cost, "strike": terms.strike, "days": calendar.days}
        return self.settings.model_copy(update=drawn)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        amounts = with_settings("payoff", self.definition.amount, as_float64(prices), self._drawn(terms, calendar))
        return checked_result("payoff", amounts, (n_paths_of(prices),))

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        assert self.definition.running is not None
        states = with_settings("running state", self.definition.running, as_float64(prices), self.settings)
        return checked_result("running state", states, (n_paths_of(prices), calendar.n_steps + 1))

    def greeks(self, state: State, calendar: Calendar) -> Greeks:
        assert self.definition.greeks is not None
        return Greeks(*self.definition.greeks(in_float64(state), self.settings))

    def replicate(
        self, call: Callable[[Numbers], Numbers], forward: Numbers, terms: Terms, calendar: Calendar
    ) -> Numbers:
        assert self.definition.replicate is not None
        return self.definition.replicate(call, self._drawn(terms, calendar))
