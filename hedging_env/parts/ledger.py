"""The one ledger: holdings and prices in, cash flows out.

Everything here works on floats, arrays and tensors alike, and all amounts are discounted to time 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, mapped, namespace, stack
from hedging_env.basics.registry import Registry, function_name
from hedging_env.basics.user_functions import on_arrays_or_tensors

DUST = 1e-6
"""Of an instrument's limit. A smaller trade is the rounding of a float32 action, and pays no fee."""


@dataclass(frozen=True)
class CostFunction:
    """A user's charge `function(trade, price)` for trading `trade` units, in plain arithmetic or in torch."""

    function: Callable[[Array, Array], Array]

    @property
    def name(self) -> str:
        return function_name(self.function)

    def __call__(self, trade: Array, price: Array) -> Array:
        return on_arrays_or_tensors("cost function", self.function, trade, price)


COSTS = Registry("cost function", CostFunction)
"""The cost functions by name. `register(name, function)` adds yours, and `names()` lists them."""


class Frictions(NamedTuple):
    """The terms on which one instrument trades."""

    limit: float
    cost: Array = 0.0
    """A share of the value traded."""
    impact: float = 0.0
    fee: float = 0.0
    lot: float = 0.0
    start_holding: float = 0.0
    custom_cost: Callable[[Array, Array], Array] | None = None

    @property
    def is_free(self) -> bool:
        """Whether any amount can be traded, at no charge."""
        return not (self.cost or self.impact or self.fee or self.lot or self.custom_cost)

    def charge(self, trade: Array, price: Array, discount: Array = 1.0) -> Array:
        """price (cost |trade| + impact trade^2), plus the fee and the user's own charge.

        `price` is discounted by `discount`, and so is the result.

        >>> Frictions(limit=1.0, cost=0.01, fee=2.0).charge(-0.5, 100.0)
        2.5
        """
        size = abs(trade)
        charge = price * size * (self.cost + self.impact * size if self.impact else self.cost)
        if self.fee:
            charge = charge + (size > DUST * self.limit) * (0 * size + self.fee * discount)
        if self.custom_cost is not None:
            charge = charge + discount * self.custom_cost(trade, price / discount)
        return charge

    def in_lots(self, held: Array, wanted: Array) -> Array:
        """The holding nearest to `wanted` that whole lots reach without passing the limit.

        Rounding has no gradient, so that of a tensor passes straight through.

        >>> float(Frictions(limit=1.0, lot=0.25).in_lots(0.125, 1.0))
        0.875
        """
        xp = namespace(wanted)
        lots = xp.round((wanted - held) / self.lot)
        nearest = held + self.lot * lots
        if isinstance(nearest, np.ndarray) and abs(nearest).max(initial=0.0) <= self.limit:  # the usual case
            return nearest
        most = xp.floor((self.limit - held) / self.lot + 1e-4)
        least = xp.ceil((-self.limit - held) / self.lot - 1e-4)
        nearest = held + self.lot * xp.minimum(xp.maximum(lots, least), most)
        return nearest if xp is np else nearest.detach() + (wanted - wanted.detach())


class Ladder(NamedTuple):
    """The contracts of an instrument that is listed afresh at every step. Rows go from the oldest live one.

    gains[i]: what one of each contract gains over step i, the one listed at i included.
    greeks[i]: delta, gamma and vega of those that are still held before the trade at date i.
    closing: the prices of those that outlive the horizon.
    """

    gains: Sequence[Array]
    greeks: Sequence[Array]
    closing: Array

    def converted(self, convert: Callable[[Array], Array]) -> "Ladder":
        return Ladder([*map(convert, self.gains)], [*map(convert, self.greeks)], convert(self.closing))


class Quoting(NamedTuple):
    """What differs by date and path for a listed contract. Each is (n_steps + 1, n_paths).

    is_open: 1 if it can be traded. alive: 1 before its expiry. half_spread: paid on each unit that is traded.
    """

    is_open: Array
    alive: Array
    half_spread: Array


