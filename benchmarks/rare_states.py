"""The docs' table of an autocallable's hedge after a knock-in, against a grid's."""

import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import agents
from benchmarks.note_grid import NoteGrid
from benchmarks.pages import publish, remembered
from benchmarks.problems import TEST_SEED
from benchmarks.studies import SEEDS, gap, labelled
from hedging_env import Settings
from hedging_env.paths.sampling import full_batches

MARKET = {"vol": 0.18, "rate": 0.05, "drift": 0.05, "dividend_yield": 0.015, "cost": 0.0, "position_limit": 3}
NOTE = Settings(payoff="autocallable", days=240, period_days=60, rebalance_days=5, barrier=70, **MARKET)
RECIPES: dict[str, dict[str, Any]] = {
    "DTSOC": {},
    "DTSOC without wealth": {"wealth": False},
    "RL-QH": {"algo": "rl-qh"},
}
STATES = ((65.0, 65.0, 200), (95.0, 68.0, 65))
"""The price, the lowest price so far, and the days left."""

N_PATHS = 200_000


def _measured(recipe: dict[str, Any], seed: int) -> list[float]:
    """The MSHE over the grid's and its standard error, the gap after a knock-in, and the hedge in each of `STATES`."""
    with warnings.catch_warnings(action="ignore"):
        model, grid = agents.train(NOTE, seed=seed, **recipe), NoteGrid(NOTE)
    squares, gaps = [], []
    for scenario in full_batches(NOTE.problem, N_PATHS, "test", TEST_SEED):
        state, own, best = scenario.state(), model.hedge(scenario), grid.hedge(scenario)
        squares.append([scenario.ledger.settle(each).errors ** 2 for each in (own, best)])
        gaps.append((own - best)[:, 0][(state.running <= NOTE.barrier) & (state.extras["called"] == 0)])
    of_model, of_grid = np.hstack(squares)
    ratio = of_model.mean() / of_grid.mean()
    error = np.std(of_model - ratio * of_grid) / of_grid.mean() / N_PATHS**0.5
    hedges = []
    for price, low, days in STATES:
        given = {"price": price, "running": low, "days_left": days, "strike": NOTE.strike, "holding": 1.0}
        hedges.append(agents.advise(model, wealth=price - NOTE.strike, **given)["target_holding"])
    return [ratio, error, np.mean(np.concatenate(gaps) ** 2) ** 0.5, *hedges]


def rare_states(arguments: Namespace) -> None:
    grid, rows = NoteGrid(NOTE), []
    for label, recipe in RECIPES.items():
        runs = (remembered(arguments.out, f"rare {label} {seed}", partial(_measured, recipe, seed)) for seed in SEEDS)
        cells = [
            [str(seed), f"{gap(ratio)} ± {error:.1%}", f"{rms:.3f}", *(f"{each:.2f}" for each in hedges)]
            for seed, (ratio, error, rms, *hedges) in zip(SEEDS, runs, strict=True)
        ]
        rows += labelled(label, cells)
    steps = (round((NOTE.days - days) / NOTE.rebalance_days) for _, _, days in STATES)
    exact = (
        grid.delta(step, np.array(price), np.array(low)) for step, (price, low, _) in zip(steps, STATES, strict=True)
    )
    rows.append(["the grid", "", "", "", *(f"{each:.2f}" for each in exact)])
    states = (f"shares at {price:g}, low {low:g}, {days} days left" for price, low, days in STATES)
    header = ["hedger", "seed", "MSHE above the grid's", "gap after a knock-in, shares", *states]
    publish("term-sheet.md", "rare states", header, rows)
