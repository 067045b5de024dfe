"""What we owe: a payoff, legs with other expiries, and clients' orders."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from hedging_env.basics.arrays import Array, Floats, mapped
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Checked, Days
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import Contract, MarkToMarket, exposure_of, listed_daily, why_not_listed_daily
from hedging_env.parts.markets.model import MarketModel, implied
from hedging_env.parts.payoffs.claim import Claim
from hedging_env.parts.payoffs.european import CallOrPut, Option, Vanilla
from hedging_env.parts.payoffs.notes.note import Note
from hedging_env.parts.payoffs.path_state import Fact


class OrderFlow(NamedTuple):
    """The orders along paths: their exposure at each date, and what they pay at each step's end, discounted."""

    exposure: Exposure
    payments: Floats


class Orders(Checked):
    """Clients' at-the-money calls, bought or sold alike, at the market's price from day 1 on."""

    rate: float = Field(default=1.0, gt=0, le=10_000)
    """Orders a day, at Poisson times."""
    days: Days = 60
    """Each call's life."""
    size: float = Field(default=1.0, gt=0, le=1e9)
    """Options in an order."""

    def live(self, calendar: Calendar) -> int:
        """The most contracts on the book at once. A step's orders share a strike, so they are one."""
        return min(round(self.days / calendar.rebalance_days), calendar.n_steps)

    def draw(self, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> Floats:
        """Options sold, net, at each step: (n_steps, n_paths)."""
        sold, bought = rng.poisson(self.rate * calendar.rebalance_days / 2, (2, calendar.n_steps, n_paths))
        sold[0] = bought[0] = 0
        return self.size * (sold - bought)

    def flow(self, sold: Floats, mtm: MarkToMarket) -> OrderFlow:
        """Each order brings in its price, and pays at its expiry or is marked at the horizon."""
        prices, n_steps = mtm.state.price, mtm.calendar.n_steps
        exposure, paid = np.zeros((4, *prices.shape), prices.dtype), np.zeros_like(prices)
        for date, (first, expiring, each) in enumerate(listed_daily(mtm, 1, prices, self.days)):
            sizes = sold[first : first + len(each.value)]
            settled = len(sizes) if date == n_steps else expiring
            paid[date] = (sizes[:settled] * each.value[:settled]).sum(0)
            if date < n_steps:
                paid[date] -= sizes[-1] * each.value[-1]
            for total, part in zip(exposure, each, strict=True):
                total[date] = np.einsum("cp,cp->p", sizes[expiring:], part[expiring:])
        return OrderFlow(Exposure(*exposure), paid[1:] / mtm.growth)

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        yield from why_not_listed_daily("orders", self.days, calendar)
        yield from Contract(Option(1, 1.0), calendar.beyond(self.days)).errors("orders", calendar, market)


@dataclass(frozen=True)
class Book:
    """`quantity` of the `claim`, the `dated` legs with their own quantities, and any `orders`.

    Quantities are sold. `premium` is the cash received for claim and legs, if not their fair price. A claim that
    `is_on_several` underlyings cannot use its formula, which is for one.
    """

    claim: Claim
    quantity: float = 1.0
    dated: tuple[tuple[Contract, float], ...] = ()
    orders: Orders | None = None
    premium: float | None = None
    is_on_several: bool = False

    @property
    def single_expiry(self) -> bool:
        """Whether it is the claim alone, so that nothing needs marking."""
        return not self.dated and self.orders is None

    @property
    def note(self) -> Note | None:
        return self.claim if isinstance(self.claim, Note) else None

    @property
    def size(self) -> float:
        """The shares that the claim is written on."""
        return abs(self.quantity) * (1 if self.note is None else self.note.shares)

    @property
    def has_formula(self) -> bool:
        return self.claim.formula is not None and not self.is_on_several

    @property
    def closes_its_hedge(self) -> bool:
        """As `Termination.closes_its_hedge`, if nothing else is owed."""
        return self.claim.termination is not None and self.claim.termination.closes_its_hedge and self.single_expiry

    @property
    def is_vanilla(self) -> bool:
        """Whether it is one plain call or put."""
        return isinstance(self.claim, Vanilla) and self.single_expiry

    @property
    def draws_terms(self) -> bool:
        """Whether each path has its own strike and sign."""
        return isinstance(self.claim, CallOrPut)

    @property
    def facts(self) -> tuple[Fact, ...]:
        return () if self.claim.events is None else self.claim.events.facts

    @property
    def goes_by_strike(self) -> bool:
        """Whether `strike` is the strike of all that it holds."""
        strikes = {contract.option.strike for contract, _ in self.dated}
        return strikes | (self.claim.levels if self.claim.european else {self.claim.strike}) == {self.claim.strike}

    @property
    def levels(self) -> set[float]:
        """As `Claim.levels`, for the claim and the legs on the same price."""
        return {leg.option.strike for leg, _ in self.dated if leg.underlying is None} | self.claim.levels

    @property
    def european(self) -> bool:
        return self.claim.european and self.single_expiry

    @property
    def degree(self) -> int | None:
        """As `Claim.degree`, for claim and legs together."""
        degrees: set[int | None] = {int(contract.option.sign is not None) for contract, _ in self.dated}
        if not (self.claim.is_empty and degrees):
            degrees.add(self.claim.degree)
        return degrees.pop() if len(degrees) == 1 else None

    def gross(self, calendar: Calendar, step_move: float) -> float:
        """The most shares that its hedge should need. Orders count at four standard deviations."""
        total = abs(self.quantity) * self.claim.gross(step_move)
        total += sum(abs(size) * contract.option.gross(step_move) for contract, size in self.dated)
        if self.orders is not None:
            total += 4 * self.orders.size * (self.orders.rate * min(self.orders.days, calendar.days)) ** 0.5
        return float(total)

    def alive(self, state: State) -> Array:
        """1 until the claim ends, and then 0."""
        return 1.0 if self.claim.termination is None else self.claim.termination.alive(state)

    def at_stake(self, state: State) -> Array:
        """Whether there is still something to hedge."""
        return self.alive(state) > 0 if self.closes_its_hedge else True

    def counting_today(self, state: State, calendar: Calendar) -> State:
        """See `Events.counting_today`. A day that the claim does not watch counts for nothing."""
        if self.claim.events is None:
            return state
        counted = self.claim.events.counting_today(state, calendar.watched)
        if (calendar.watch_days or 1) == 1:
            return counted
        is_watched = calendar.is_on(state.time_left, calendar.watched.grid)
        running, extras = (
            mapped(
                lambda before, after: before + is_watched * (after - before),
                getattr(state, name),
                getattr(counted, name),
            )
            for name in ("running", "extras")
        )
        return replace(state, running=running, extras=extras)

    def at_implied_vol(self, state: State, market: MarketModel) -> State:
        return implied(market, state, state.forward if self.claim.vol_at_the_money else None)

    def value(self, state: State, calendar: Calendar, market: MarketModel) -> Array:
        """That of `exposure` at the implied volatility, without the work of its Greeks. There may be no orders."""
        assert self.claim.formula is not None
        legs = sum(size * contract.value(state, market) for contract, size in self.dated)
        return legs + self.quantity * self.claim.formula.value(self.at_implied_vol(state, market), calendar.watched)

    def exposure(self, state: State, calendar: Calendar, market: MarketModel, *, implied: bool = False) -> Exposure:
        """The model value and Greeks of all that is still owed; with no formula, of the rest alone.

        With `implied` the claim is valued at the implied volatility that suits it, and else at the state's.
        """
        parts = []
        if self.dated:
            legs = (contract.exposure(state, market).times(size) for contract, size in self.dated)
            parts.append(state.once(("legs", self.dated, market), lambda: Exposure.total(legs)))
        if state.orders is not None:
            parts.append(state.orders)
        if self.claim.formula is not None:
            seen = self.at_implied_vol(state, market) if implied else state
            own = exposure_of(self.claim.formula.greeks(seen, calendar.watched), state, market, state.time_left)
            parts.append(own if self.quantity == 1 else own.times(self.quantity))
        return Exposure.total(parts)

    def leg_payments(self, mtm: MarkToMarket) -> Iterator[tuple[int, Floats]]:
        """For each dated leg, the step at whose end it pays or is marked, and the discounted amount."""
        calendar = mtm.calendar
        for contract, size in self.dated:
            if contract.extra > 0:
                date = calendar.n_steps
                amount = contract.price(mtm.on(slice(date, date + 1)))[0] / mtm.growth
            else:
                date = round(contract.life(calendar))
                discount = calendar.discounts_at(mtm.state.rate)[date].astype(mtm.state.price.dtype)
                amount = contract.option.amount(mtm.state.price[date]) * discount
            yield date - 1, size * amount

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        if self.quantity == 0:
            yield "quantity=0 leaves nothing to hedge; use 1 for a sold option or -1 for a bought one"
        yield from self.claim.errors(calendar.watched)
        for contract, _ in self.dated:
            yield from contract.errors("a leg with its own days" if contract.extra else "a leg", calendar, market)
        if self.orders is not None:
            yield from self.orders.errors(calendar, market)