class PriceSeries(NamedTuple):
    """One instrument's prices, and the terms on which it trades.

    `prices` (n_steps + 1, n_paths) are those that it trades at, and `gains` (n_steps, n_paths) what one
    unit gains over each step, dividends included. It expires after `life` steps.
    """

    prices: Array
    gains: Array
    frictions: Frictions
    life: float = np.inf
    ladder: Ladder | None = None
    quoting: Quoting | None = None

    def charge(self, trade: Array, date: int, discount: Array) -> Array:
        charge = self.frictions.charge(trade, self.prices[date], discount)
        return charge if self.quoting is None else charge + abs(trade) * self.quoting.half_spread[date]

    def converted(self, convert: Callable[[Array], Array], ladders: Callable[[Array], Array]) -> "PriceSeries":
        frictions = self.frictions
        if not isinstance(frictions.cost, float):
            frictions = frictions._replace(cost=convert(frictions.cost))
        ladder = None if self.ladder is None else self.ladder.converted(ladders)
        quoting = mapped(convert, self.quoting)
        return PriceSeries(convert(self.prices), convert(self.gains), frictions, self.life, ladder, quoting)


class Account(NamedTuple):
    """Totals per path: the hedging error L (positive is a loss), costs paid, and shares traded."""

    errors: Floats
    costs: Floats
    turnover: Floats


class Ledger(NamedTuple):
    """The books of a batch of paths, before anyone trades.

    `payments` has, by step, what the book pays at that step's end. `turnover_weights` has, by instrument, what a
    unit that is traded counts for in the turnover.
    """

    series: Sequence[PriceSeries]
    premium: Array
    payments: dict[int, Array]
    discounts: Sequence[Array]
    closing_cost: bool
    turnover_weights: dict[int, float] = {0: 1.0}  # noqa: RUF012

    @property
    def n_steps(self) -> int:
        return len(self.discounts) - 1

    def converted(self, convert: Callable[[Array], Array], ladders: Any = None) -> "Ledger":
        """The same books with every array passed through `convert`, say to a tensor."""
        series = [each.converted(convert, ladders or convert) for each in self.series]
        payments = {step: convert(amount) for step, amount in self.payments.items()}
        return self._replace(series=series, premium=convert(self.premium), payments=payments)

    def of_path(self, path: int) -> "Ledger":
        """One path in Python floats, which are several times faster than NumPy scalars."""
        return self.converted(lambda values: values[..., path].tolist(), lambda values: values[..., path])

    def rewards(self, holdings: Floats) -> Floats:
        """Cash flows (n_steps, n_paths) of holdings (n_steps, n_instruments, n_paths)."""
        portfolio = Portfolio(self)
        return np.stack([portfolio.trade(wanted) for wanted in holdings])

    def before_costs(self, filled: Sequence[Sequence[Array]]) -> Array:
        """The errors that each step's holdings would leave if trading were free. No instrument may be fresh."""
        gains = (
            held * each.gains[step]
            for step, row in enumerate(filled)
            for held, each in zip(row, self.series, strict=True)
        )
        return sum(self.payments.values()) - self.premium - sum(gains)

    def settle(self, holdings: Floats) -> Account:
        """The account at the horizon of holdings (n_steps, n_instruments, n_paths)."""
        portfolio = TallyingPortfolio(self)
        for wanted in holdings:
            portfolio.trade(wanted)
        return portfolio.account


