"""The one interface that rules, networks and the exact optimum all meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from agents.acting import by_date, in_cohorts, observing_rule, predicted
from agents.holdings import as_holdings, within_limits
from hedging_env.basics.arrays import Array, Floats, is_zero, namespace
from hedging_env.basics.display import short_repr
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import in_turn
from hedging_env.basics.state import State
from hedging_env.parts.ledger import Account, Ledger, Portfolio, TallyingPortfolio
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import path_size, replay, simulate
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.settings.reprs import outline
from hedging_env.stepping.observation import Observer

TRIAL_PATH_STEPS = 8000
"""Of the paths on which `predict` is held to the rule, once."""

Rule = Callable[..., Array]
"""(row of the state, holdings (n_instruments, n_paths), wealth in the horizon's money) -> new holdings.

The rule of a hedger that `sees_carried` also gets `Portfolio.carried`, the Greeks of the fresh options that it holds.
"""


def trade_through(
    rule: Rule, portfolio: Portfolio, growth: Array, sees_carried: bool, stop: int | None = None
) -> list[Array]:
    """Up to the step `stop`, or else the horizon. Returns each step's holdings as filled."""
    holdings, xp = [], namespace(portfolio.wealth)
    with in_turn(len(portfolio.wealth)):
        for step in range(portfolio.step, stop or portfolio.ledger.n_steps):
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
    holdings = trade_through(rule, portfolio, growth, sees_carried)
    return holdings, -portfolio.wealth


class Hedger(ABC):
    """Anything that chooses holdings: a classical rule, a trained model or the exact optimum.

    To write your own, subclass it and give `rule`. `hedging_lab.evaluate` then scores it like any model.
    """

    sees_latent_vol = False
    """Whether the hedger reads the market's latent volatility, whatever its features say."""
    sees_carried = False
    """Whether its rule takes a fourth argument; see `Rule`."""
    has_memory = False
    """Whether its rule remembers the steps before, and so must be asked for them in order."""
    is_markov = False
    """Whether its rule is one of ours in NumPy, and goes by each decision's own state alone."""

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
        path-dependent payoff's state. `state.strike`, `state.vol` and `state.cost` broadcast against them. With
        `underlyings`, the price is their level, and `state.underlyings` has each one's own state by name.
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
        trade_through(rule, portfolio := TallyingPortfolio(scenario.ledger), scenario.growth, self.sees_carried)
        return portfolio.account

    def holdings(self, prices: Any, vols: Any = None) -> Floats:
        """Return what it would hold along given prices.

        Args:
            prices: Market prices, (n_paths, n_steps + 1). A note, or a payoff with `watch_days`, takes every close:
                (n_paths, days + 1). With `underlyings` give a dictionary of such arrays by name, here and in `vols`.
            vols: The volatility known at each date, as a number or an array like `prices`. A hedger that observes the
                volatility needs it.

        Returns:
            The shares held from each of `settings.trade_days`, (n_paths, n_steps). With several instruments there is a
                last axis with an entry for each, in order.
        """
        held = checked_hedge(self, replay(self.problem, prices, vols))
        return held[:, 0].T if held.shape[1] == 1 else held.transpose(2, 0, 1)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats, Any]:
        """Act in `gym.make("FinalQuadHedge-v0", settings=hedger.settings)`, as a model of Stable-Baselines3 does.

        Args:
            observation: One observation, or a batch of them.
            state: What the last call returned. Only a hedger with memory needs it.
            episode_start: For each observation, whether its episode has just begun.
            deterministic: It has no effect.

        Returns:
            The action or the batch of actions, and the state for the next call.

        Raises:
            InputError: The hedger goes by more than the observation. The optimum needs `features=["wealth"]`, and
                under a stochastic volatility the classical rules need `features=["vol"]`.
        """
        if self._unobserved is not None:
            raise InputError(f"this hedger cannot act on the observation alone: {self._unobserved}")
        act = partial(in_cohorts, self._observer, self._act, episode_start) if self.has_memory else self._act
        return predicted(self._observer, act, observation, state)

    @cached_property
    def _observer(self) -> Observer:
        return Observer(self.problem)

    def _act(self, observations: Floats, memory: Any) -> tuple[Floats, Any]:
        """Our rules go by the time left. A user's may count the steps, so its state has a row for each."""
        holdings = np.zeros((len(self.problem.limits), len(observations)))
        for paths, state, row, position in by_date(self._observer, observations, every_date=is_custom(self)):
            holdings[:, paths] = checked_rule(self, state, self.problem)(row, *position[: 2 + self.sees_carried])
        return holdings, None

    @cached_property
    def _unobserved(self) -> str | None:
        """Any rule may read anything, so it is tried: along whole paths, and on their observations one at a time."""
        problem = self.problem
        more = "it goes by more, such as earlier prices or a chain's quotes; use its holdings(prices)"
        scenario = simulate(problem, max(TRIAL_PATH_STEPS // path_size(problem), 16), np.random.default_rng(0))
        expected, tolerance = checked_hedge(self, scenario), 1e-5 * np.array(problem.limits)[:, None]

        def is_the_same(rule: Rule, sees_carried: bool = True) -> bool:
            holdings = unroll(rule, scenario.ledger, scenario.growth, sees_carried)[0]
            return bool((abs(holdings - expected) <= tolerance).all())

        try:
            if is_the_same(observing_rule(self._observer, scenario.state(), self._act, float)):
                return None
        except NotImplementedError:  # it has only `hedge`
            return more
        rule = checked_rule(self, self.state_of(scenario), problem)
        needs = {
            "vol": self.sees_latent_vol and scenario.has_vols and not problem.observes_vol,
            "wealth": not problem.sees_wealth
            and not is_the_same(lambda row, held, wealth, *rest: rule(row, held, 0 * wealth, *rest), self.sees_carried),
        }
        if not (hidden := [name for name, is_needed in needs.items() if is_needed]):
            return more
        features = [*self.settings.to_json(brief=True)["features"], *hidden]
        return f"it goes by the {' and the '.join(hidden)}, so make it with features={features}"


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
