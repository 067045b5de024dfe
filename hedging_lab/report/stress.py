"""A frozen policy in worlds that are not the one it believes in."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from agents.hedger import Hedger
from hedging_env.errors import InputError
from hedging_env.pricing import fair_premium
from hedging_env.sampling import batches
from hedging_env.settings import Settings
from hedging_lab.evaluation import run_hedgers
from hedging_lab.metrics import Uncertainty

PARAMETRIC = ("bs", "sabr", "heston", "merton", "rough-bergomi")


def _worlds(belief: Settings) -> Iterator[tuple[str, str, dict[str, Any]]]:
    if belief.market in PARAMETRIC:
        for vol in belief.vol * np.array([0.5, 0.75, 1.25, 1.5]):
            yield "volatility", f"vol {vol:.3g}", {"vol": float(vol)}
    if belief.market in (*PARAMETRIC, "history"):
        for drift in belief.drift + np.array([-0.5, -0.2, 0.2, 0.5]):
            yield "drift", f"drift {drift:.3g}", {"drift": float(drift)}
    for cost in belief.cost * np.array([0, 0.5, 2, 5]) if belief.cost else (0.0005, 0.001, 0.002, 0.005):
        yield "cost", f"cost {cost:.3g}", {"cost": float(cost)}
    if belief.market == "bs":
        for rho in dict.fromkeys((belief.rho, -belief.rho)):
            yield "market", f"SABR, rho {rho:g}", {"market": "sabr", "rho": rho}


def stress_grid(
    models: Mapping[str, Hedger], reference: Hedger, belief: Settings, n_paths: int, seed: int
) -> dict[str, list[dict[str, Any]]]:
    """Each model's MSHE over the `reference` hedger's in each world, both going by `belief`.

    The premium stays the believed one too, as it would for a desk that was wrong.
    """
    premium = fair_premium(belief) if belief.premium is None else belief.premium
    grid: dict[str, list[dict[str, Any]]] = {name: [] for name in models}
    for kind, label, changes in _worlds(belief):
        try:
            world = belief.replace(**changes)
        except InputError:  # past the limit of a setting
            continue
        scenarios = (each.believing(belief, premium) for each in batches(world, n_paths, "test", seed))
        outcomes = run_hedgers({**models, "": reference}, scenarios)[0]
        for name, cells in grid.items():
            ratio = Uncertainty().ratio(outcomes[name].errors, outcomes[""].errors)
            mshe = float(np.mean(outcomes[name].errors ** 2))
            cells.append(
                {"kind": kind, "world": label, "mshe": mshe, "ratio": ratio.value, "low": ratio.low, "high": ratio.high}
            )
    return grid
