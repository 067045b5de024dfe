"""Fitting a policy's form to a problem: the scale of each holding, and whether it needs a valuer."""

from typing import TypedDict

import numpy as np

from agents.policies.guide import starting_ratios
from agents.rules.greek_hedges import typical_holding
from agents.rules.hedge_ratios import units_for
from hedging_env.basics.errors import InputError
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import batches
from hedging_env.paths.scenario import Scenario

VALUER_WIDTHS, GATE_WIDTHS = (48, 48, 48), (16, 16)
SAMPLE_PATHS = 8192

MATERIAL_DRIFT = 0.1
"""The squared Sharpe ratio of the whole horizon, below which the network finds the response by itself."""


class Scales(TypedDict):
    """Fields of an `Architecture`: the hedge's size in shares, each derivative's, and two networks' widths."""

    size: float
    sizes: tuple[float, ...]
    valuer: tuple[int, ...] | None
    gate: tuple[int, ...] | None


def sample_of(problem: Problem) -> Scenario:
    return next(batches(problem, SAMPLE_PATHS if not problem.book.convex else 1024, "train", 0)).in_float32()


def hedge_size(scenario: Scenario) -> float:
    """In shares: the payoff's spread over that of one at-the-money call. It is 0 if the payoff never varies."""
    book, spot = scenario.problem.book, scenario.problem.market.spot
    if book.convex:
        return abs(book.quantity)
    if scenario.payoff.std() <= 1e-9 * spot * abs(book.quantity):
        return 0.0
    # Over many years the price's spread is far wider than that of a bounded payoff, and its logarithm's is not.
    moves = spot * np.log(scenario.prices[-1] / scenario.prices[-1].mean())
    return float(scenario.payoff.std() / max(np.maximum(moves, 0).std(), 1e-6 * spot))


def feedback_of(problem: Problem) -> float:
    """The variance-optimal hedge's response to wealth, where the drift is large enough for that to matter."""
    if problem.stock is None or not (problem.sees_wealth and problem.objective.is_mshe):
        return 0.0
    scenario = next(batches(problem, SAMPLE_PATHS, "train", 0))
    prices, calendar = scenario.prices, scenario.calendar
    returns = prices[1:] / prices[:-1] * np.exp(-calendar.carry * calendar.dt) - 1
    feedback = float(returns.mean() / np.mean(returns**2))
    return feedback if feedback * returns.mean() * calendar.n_steps > MATERIAL_DRIFT else 0.0


def scales_of(problem: Problem, learn_value: bool = False) -> Scales:
    """With `learn_value` there is a valuer even where there is a formula."""
    scenario = sample_of(problem)
    size, sizes = hedge_size(scenario), []
    if not size:
        raise InputError(
            "the payoff is the same on every path tried, so there is nothing to hedge; "
            f"check strike and barrier against spot={problem.market.spot:g}"
        )
    if problem.derivatives:
        state = scenario.state()
        book, all_ratios = problem.exposure(state), starting_ratios(problem, state, problem.instrument_exposures(state))
        for k, ratios in zip(problem.derivatives, all_ratios, strict=True):
            instrument = problem.instruments[k]
            typical = size * instrument.per_option(problem.calendar, problem.market)
            if problem.book.has_formula:
                typical = max(typical_holding(units_for(ratios, book), instrument.fresh), 0.02 * typical)
            sizes.append(min(typical, instrument.frictions.limit))
    valuer = VALUER_WIDTHS if learn_value or not problem.book.has_formula else None
    gate = None if learn_value or problem.book.has_formula else GATE_WIDTHS
    return {"size": size, "sizes": tuple(sizes), "valuer": valuer, "gate": gate}
