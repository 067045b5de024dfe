"""A frozen policy in worlds that are not the one it believes in."""

from collections.abc import Iterator, Mapping
from typing import TypedDict

import numpy as np

from agents.hedger import Hedger
from hedging_env.basics.errors import InputError
from hedging_env.basics.uncertainty import Uncertainty
from hedging_env.parts.markets.model import Stress
from hedging_env.paths.pricing import premium_of
from hedging_env.paths.sampling import batches
from hedging_env.settings import Settings
from hedging_lab.scoring.results import run_hedgers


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
    if problem.stock is None:
        return
    believed = problem.cost
    for cost in (0.0, believed / 2, 2 * believed, 5 * believed) if believed else (0.0005, 0.001, 0.002, 0.005):
        yield Stress("cost", f"cost {cost:.3g}", belief.with_stock_cost(cost))


def stress_grid(
    models: Mapping[str, Hedger], reference: Hedger, belief: Settings, n_paths: int, seed: int
) -> dict[str, list[Stressed]]:
    """Each model's MSHE over the `reference` hedger's in each world, both going by `belief`.

    The premium stays the believed one too, as it would for a desk that was wrong.
    """
    problem = belief.problem
    by_path = problem.book.premium is None and (problem.quote_range or problem.book.draws_terms)
    premium = None if by_path else premium_of(problem)
    grid: dict[str, list[Stressed]] = {name: [] for name in models}
    for kind, label, changes in _worlds(belief):
        try:
            world = belief.replace(**changes).problem
        except InputError:  # past the limit of a setting
            continue
        scenarios = (each.believing(problem, premium).in_float32() for each in batches(world, n_paths, "test", seed))
        outcomes = run_hedgers({**models, "": reference}, scenarios)[0]
        for name, cells in grid.items():
            ratio, low, high = Uncertainty().ratio(outcomes[name].errors, outcomes[""].errors)
            mshe = float(np.mean(outcomes[name].errors ** 2))
            cells.append({"kind": kind, "world": label, "mshe": mshe, "ratio": ratio, "low": low, "high": high})
    return grid
