"""Built-in kinds as the plain functions that `MARKETS.get` and its fellows give, for users' programs to wrap."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.markets import Market, Paths
from hedging_env.parts.objectives import Objective
from hedging_env.parts.payoffs import Claim, Payoff


def _forward(settings: Any) -> Numbers:
    calendar = Calendar.of(settings)
    return settings.spot * np.exp(calendar.carry * calendar.years)


def as_market(kind: Any) -> Market:
    def simulate(settings: Any, n_paths: int, rng: np.random.Generator) -> Paths:
        market = kind.of(settings)
        return market.simulate(Calendar.of(settings), market.draw_terms(Terms.of(settings), n_paths, rng), n_paths, rng)

    def call_price(settings: Any, strike: Numbers) -> Numbers:
        return kind.of(settings).call_price(_forward(settings), strike, Calendar.of(settings).years, settings.vol)

    plain = kind.model_construct()
    return Market(
        simulate,
        plain.pricer and call_price,
        plain.smile and (lambda state, settings: kind.of(settings).implied_vol(state)),
        lambda settings: kind.of(settings).quoted_vol(settings.vol),
        plain.latent_vol is not None,
    )


def _hints(claim: Claim, state: State, calendar: Calendar) -> Any:
    """Network inputs belong to the policies, which this package may not import at the start."""
    return import_module("agents.policies.payoff_inputs").payoff_inputs(claim, state, calendar)


Claim.hints = _hints  # type: ignore[attr-defined]  # `RLQH.save` pickled functions that call it


def as_payoff(kind: Any) -> Payoff:
    def amount(prices: Floats, settings: Any) -> Floats:
        return kind.of(settings).amount(prices, Terms.of(settings), Calendar.of(settings))

    def replicate(call: Callable[[Numbers], Numbers], settings: Any) -> Numbers:
        return kind.of(settings).replicate(call, _forward(settings), Terms.of(settings), Calendar.of(settings))

    def method(name: str) -> Callable[[Any, Any], Any]:
        return lambda first, settings: getattr(kind.of(settings), name)(first, Calendar.of(settings))

    plain = kind.model_construct()
    return Payoff(
        amount,
        european=plain.european,
        running=plain.path_state and method("running"),
        greeks=plain.formula and method("greeks"),
        hints=method("hints") if plain.path_state and not plain.facts else None,
        replicate=plain.replication and replicate,
        degree=plain.degree,
    )


def as_objective(kind: Any) -> Objective:
    return Objective(lambda errors, settings: kind.of(settings)(errors), monetary=kind.monetary)
