"""The scale of a problem's hedge, measured on a sample of its paths."""

import numpy as np

from hedging_env.basics.errors import InputError
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import batches
from hedging_env.paths.scenario import Scenario

SAMPLE_PATHS = 8192


def sample_of(problem: Problem) -> Scenario:
    return next(batches(problem, SAMPLE_PATHS if not problem.book.is_vanilla else 1024, "train", 0)).in_float32()


def hedge_size(scenario: Scenario) -> float:
    """In shares: the payoff's spread over that of one at-the-money call. It is 0 if the payoff never varies."""
    book, spot = scenario.problem.book, scenario.problem.market.spot
    if book.is_vanilla:
        return abs(book.quantity)
    if scenario.payoff.std() <= 1e-9 * spot * abs(book.quantity):
        return 0.0
    # Over many years the price's spread is far wider than that of a bounded payoff, and its logarithm's is not.
    moves = spot * scenario.problem.moneyness(scenario.prices[-1], scenario.prices[-1].mean())
    return float(scenario.payoff.std() / max(np.maximum(moves, 0).std(), 1e-6 * spot))


def checked_size(scenario: Scenario) -> float:
    if not (size := hedge_size(scenario)):
        raise InputError(
            "the payoff is the same on every path tried, so there is nothing to hedge; "
            f"check strike and barrier against spot={scenario.problem.market.spot:g}"
        )
    return size
