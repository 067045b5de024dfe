"""What defines a payoff."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import Greeks
from hedging_env.registry import function_name, require_callable
from hedging_env.state import State

if TYPE_CHECKING:
    from hedging_env.settings import Settings

Valuation = Callable[[State, "Settings"], Greeks]


@dataclass(frozen=True)
class Payoff:
    """A claim paid at expiry, per unit of `quantity`. Only `amount` is needed.

    amount: `(prices, settings)`, (n_paths, n_steps + 1) market prices -> (n_paths,) payments.
    european: the amount depends on the last price alone, so the exact optimum applies.
    running: `(prices, settings)` -> the path's state so far, in price units, shaped like `prices`.
    greeks: `(state, settings)` -> Black-Scholes value, delta and gamma in expiry money. They guide
        the learners and define the classical hedgers.
    hints: `(state, settings)` -> more network inputs of order 1.
    replicate: `(call, settings)` -> the price, given `call(strike)`, a call's price in expiry money.
    degree: 1 if doubling all prices and strikes doubles the amount, 0 if it leaves it unchanged.
    """

    amount: Callable[[Floats, "Settings"], Floats]
    european: bool = False
    running: Callable[[Floats, "Settings"], Floats] | None = None
    greeks: Valuation | None = None
    hints: Callable[[State, "Settings"], list[Array]] | None = None
    replicate: Callable[[Callable[[Array], Array], "Settings"], Array] | None = None
    degree: int = 1

    @property
    def name(self) -> str:
        return function_name(self.amount)


def as_payoff(candidate: Any) -> Payoff:
    """Accept a `Payoff`, a function of `(prices, settings)`, or a function of `prices` alone."""
    if isinstance(candidate, Payoff):
        return candidate
    require_callable("payoff", candidate)
    if len(inspect.signature(candidate).parameters) > 1:
        return Payoff(candidate)

    def amount(prices: Floats, settings: "Settings") -> Floats:
        return candidate(prices)

    amount.__name__ = function_name(candidate)
    return Payoff(amount)


def by_differences(value: Callable[[State, "Settings"], Array]) -> Valuation:
    """Greeks from a value formula, by central differences with the running state held still."""
    bump = 2.0**-13  # of the price: well inside a step's move, and exact among ONNX's float32 constants

    def greeks(state: State, settings: "Settings") -> Greeks:
        down, middle, up = (value(replace(state, price=state.price * (1 + k * bump)), settings) for k in (-1, 0, 1))
        move = bump * state.forward
        return Greeks(middle, (up - down) / (2 * move), (up - 2 * middle + down) / move**2)

    return greeks
