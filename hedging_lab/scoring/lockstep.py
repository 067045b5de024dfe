"""Our own hedgers on many paths at once: a few dates at a time, where anything is at stake, mostly in float32."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from agents.hedger import Hedger, Rule, is_custom, trade_through
from hedging_env.basics.arrays import LONG, Flags, Floats
from hedging_env.basics.state import State
from hedging_env.parts.ledger import DUST, Account, TallyingPortfolio
from hedging_env.parts.payoffs.formulas import ExactGreeks
from hedging_env.paths.scenario import Scenario

STRETCH = 2 * LONG
"""Decisions whose features are worked out together. The arrays of more would not stay in the processor's cache."""

FINE_ERROR, LEAST_PAYOFF = 2e-3, 0.01
"""Rounding would show in errors below this share of the payoff, which counts as at least that share of the notional."""


def is_ours(hedger: Hedger) -> bool:
    """Whether it can be run in this way, and on any thread."""
    return hedger.is_markov and not (is_custom(hedger) or hedger.problem.runs_custom_code)


def can_join(hedger: Hedger, scenario: Scenario) -> bool:
    """A user's code, and real windows, get the exact paths and all their dates."""
    return is_ours(hedger) and scenario.starts is None and not scenario.problem.runs_custom_code


def _n_at_stake(alive: Flags, portfolio: TallyingPortfolio, limits: Sequence[float]) -> int:
    """The paths up to the last on which something is owed or held."""
    at_stake = alive.copy()
    for held, limit in zip(portfolio.held, limits, strict=True):
        at_stake |= abs(held) > DUST * limit
    at_stake |= bool(portfolio.inventories)
    return int(np.flatnonzero(at_stake).max(initial=0)) + 1


def _on_the_first(rule: Rule, n_paths: int, first_step: int, step: int, held: Floats, *rest: Floats | None) -> Floats:
    """The `rule` of a stretch and of its first paths, as one of the whole scenario. On the others it holds nothing."""
    wanted = np.zeros_like(held)
    position = (None if each is None else each[..., :n_paths] for each in (held, *rest))
    wanted[:, :n_paths] = rule(step - first_step, *position)
    return wanted


def _accounts(hedgers: Mapping[str, Hedger], scenario: Scenario) -> dict[str, Account]:
    """All go through each stretch of dates before the next, so that they can share its Greeks."""
    problem, portfolios = scenario.problem, {name: TallyingPortfolio(scenario.ledger) for name in hedgers}
    alive = np.broadcast_to(problem.book.at_stake(scenario.state()), (scenario.n_steps, scenario.n_paths))
    stop = 0
    while (start := stop) < scenario.n_steps:
        width = max(int(alive[start].sum()), scenario.n_paths // 4, 1)  # a rule may still hold something on the rest
        stop = min(start + max(STRETCH // width, 1), scenario.n_steps)
        parts: dict[tuple[int, int], State] = {}
        for name, hedger in hedgers.items():
            state, n_paths = hedger.state_of(scenario), _n_at_stake(alive[start], portfolios[name], problem.limits)
            part = parts.setdefault((id(state), n_paths), state.at(slice(start, stop)).first(n_paths))
            rule = partial(_on_the_first, hedger.rule(part), n_paths, start)
            trade_through(rule, portfolios[name], scenario.growth, hedger.sees_carried, stop)
    return {name: each.account for name, each in portfolios.items()}


def _root_mean_square(values: Floats) -> float:
    return float(np.mean(np.square(values, dtype=float))) ** 0.5


def accounts_in_lockstep(hedgers: Mapping[str, Hedger], scenarios: Sequence[Scenario]) -> dict[str, Account]:
    """On the paths of scenarios of one calendar. A hedger whose errors are too fine for float32 is left out."""
    problem = scenarios[0].problem
    if not problem.book.has_formula or isinstance(problem.book.claim.formula, ExactGreeks):
        scenarios = [each.in_float32() for each in scenarios]  # Greeks by differences would lose too many digits
    scenario, order = Scenario.joined(scenarios).longest_first()
    places = np.argsort(order)
    scale = max(_root_mean_square(scenario.payoff), LEAST_PAYOFF * problem.book.size * problem.market.spot)
    return {
        name: account._replace(errors=account.errors[places])
        for name, account in _accounts(hedgers, scenario).items()
        if _root_mean_square(account.errors) > FINE_ERROR * scale
    }
