"""A frozen policy in worlds that are not the one it believes in."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from operator import add, mul
from typing import TypedDict

import numpy as np

from agents.hedger import Hedger
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import in_order
from hedging_env.basics.uncertainty import Uncertainty
from hedging_env.parts.markets.model import Stress
from hedging_env.parts.problem import Problem
from hedging_env.paths.pricing import premium_of
from hedging_env.paths.sampling import full_batches
from hedging_env.settings import Settings
from hedging_lab.scoring.metrics import Outcome
from hedging_lab.scoring.outcomes import run_hedgers


class Stressed(TypedDict):
    """A model in one world: its MSHE, and the ratio to the reference's with its 95% interval."""

    kind: str
    world: str
    mshe: float
    ratio: float
    low: float
    high: float


def _worlds(belief: Settings) -> Iterator[Stress]:
    problem = belief.problem
    yield from problem.market.stresses()
    if belief.underlyings is not None:
        for factor in (0.5, 0.75, 1.25, 1.5):
            yield Stress(
                "volatility", f"vols times {factor:g}", belief.for_all_underlyings("vol", partial(mul, factor))
            )
        for shift in (-0.2, 0.2):
            yield Stress("drift", f"drifts {shift:+g}", belief.for_all_underlyings("drift", partial(add, shift)))
    if problem.stock is None:
        return
    believed = problem.cost
    for cost in (0.0, believed / 2, 2 * believed, 5 * believed) if believed else (0.0005, 0.001, 0.002, 0.005):
        yield Stress("cost", f"cost {cost:.3g}", belief.with_stock_cost(cost))


def outcomes_in(
    world: Problem, hedgers: Mapping[str, Hedger], belief: Problem, n_paths: int, seed: int
) -> dict[str, Outcome]:
    """The hedgers go by `belief`. The premium stays the believed one too, as it would for a desk that was wrong."""
    by_path = belief.book.premium is None and (belief.quote_range or belief.book.draws_terms)
    premium = None if by_path else premium_of(belief)
    scenarios = (each.believing(belief, premium).in_float32() for each in full_batches(world, n_paths, "test", seed))
    return run_hedgers(hedgers, scenarios)[0]


def stress_grid(
    models: Mapping[str, Hedger], reference: Hedger, belief: Settings, n_paths: int, seed: int
) -> dict[str, list[Stressed]]:
    """Each model's MSHE over the `reference` hedger's in each world, both going by `belief`."""
    problem = belief.problem
    grid: dict[str, list[Stressed]] = {name: [] for name in models}
    worlds: list[tuple[str, str, Problem]] = []
    for kind, label, changes in _worlds(belief):
        with suppress(InputError):  # past the limit of a setting
            worlds.append((kind, label, belief.replace(**changes).problem))
    found = in_order(lambda each: outcomes_in(each[2], {**models, "": reference}, problem, n_paths, seed), worlds)
    for (kind, label, _), outcomes in zip(worlds, found, strict=True):
        for name, cells in grid.items():
            ratio, low, high = Uncertainty().ratio(outcomes[name].errors, outcomes[""].errors)
            mshe = float(np.mean(outcomes[name].errors ** 2))
            cells.append({"kind": kind, "world": label, "mshe": mshe, "ratio": ratio, "low": low, "high": high})
    return grid
