"""The observation vector: the state scaled to order 1, and back."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from hedging_env.basics.arrays import Array, namespace
from hedging_env.basics.errors import InputError
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.payoffs.european import Legs
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem

OBSERVATION_BOUND = 1e9
"""Stands for "unbounded": Gymnasium's checker warns about infinite bounds."""

CARRIED = ("carried_delta", "carried_gamma", "carried_vega")
ORDERS = ("orders_value", "orders_delta", "orders_gamma", "orders_vega")


class PortfolioState(NamedTuple):
    """What trading has changed: holdings by instrument, wealth in the horizon's money, and `Portfolio.carried`."""

    held: Array
    wealth: Array
    carried: Array = None


class Observer:
    """Names and scales the columns of a problem's observation."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        book, calendar, strike = problem.book, problem.longest, problem.unit_price
        self.vol = problem.quoted_vol
        self.total_vol = self.vol * calendar.years**0.5
        size = book.size if book.single_expiry else problem.gross(strike * self.total_vol)
        degree = 1 if isinstance(book.claim, Legs) or book.note or book.claim.degree is None else book.claim.degree
        self.cash = size * (strike * self.total_vol) ** degree
        """The unit of the wealth column."""
        self._units = Exposure(self.cash, size, size / (strike * self.total_vol), self.cash / self.vol)
        holdings = {k: f"{each.prefix}holding" for k, each in enumerate(problem.instruments) if not each.fresh}
        optional = {
            "running": book.claim.path_state is not None,
            "strike": problem.strike_varies,
            "sign": book.draws_terms,
            "cost": problem.cost_varies,
            "vol": problem.vol_varies and not problem.by_underlying,
            "wealth": problem.sees_wealth,
            **dict.fromkeys(ORDERS, book.orders is not None),
            **dict.fromkeys(CARRIED, problem.has_fresh),
        }
        shown = [name for name, is_shown in optional.items() if is_shown]
        self.underlyings = {name: Observer(part) for name, part in problem.by_underlying.items()}
        """Of each one's own problem."""
        self._own = {
            f"{name}_{column}": (name, column)
            for column in ("price", "vol")
            for name, own in self.underlyings.items()
            if column in own.names
        }
        self.names: list[str] = ["time", "price", *holdings.values(), *self._own, *shown, *problem.extras]
        for name in (each for each in problem.extras if self.names.count(each) > 1):
            raise InputError(f"a feature is named {name!r}, which is a column of this observation already; rename it")
        self._holdings = [(k, self.names.index(name), problem.limits[k]) for k, name in holdings.items()]
        self._wealth = self.names.index("wealth") if problem.sees_wealth else None
        self._carried = self.names.index(CARRIED[0]) if problem.has_fresh else None

    @property
    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """Those of one episode's observations and actions."""
        observations = Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (len(self.names),), np.float32)
        return observations, Box(-1.0, 1.0, (len(self.problem.limits),), np.float32)

    def market_columns(self, state: State) -> dict[str, Array]:
        """The columns that trading does not change."""
        problem = self.problem
        columns = {
            "time": 1 - state.time_left / problem.longest.years,
            "price": problem.moneyness(state.price, state.strike) / self.total_vol,
            **state.extras,
        }
        own = {name: each.market_columns(state.underlyings[name]) for name, each in self.underlyings.items()}
        columns |= {whole: own[name][column] for whole, (name, column) in self._own.items()}
        if "running" in self.names:
            columns["running"] = (state.running / state.strike - 1) / self.total_vol
        if "strike" in self.names:
            columns["strike"] = (state.strike / problem.strike - 1) / self.total_vol
        if "sign" in self.names:
            columns["sign"] = state.sign
        if problem.ranges.cost and "cost" in self.names:
            columns["cost"] = state.cost / problem.ranges.cost[1]
        if "vol" in self.names:
            columns["vol"] = state.vol / self.vol
        if state.orders is not None:
            columns |= {name: part / unit for name, part, unit in zip(ORDERS, state.orders, self._units, strict=True)}
        return columns

    def write_position(self, columns: Any, held: Array, wealth: Array, carried: Array = None) -> None:
        """Fill in the other columns. `columns` is indexed by column first."""
        for instrument, column, limit in self._holdings:
            columns[column] = held[instrument] / limit
        if self._wealth is not None:
            columns[self._wealth] = wealth / self.cash
        if self._carried is not None:
            for offset, unit in enumerate(self._units[1:]):
                columns[self._carried + offset] = carried[offset] / unit

    def _state(self, column: dict[str, Array]) -> State:
        problem, terms, xp = self.problem, self.problem.terms, namespace(column["time"])
        strike = terms.strike * (1 + self.total_vol * column.get("strike", 0.0))
        orders = None
        if problem.book.orders is not None:
            orders = Exposure(*(column[name] * unit for name, unit in zip(ORDERS, self._units, strict=True)))
        cost = column["cost"] * problem.ranges.cost[1] if problem.ranges.cost and "cost" in column else terms.cost
        state = State.of(
            problem.calendar,
            Terms(column.get("vol", 1.0) * self.vol, cost, strike, column.get("sign", 1)),
            time_left=(1 - column["time"]) * problem.longest.years,
            price=strike * xp.exp(column["price"] * self.total_vol),
            running=strike * (1 + self.total_vol * column["running"]) if "running" in column else None,
            extras={name: column[name] for name in problem.extras},
            orders=orders,
        )
        if not isinstance(problem, JointProblem):
            return state
        own = {name: {"time": column["time"]} for name in self.underlyings}
        for whole, (name, its_name) in self._own.items():
            own[name][its_name] = column[whole]
        return problem.with_underlyings(state, {name: self.underlyings[name]._state(own[name]) for name in own})

    def decode(self, observations: Any) -> tuple[State, PortfolioState]:
        """What lies behind observations (n, k), an array or a tensor."""
        problem, xp = self.problem, namespace(observations)
        column = {name: observations[:, place] for place, name in enumerate(self.names)}
        held = [nothing := 0 * abs(column["time"])] * len(problem.limits)
        for instrument, place, limit in self._holdings:
            held[instrument] = observations[:, place] * limit
        carried = None
        if problem.has_fresh:
            carried = xp.stack([column[name] * unit for name, unit in zip(CARRIED, self._units[1:], strict=True)])
        return self._state(column), PortfolioState(xp.stack(held), column.get("wealth", nothing) * self.cash, carried)
