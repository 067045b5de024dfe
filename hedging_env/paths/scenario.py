"""A batch of paths with all that follows from them before anyone trades."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats, Indices, Numbers, mapped
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import checked_result
from hedging_env.basics.look_ahead import changed_after
from hedging_env.basics.memo import Memo, cached_property
from hedging_env.basics.quotes import NO_QUOTES, ChainQuotes
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.book import OrderFlow
from hedging_env.parts.contracts import MarkToMarket
from hedging_env.parts.ledger import Ledger, PriceSeries
from hedging_env.parts.payoffs.claim import checked_payments
from hedging_env.parts.problem import Problem
from hedging_env.paths.pricing import fair_price, premium_by_path


@dataclass(frozen=True)
class Scenario(Memo):
    """Paths of a problem. Arrays over time are (n_steps + 1, n_paths).

    calendar, terms: the problem's, with the values drawn from its ranges.
    vols: the latent volatility.
    quotes: a public volatility, which replaces `vol` for every hedger.
    sold: the options that clients bought at each step, net.
    given_premium: a premium that is known from outside, such as a real contract's price.
    starts: for real windows, the number of the trading day on which each begins. They share days.
    rates, yields: for real contracts, each path's own in place of the calendar's.
    closes: the prices on the calendar's `path`, if that is not the grid of the trades.
    """

    problem: Problem
    calendar: Calendar
    terms: Terms
    prices: Floats
    vols: Floats | None = None
    quotes: Floats | None = None
    sold: Floats | None = None
    given_premium: Numbers | None = None
    starts: Indices | None = None
    rates: Floats | None = None
    yields: Floats | None = None
    chain: ChainQuotes = NO_QUOTES
    closes: Floats | None = None

    @property
    def path(self) -> Floats:
        """Every price that is known, with a row for each date of the calendar's `path`."""
        return self.prices if self.closes is None else self.closes

    @property
    def watched(self) -> Floats:
        """The prices with a column for each date of the calendar's `watched`."""
        return self.path[:: (len(self.path) - 1) // self.calendar.watched.n_steps].T

    @property
    def taken(self) -> Any:
        """Those prices as the claim takes them."""
        return self.watched

    @property
    def has_vols(self) -> bool:
        return self.vols is not None

    @property
    def n_paths(self) -> int:
        return int(self.prices.shape[1])

    @property
    def n_steps(self) -> int:
        return len(self.prices) - 1

    @property
    def growth(self) -> Numbers:
        """What one unit of cash at time 0 is worth at the horizon: one number, or one per path."""
        return self.calendar.growth if self.rates is None else np.exp(self.rates * self.calendar.years)

    def in_float32(self) -> "Scenario":
        """The same paths, for work in which speed matters more than the last digits."""
        if self.prices.dtype == np.float32:
            return self
        return self.once(("float32",), lambda: self.mapped(lambda values: values.astype(np.float32)))

    def first(self, n_paths: int) -> "Scenario":
        """Its first paths, or all that it has."""

        def cut(values: Floats) -> Floats:
            return np.ascontiguousarray(values[..., :n_paths])

        return self if n_paths >= self.n_paths else self.once(("first", n_paths), lambda: self.mapped(cut))

    def longest_first(self) -> tuple["Scenario", Indices]:
        """The same paths, sorted so that those on which the claim lives come first at every date; and their numbers."""
        if not self.problem.book.closes_its_hedge:
            return self, np.arange(self.n_paths)
        order = np.argsort(-self.problem.book.at_stake(self.state()).sum(0), kind="stable")
        return self.mapped(lambda values: values.take(order, axis=-1)), order

    def changed_after(self, cut: int, rng: np.random.Generator) -> "Scenario":
        """The same up to the date `cut`, and with other prices and volatilities after it."""
        others = replace(self, closes=None)
        others = others.mapped(lambda values: changed_after(cut, values, rng) if values.ndim == 2 else values)
        if self.closes is None:
            return others
        rows = self.calendar.columns_of(self.calendar.path)
        closes = changed_after(rows[cut], self.closes, rng)
        return replace(others, prices=closes[rows], closes=closes)

    def mapped(self, change: Callable[..., Floats], *others: "Scenario") -> "Scenario":
        """All but the problem and the calendar go by path."""
        names = (each.name for each in fields(self)[2:])
        arrays = {name: mapped(change, *(getattr(each, name) for each in (self, *others))) for name in names}
        return replace(self, **arrays)

    @classmethod
    def joined(cls, scenarios: Sequence["Scenario"]) -> "Scenario":
        """Scenarios of one calendar as one."""
        return scenarios[0].mapped(lambda *parts: np.concatenate(parts, axis=-1), *scenarios[1:])

    @property
    def known_terms(self) -> Terms:
        """`terms`, less what the problem hides."""
        if not self.problem.ranges.hidden:
            return self.terms
        return self.terms._replace(vol=self.problem.terms.vol, cost=self.problem.cost)

    def _believed_vol(self, viewer: Problem, latent: bool) -> tuple[Numbers, bool]:
        """The volatility that a hedger goes by, and whether it is a public quote."""
        if (latent or viewer.observes_vol) and self.vols is not None:
            return self.vols, False
        if viewer.ranges.hidden and viewer.ranges.vol:
            return viewer.quoted_vol, False
        if self.quotes is not None:
            return self.quotes, True
        return self.problem.market.quoted_vol(self.known_terms.vol), False

    def _market_state(self, viewer: Problem, latent: bool) -> State:
        """All dates, and only what the prices and volatilities give."""
        vol, quoted = self._believed_vol(viewer, latent)
        cost_is_hidden = viewer.ranges.hidden and viewer.ranges.cost
        cost = viewer.cost if cost_is_hidden else self.known_terms.cost
        rates = {} if self.rates is None else {"rate": self.rates, "dividend_yield": self.yields}
        time_left, terms = self.calendar.time_left.astype(self.prices.dtype), self.terms._replace(vol=vol, cost=cost)
        return State.of(self.calendar, terms, time_left, self.prices, quoted=quoted, chain=self.chain, **rates)

    def state(self, viewer: Problem | None = None, *, latent: bool = False, final: bool = False) -> State:
        """What a hedger with the `viewer`'s features knows at each trade, and at the horizon if `final`."""
        viewer = viewer or self.problem
        latent = latent or viewer.observes_vol
        return self.once((latent, final, viewer), lambda: self._state(viewer, latent, final))

    @property
    def start(self) -> State:
        """The market on the first date, with arrays (n_paths,)."""
        return replace(self._market_state(self.problem, False), time_left=self.calendar.years).at(0)

    def _state(self, viewer: Problem, latent: bool, final: bool) -> State:
        viewer.refuse_look_ahead()
        extras = dict(self._facts)
        for feature in viewer.features:
            extras[feature.name] = self._by_date(feature.along(np.asarray(self.path.T, float)), self.calendar.path)
        orders = None if self._order_flow is None else self._order_flow.exposure
        state = replace(self._market_state(viewer, latent), running=self._running, extras=extras, orders=orders)
        return state if final else state.at(slice(-1))

    def _by_date(self, values: Floats, grid: Calendar) -> Floats:
        """What is known at each trade, of values that have a column for each date of a grid."""
        rows = slice(None) if self.closes is None else self.calendar.columns_of(grid)
        return np.ascontiguousarray(values.T[rows], self.prices.dtype)

    @cached_property
    def _running(self) -> Floats | None:
        if (path_state := self.problem.book.claim.path_state) is None:
            return None
        running = path_state.running(self.taken, self.calendar.watched)
        if self.problem.book.claim.is_custom:
            running = checked_result("running state", running, self.watched.shape)
        return self._by_date(running, self.calendar.watched)

    @cached_property
    def _facts(self) -> dict[str, Floats]:
        events, watched = self.problem.book.claim.events, self.calendar.watched
        facts = {} if events is None else events.facts_along(self.taken, watched)
        return {name: self._by_date(values, watched) for name, values in facts.items()}

    @cached_property
    def _mtm(self) -> MarkToMarket:
        true_vol = self.known_terms.vol if self.vols is None else self.vols
        state = self._market_state(self.problem, True)
        return MarkToMarket(self.calendar, self.problem.market, state, true_vol, self.path)

    @cached_property
    def _order_flow(self) -> OrderFlow | None:
        orders = self.problem.book.orders
        return None if orders is None or self.sold is None else orders.flow(self.sold, self._mtm)

    def exposure(self) -> Exposure:
        """The book's model value and Greeks by its formula, as classical hedgers see them; else zeros."""
        state = self.state(latent=self.problem.has_smile)
        return self.problem.exposure(state, implied=True).like(state.price)

    def believing(self, belief: Problem, premium: float | None) -> "Scenario":
        """The same paths and true costs, for hedgers who go by the vol and cost of `belief`."""
        problem = replace(belief, ranges=belief.ranges._replace(hidden=True))
        vols = None
        if self.vols is not None and type(belief.market) is type(self.problem.market):
            vols = self.vols * (belief.market.vol / self.problem.market.vol)  # seen, but at the believed level
        return replace(
            self, problem=problem, vols=vols, given_premium=self.given_premium if premium is None else premium
        )

    def _leg_payments(self) -> list[tuple[int, Floats]]:
        return list(self.problem.book.leg_payments(self._mtm)) if self.problem.book.dated else []

    @cached_property
    def payments(self) -> dict[int, Floats]:
        """What the book pays at the end of each step on which it pays, discounted."""
        book, watched = self.problem.book, self.calendar.watched
        known = self.calendar.columns_of(watched)
        flows = [
            (int(np.searchsorted(known, date)) - 1, amount * (book.quantity / self.growth ** (date / watched.n_steps)))
            for date, amount in checked_payments(book.claim, self.taken, self.terms, watched).items()
        ]
        flows += self._leg_payments()
        if self._order_flow is not None:
            flows += enumerate(self._order_flow.payments)
        payments: dict[int, Floats] = {}
        for step, paid in flows:
            payments[step] = payments.get(step, 0.0) + paid
        return payments

    @property
    def payoff(self) -> Floats:
        """All that the book pays on each path, discounted."""
        total: Any = sum(self.payments.values())
        return total

    @property
    def premium_is_quoted(self) -> bool:
        """Whether a public volatility and the payoff's formula give the premium, with no need of the market."""
        return self.quotes is not None and self.problem.book.has_formula

    @cached_property
    def premium(self) -> Numbers:
        """Cash received at time 0: what was given, or else the market's price."""
        given = self.problem.book.premium if self.given_premium is None else self.given_premium
        return self.market_premium() if given is None else given

    def market_premium(self) -> Numbers:
        """By the quoted volatility, if there is one. Else it is the risk-neutral price, on each path's terms."""
        problem = self.problem
        if self.premium_is_quoted:
            return problem.exposure(self.state().at(slice(1))).value[0] / self.calendar.growth
        if problem.ranges.move_the_premium or problem.book.draws_terms:
            terms = mapped(lambda each: np.asarray(each, float), self.known_terms)
            return premium_by_path(problem, self.calendar, terms)
        return fair_price(problem).value

    def mispricing_factors(self) -> list[Floats]:
        """Where prices are not fair, what is known at the start that tells by how much; each is (n_paths,)."""
        return []

    def series(self) -> list[PriceSeries]:
        problem = self.problem
        series = [instrument.series(self._mtm) for instrument in problem.instruments]
        if problem.stock is not None:
            stock = series[problem.stock]
            series[problem.stock] = stock._replace(frictions=stock.frictions._replace(cost=self.terms.cost))
        return series

    @cached_property
    def ledger(self) -> Ledger:
        problem, calendar, series = self.problem, self.calendar, self.series()
        premium = np.broadcast_to(self.premium, self.n_paths)
        discounts = calendar.discounts.ravel().tolist() if self.rates is None else [*calendar.discounts_at(self.rates)]
        ledger = Ledger(series, premium, self.payments, discounts, problem.closing_cost, problem.turnover_weights)
        return ledger.converted(lambda values: np.asarray(values, self.prices.dtype))
