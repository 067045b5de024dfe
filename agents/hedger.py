"""The one interface that rules, networks and the exact optimum all meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from agents.holdings import as_holdings, within_limits
from hedging_env.basics.arrays import Array, Floats, is_zero, namespace
from hedging_env.basics.display import short_repr
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.parts.ledger import Account, Ledger, Portfolio, TallyingPortfolio
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import replay
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.settings.reprs import outline

Rule = Callable[..., Array]
"""(row of the state, holdings (n_instruments, n_paths), wealth in the horizon's money) -> new holdings.

The rule of a hedger that `sees_carried` also gets `Portfolio.carried`, the Greeks of the fresh options that it holds.
"""


def _trades(rule: Rule, portfolio: Portfolio, growth: Array, sees_carried: bool) -> list[Array]:
    holdings, xp = [], namespace(portfolio.wealth)
    for step in range(portfolio.ledger.n_steps):
        held = portfolio.held[0][None] if len(portfolio.held) == 1 else xp.stack(portfolio.held)
        wealth = portfolio.wealth if is_zero(growth - 1) else portfolio.wealth * growth
        portfolio.trade(rule(step, held, wealth, portfolio.carried) if sees_carried else rule(step, held, wealth))
        holdings.append(portfolio.filled)
    return holdings


def unroll(rule: Rule, ledger: Ledger, growth: Array, sees_carried: bool = True) -> tuple[list[Array], Array]:
    """Trade by `rule` up to the horizon. Returns each step's holdings as filled, and the errors.

    On tensors this is the paper's computational graph, and gradients flow through it.
    """
    portfolio = Portfolio(ledger)
    holdings = _trades(rule, portfolio, growth, sees_carried)
    return holdings, -portfolio.wealth


class Hedger(ABC):
    """Anything that chooses holdings: a classical rule, a trained model or the exact optimum.

    To write your own, subclass it and give `rule`. `hedging_lab.evaluate` then scores it like any model.
    """

    sees_latent_vol = False
    """Whether the hedger reads the market's latent volatility, whatever its features say."""
    sees_carried = False
    """Whether its rule takes a fourth argument; see `Rule`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def __repr__(self) -> str:
        return short_repr(f"{type(self).__name__}: {outline(self.settings.to_json(brief=True))}")

    @cached_property
    def problem(self) -> Problem:
        return self.settings.problem

    @abstractmethod
    def rule(self, state: State) -> Rule:
        """Return the function that trades on these states, whose arrays are (n_steps, n_paths).

        It is called as `rule(step, held, wealth)`, and returns the new holdings. Like `held`, they are
        (n_instruments, n_paths), and with one instrument (n_paths,) will do. They are held to the position limits.
        A step may use the state's rows up to its own, and `hedging_lab.evaluate` refuses a rule that uses later ones.

        `state.price` is the stock's price, `state.time_left` the years to the horizon, and `state.running` a
        path-dependent payoff's state. `state.strike`, `state.vol` and `state.cost` broadcast against them.
        """

    def state_of(self, scenario: Scenario) -> State:
        """What this hedger knows along a scenario's paths."""
        return scenario.state(self.problem, latent=self.sees_latent_vol)

    def hedge(self, scenario: Scenario) -> Floats:
        """Holdings (n_steps, n_instruments, n_paths) along a scenario's paths."""
        rule = checked_rule(self, self.state_of(scenario), scenario.problem)
        return np.array(unroll(rule, scenario.ledger, scenario.growth, self.sees_carried)[0])

    def account(self, scenario: Scenario) -> Account:
        """Errors, costs and turnover on a scenario's paths."""
        if type(self).hedge is not Hedger.hedge:  # its holdings may not be those of its rule
            return scenario.ledger.settle(checked_hedge(self, scenario))
        rule = checked_rule(self, self.state_of(scenario), scenario.problem)
        _trades(rule, portfolio := TallyingPortfolio(scenario.ledger), scenario.growth, self.sees_carried)
        return portfolio.account

    def holdings(self, prices: Any, vols: Any = None) -> Floats:
        """Return what it would hold along given prices.

        Args:
            prices: Market prices, (n_paths, n_steps + 1).
            vols: The volatility known at each date, as a number or an array like `prices`. A hedger that observes the
                volatility needs it.

        Returns:
            The shares held over each step, (n_paths, n_steps). With several instruments there is a last axis with an
                entry for each, in order.
        """
        held = checked_hedge(self, replay(self.problem, prices, vols))
        return held[:, 0].T if held.shape[1] == 1 else held.transpose(2, 0, 1)


def is_custom(hedger: Hedger) -> bool:
    """Whether its class is a user's."""
    return not type(hedger).__module__.startswith("agents.")


def checked_rule(hedger: Hedger, state: State, problem: Problem) -> Rule:
    """`hedger.rule(state)`. A user's gets copies, which it may change, and its holdings are checked and limited."""
    if not is_custom(hedger):
        return hedger.rule(state)
    rule = hedger.rule(state.converted(np.copy))

    def checked(step: int, held: Floats, *rest: Floats | None) -> Floats:
        wanted = rule(step, held.copy(), *(None if each is None else each.copy() for each in rest))
        return within_limits(as_holdings(wanted, *held.shape), problem)

    return checked


def checked_hedge(hedger: Hedger, scenario: Scenario) -> Floats:
    """`hedger.hedge(scenario)`, checked in the same way if a user has overridden it."""
    holdings, problem = hedger.hedge(scenario), scenario.problem
    if not is_custom(hedger) or type(hedger).hedge is Hedger.hedge:
        return holdings
    if len(holdings) != scenario.n_steps:
        raise InputError(
            f"its hedge returned {len(holdings)} rows; it must return one for each of {scenario.n_steps} steps"
        )
    by_step = [as_holdings(each, len(problem.limits), scenario.n_paths) for each in holdings]
    return within_limits(np.array(by_step), problem)
