"""Between users' payoffs, whose functions take the settings, and the library's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import InstanceOf

from hedging_env.basics.arrays import Array, Floats, is_single
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import checked_result
from hedging_env.basics.ranges import Terms
from hedging_env.basics.registry import Unsupplied
from hedging_env.basics.state import State
from hedging_env.basics.user_functions import with_settings
from hedging_env.parts.payoffs.base import Payoff
from hedging_env.parts.payoffs.claim import Claim


def _widened(state: State) -> State:
    """Training works in float32, which a user's formula may not bear."""
    return state.converted(lambda each: np.asarray(each, float)) if is_single(state.price) else state


class OwnClaim(Claim):
    """A user's `Payoff`, with the settings that it is called with."""

    is_own = True

    definition: InstanceOf[Payoff]
    settings: Any

    @property
    def label(self) -> str:
        return self.definition.name

    @property
    def at_hand(self) -> bool:
        return not isinstance(self.definition.amount, Unsupplied)

    @property
    def european(self) -> bool:
        return self.definition.european

    @property
    def has_formula(self) -> bool:
        return self.definition.greeks is not None

    @property
    def has_running(self) -> bool:
        return self.definition.running is not None

    @property
    def replicable(self) -> bool:
        return self.definition.replicate is not None or not self.at_hand

    @property
    def degree(self) -> int:
        return self.definition.degree

    @property
    def cash_degree(self) -> int:
        return self.degree

    def _drawn(self, terms: Terms, calendar: Calendar) -> Any:
        drawn = {"vol": terms.vol, "cost": terms.cost, "strike": terms.strike, "days": calendar.days}
        return self.settings.model_copy(update=drawn)

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        amounts = with_settings(
            "payoff", self.definition.amount, np.asarray(prices, float), self._drawn(terms, calendar)
        )
        return checked_result("payoff", amounts, (len(prices),))

    def running(self, prices: Floats, calendar: Calendar) -> Floats:
        assert self.definition.running is not None
        states = with_settings("running state", self.definition.running, np.asarray(prices, float), self.settings)
        return checked_result("running state", states, prices.shape)

    def greeks(self, state: State, calendar: Calendar) -> Greeks:
        assert self.definition.greeks is not None
        return Greeks(*self.definition.greeks(_widened(state), self.settings))

    def hints(self, state: State, calendar: Calendar) -> list[Array] | None:
        return None if self.definition.hints is None else self.definition.hints(_widened(state), self.settings)

    def replicate(self, call: Callable[[Array], Array], forward: float, terms: Terms, calendar: Calendar) -> Array:
        assert self.definition.replicate is not None
        return self.definition.replicate(call, self._drawn(terms, calendar))


def as_definition(kind: type[Claim]) -> Payoff:
    """A built-in payoff in the form of a user's own, for users to build on."""

    def amount(prices: Floats, settings: Any) -> Floats:
        return kind.of(settings).amount(prices, Terms.of(settings), Calendar.of(settings))

    def running(prices: Floats, settings: Any) -> Floats:
        return kind.of(settings).running(prices, Calendar.of(settings))

    def greeks(state: State, settings: Any) -> Greeks:
        return kind.of(settings).greeks(state, Calendar.of(settings))

    def hints(state: State, settings: Any) -> list[Array]:
        return kind.of(settings).hints(state, Calendar.of(settings)) or []

    def replicate(call: Callable[[Array], Array], settings: Any) -> Array:
        calendar = Calendar.of(settings)
        forward = settings.spot * np.exp(calendar.carry * calendar.years)
        return kind.of(settings).replicate(call, forward, Terms.of(settings), calendar)

    plain = kind.model_construct()
    return Payoff(
        amount,
        european=plain.european,
        running=running if plain.has_running else None,
        greeks=greeks if plain.has_formula else None,
        hints=hints if plain.has_running and not plain.facts else None,
        replicate=replicate if plain.replicable else None,
        degree=plain.cash_degree,
    )
