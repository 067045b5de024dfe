"""A payoff as a user's plain functions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.black_scholes import Greeks
from hedging_env.basics.errors import InputError
from hedging_env.basics.registry import function_name
from hedging_env.basics.state import State
from hedging_env.basics.user_functions import takes_settings, with_settings


@dataclass(frozen=True)
class Payoff:
    """A payoff of your own, paid at expiry for each unit of `quantity`. Only `amount` is needed.

    Attributes:
        amount: Takes `(prices, settings)`, where the prices are (n_paths, n_steps + 1), and returns what each pays.
            With `underlyings` the prices are a dictionary of such arrays by name.
        european: Whether the amount depends on the last price alone, so that the exact optimum applies.
        running: Takes `(prices, settings)`, and returns the path's state so far. It is in price units, and is
            shaped like `prices`.
        greeks: Takes `(state, settings)`, and returns the Black-Scholes value, delta and gamma in the money of the
            expiry. They guide the learners and define the classical hedgers.
        hints: Takes `(state, settings)`, and returns a list of more network inputs of order 1.
        replicate: Takes `(call, settings)`, and returns the price. `call(strike)` is a call's price in the money of
            the expiry.
        degree: 1 if doubling all prices and strikes doubles the amount, and 0 if it leaves it unchanged.
        dates: The trading days from the start on which it fixes a price. We trade on each of them, and a learned value
            knows how near the next one is.
    """

    amount: Callable[[Floats, Any], Floats]
    european: bool = False
    running: Callable[[Floats, Any], Floats] | None = None
    greeks: Callable[[State, Any], Greeks] | None = None
    hints: Callable[[State, Any], list[Array]] | None = None
    replicate: Callable[[Callable[[Array], Array], Any], Array] | None = None
    degree: int = 1
    dates: Sequence[int] = ()

    def __post_init__(self) -> None:
        days = tuple(self.dates) if isinstance(self.dates, Iterable) else (None,)
        if not all(isinstance(day, Integral) for day in days) or any(a >= b for a, b in pairwise((0, *days))):
            raise InputError(f"dates={self.dates!r:.60} is not allowed; give trading days from 1 up, as [252, 504]")
        object.__setattr__(self, "dates", days)

    @property
    def name(self) -> str:
        return function_name(self.amount)


@dataclass(frozen=True)
class _OfPrices:
    """A function that may not take the settings, as an amount. A class pickles where a closure would not."""

    function: Callable[[Floats], Floats]

    @property
    def __name__(self) -> str:
        return function_name(self.function)

    def __call__(self, prices: Floats, settings: Any) -> Floats:
        return with_settings("payoff", self.function, prices, settings)


def as_payoff(function: Callable[..., Floats]) -> Payoff:
    """From a function of `(prices, settings)`, or of `prices` alone."""
    return Payoff(function if takes_settings(function) else _OfPrices(function))
