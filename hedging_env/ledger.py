"""The one ledger: holdings and prices in, cash flows out.

Everything here works on floats, arrays and tensors alike, and all amounts are discounted to time 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hedging_env.arrays import Array, Floats
from hedging_env.registry import Registry, function_name, require_callable


@dataclass(frozen=True)
class CostFunction:
    """A user's charge `function(trade, price)` for trading `trade` units, in plain arithmetic."""

    function: Callable[[Array, Array], Array]

    @property
    def name(self) -> str:
        return function_name(self.function)


def _as_cost_function(candidate: Any) -> CostFunction:
    if isinstance(candidate, CostFunction):
        return candidate
    require_callable("cost function", candidate)
    return CostFunction(candidate)


COSTS: Registry[CostFunction] = Registry("cost function", _as_cost_function)


class TradingCost(NamedTuple):
    """price * (rate |trade| + impact trade^2), plus the user's own function if there is one."""

    rate: Array
    impact: float = 0.0
    extra: Callable[[Array, Array], Array] | None = None

    def __call__(self, trade: Array, price: Array) -> Array:
        size = abs(trade)
        charge = price * size * (self.rate + self.impact * size if self.impact else self.rate)
        return charge if self.extra is None else charge + self.extra(trade, price)


def step_cash_flow(held: Array, target: Array, price: Array, next_price: Array, cost: TradingCost) -> Array:
    """Gain from holding `target` units over one step, less the cost of trading to it.

    >>> step_cash_flow(0.0, 0.5, 100.0, 102.0, TradingCost(0.01))
    0.5
    """
    return target * (next_price - price) - cost(target - held, price)


def closing_cash_flow(held: Array, price: Array, cost: TradingCost, charged: bool) -> Array:
    """Minus the cost of selling the last holding at expiry, if that trade is `charged`."""
    return -cost(-held, price) if charged else 0.0 * held


class Account(NamedTuple):
    """Totals per path: the hedging error L (positive is a loss), costs paid, and shares traded."""

    errors: Floats
    costs: Floats
    turnover: Floats


@dataclass(frozen=True)
class Ledger:
    """The books of a batch of paths.

    `prices` is (n_steps + 1, n_instruments, n_paths), a holding is (n_instruments, n_paths), and
    `premium` and `payoff` are per path. The stock is instrument 0.
    """

    prices: Array
    premium: Array
    payoff: Array
    cost: TradingCost
    closing_cost: bool

    @property
    def n_steps(self) -> int:
        return len(self.prices) - 1

    def reward(self, step: int, held: Array, target: Array) -> Array:
        """The cash flow of one step, per path. The last step also closes the hedge and pays out."""
        cash = step_cash_flow(held, target, self.prices[step], self.prices[step + 1], self.cost)
        if step < self.n_steps - 1:
            return cash[0] if len(cash) == 1 else cash.sum(0)
        cash = cash + closing_cash_flow(target, self.prices[-1], self.cost, self.closing_cost)
        return cash.sum(0) - self.payoff

    def rewards(self, holdings: Floats) -> Floats:
        """Cash flows (n_steps, n_paths) of holdings (n_steps, n_instruments, n_paths)."""
        before = [np.zeros_like(holdings[0]), *holdings[:-1]]
        return np.stack([self.reward(i, before[i], holdings[i]) for i in range(self.n_steps)])

    def settle(self, holdings: Floats) -> Account:
        """The account at expiry of holdings (n_steps, n_instruments, n_paths)."""
        net = self.rewards(holdings).sum(0)
        gross = np.einsum("tip,tip->p", holdings, np.diff(self.prices, axis=0)) - self.payoff
        traded = np.abs(np.diff(holdings[:, 0], axis=0, prepend=0.0, append=0.0)).sum(0)
        return Account(-(self.premium + net), gross - net, traded)

    def converted(self, convert: Callable[[Array], Array]) -> "Ledger":
        """The same books with every array passed through `convert`, say to a float32 tensor."""
        cost = self.cost._replace(rate=convert(self.cost.rate))
        return Ledger(convert(self.prices), convert(self.premium), convert(self.payoff), cost, self.closing_cost)