class Portfolio:
    """One hedger's positions as it trades through a ledger.

    held: by instrument, what is held before the next trade. Of a fresh instrument's next contract, none.
    filled, charged: the holdings after the last trade, and what that trade cost.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.step, self.wealth = ledger, 0, ledger.premium
        self._zero = 0 * ledger.premium
        self._last = ledger.n_steps - 1
        self.held = [self._zero + each.frictions.start_holding for each in ledger.series]
        self.filled, self.charged, self.closing_charge = self.held, 0.0, 0.0
        self.inventories = {k: stack([self._zero], 0)[:0] for k, each in enumerate(ledger.series) if each.ladder}

    @property
    def carried(self) -> Array:
        """Delta, gamma and vega, (3, n_paths), of the fresh contracts bought so far; None if there can be none."""
        total = None
        for k, inventory in self.inventories.items():
            ladder: Any = self.ledger.series[k].ladder
            greeks = namespace(inventory).einsum("gc...,c...->g...", ladder.greeks[self.step], inventory)
            total = greeks if total is None else total + greeks
        return total

    def trade(self, wanted: Sequence[Array]) -> Array:
        """Trade to the `wanted` holdings, move one step, and return its cash flow: the paper's reward.

        That is H (S' - S) less the cost of trading to H, less what the book pays. The last step also closes.
        """
        ledger, step = self.ledger, self.step
        filled, held, gains, charged = [], [], self._zero, self._zero
        for k, each in enumerate(ledger.series):
            _, moves, frictions, life, ladder, quoting = each
            if step >= life:
                filled.append(self._zero)
                held.append(self._zero)
                continue
            before = self.held[k]
            target = frictions.in_lots(before, wanted[k]) if frictions.lot else wanted[k]
            if quoting is not None:
                target = quoting.is_open[step] * target + (1 - quoting.is_open[step]) * before
            charge = each.charge(target - before, step, ledger.discounts[step])
            gain = target * moves[step] if ladder is None else self._carry(k, ladder, target)
            gains, charged = (gains + gain, charged + charge) if k else (gain, charge)
            filled.append(target)
            kept = target if quoting is None else target * quoting.alive[step + 1]
            held.append(kept if ladder is None and step + 1 < life else self._zero)
        self.filled, self.held, self.charged, self.step = filled, held, charged, step + 1
        reward = gains - charged
        if step in ledger.payments:
            reward = reward - ledger.payments[step]
        if step == self._last and ledger.closing_cost:
            self.closing_charge = self._closing_charge()
            reward = reward - self.closing_charge
        self.wealth = self.wealth + reward
        return reward

    def _carry(self, k: int, ladder: Ladder, bought: Array) -> Array:
        """Add today's contract to the inventory, and return what the inventory gains over the step."""
        inventory = self.inventories[k]
        inventory = namespace(inventory).concatenate([inventory, stack([bought], 0)])
        expiring = len(inventory) - ladder.greeks[self.step + 1].shape[1]
        self.inventories[k] = inventory[expiring:]
        return (inventory * ladder.gains[self.step]).sum(0)

    def _closing_charge(self) -> Array:
        """The cost of selling all that outlives the horizon."""
        total, discount = 0.0, self.ledger.discounts[-1]
        for k, each in enumerate(self.ledger.series):
            if each.ladder is not None:
                total = total + each.frictions.charge(-self.inventories[k], each.ladder.closing, discount).sum(0)
            elif self.step < each.life:
                total = total + each.charge(-self.held[k], -1, discount)
        return total


class TallyingPortfolio(Portfolio):
    """A portfolio on arrays that also adds up its costs and its turnover."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._costs: Array = np.float64(0.0)
        self._turnover: Array = np.float64(0.0)

    def trade(self, wanted: Sequence[Array]) -> Array:
        before = self.held
        reward = super().trade(wanted)
        self._costs += self.charged
        for k, weight in self.ledger.turnover_weights.items():
            self._turnover += weight * abs(self.filled[k] - before[k])
        return reward

    @property
    def account(self) -> Account:
        """At the horizon, where what is still held counts as sold."""
        left = sum(weight * abs(self.held[k]) for k, weight in self.ledger.turnover_weights.items())
        return Account(-self.wealth, self._costs + self.closing_charge, self._turnover + left)
