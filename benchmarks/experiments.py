"""Experiments that a study file cannot hold: own payoffs, the plain Stable-Baselines3 call, and a picture."""

import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import agents
from benchmarks import problems
from benchmarks.pages import DOCS, publish, remembered
from benchmarks.studies import SEED_COLUMNS, SEEDS, gap
from benchmarks.timing import timed
from hedging_env import Settings
from hedging_env.basics.digits import with_error
from hedging_lab import evaluate
from hedging_lab.report import findings, plots

SPREAD = [{"payoff": "call", "strike": 95}, {"payoff": "call", "strike": 105, "quantity": -1}]

# Carbonneau (2020): three cells of Table 5, and then two from the notebook that he published with the paper.
CARBONNEAU = (14.8, 4.9, 4.2, 1.05, 0.34)


def call(prices: np.ndarray) -> np.ndarray:
    return np.maximum(prices[:, -1] - 100, 0)


def digital(prices: np.ndarray) -> np.ndarray:
    return (prices[:, -1] > 100) * 1.0


def call_spread(prices: np.ndarray) -> np.ndarray:
    return np.clip(prices[:, -1] - 95, 0, 10)


def plain_call(seed: int) -> agents.Hedger:
    model = agents.RLQH("MlpPolicy", gym.make("FinalQuadHedge-v0"), seed=seed).learn(100_000)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.zip"))
        return agents.load(Path(folder, "model.zip"))


def scored(make: Callable[[], agents.Hedger], settings: Settings) -> list[float]:
    """MSHE, its standard error, and the processor's seconds, on the studies' test paths."""
    hedger, seconds = timed(make)
    squares = problems.errors_of(hedger, settings) ** 2
    return [squares.mean(), squares.std() / len(squares) ** 0.5, seconds]


def no_formula(arguments: Namespace) -> None:
    """Every hedger is scored with the formula's premium."""
    experiments = {
        "a call, cost 0.001": (Settings(), call, "optimum"),
        "a call, cost 0.01": (Settings(cost=0.01), call, "optimum"),
        "a digital": (Settings(payoff="digital"), digital, "DTSOC with the formula"),
        "a call spread": (Settings(legs=SPREAD), call_spread, "DTSOC with the formula"),
        "the plain Stable-Baselines3 call": (Settings(), None, "optimum"),
    }
    rows = []
    for label, (known, payoff, against) in experiments.items():
        reference = partial(agents.Optimum if against == "optimum" else agents.train, known)
        least, error, _ = remembered(arguments.out, f"{label} reference", partial(scored, reference, known))
        runs = []
        for seed in SEEDS:
            own = partial(agents.train, known.replace(payoff=payoff or "call", legs=()), "rl-qh", seed=seed)
            make = own if payoff else partial(plain_call, seed)
            runs.append(remembered(arguments.out, f"{label} {seed}", partial(scored, make, known)))
        gaps, seconds = [gap(mshe / least) for mshe, _, _ in runs], np.median(runs, axis=0)[2]
        rows.append([label, against, with_error(least, error), *gaps, f"{seconds:.0f}"])
    publish("simulated.md", "no-formula", ["problem", "reference", "its MSHE", *SEED_COLUMNS, "seconds"], rows)


def _root_objective(settings: Settings, seed: int) -> list[float]:
    """In the money of the horizon, with its standard error."""
    hedger = agents.train(settings, seed=seed)
    errors = problems.errors_of(hedger) * hedger.problem.calendar.growth
    squares = (errors if hedger.problem.objective.is_mshe else errors.clip(0)) ** 2
    root = squares.mean() ** 0.5
    return [root, squares.std() / len(squares) ** 0.5 / (2 * root)]


def carbonneau(arguments: Namespace) -> None:
    cells = problems.LOOKBACKS | {
        "six options, yearly": problems.SIX_OPTIONS,
        "six options, for `downside`": problems.SIX_OPTIONS.replace(objective="downside"),
    }
    rows = []
    for (label, settings), published in zip(cells.items(), CARBONNEAU, strict=True):
        work = {f"lookback {label} {seed}": partial(_root_objective, settings, seed) for seed in SEEDS}
        roots, errors = np.transpose([remembered(arguments.out, *each) for each in work.items()])
        rows.append([label, published, *(f"{each:.2f}" for each in (*roots, errors.max()))])
    header = ["hedged with", "published", *SEED_COLUMNS, "standard error"]
    publish("published.md", "carbonneau", header, rows)


def picture(arguments: Namespace) -> None:
    """The README's picture: a figure of the report, at a cost where the band is wide enough to see."""
    result = evaluate({"DTSOC": agents.train(Settings(cost=0.005))}, paths=5000)
    figure = plots.policy("DTSOC", findings.gather(result)["subjects"]["DTSOC"]["policy"][1], result.models)
    figure.set_size_inches(6.4, 3.6)
    plots.save(figure, DOCS / "images" / "policy.png", dpi=110)


PARTS = {part.__name__: part for part in (no_formula, carbonneau, picture)}
