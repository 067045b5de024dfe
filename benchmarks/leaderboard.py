"""The leaderboard: each agent's gap to the reference, against its steps and its seconds.

    python -m benchmarks.leaderboard [ROW ...] [--tune] [--out results]

It trains the rows that are named, or else all, and keeps the others as they are in docs/results/tables.
`--tune` searches for the peers' settings again. Finished runs in the results folder are reused.
"""

import argparse
import json
import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import permutations, product
from pathlib import Path
from typing import Any

import pandas as pd

import agents
from agents.policies.threads import one_torch_thread
from benchmarks import leaderboard_page, peers
from benchmarks.pages import RESULTS, remembered
from benchmarks.problems import TEST_SEED, errors_of
from benchmarks.studies import SEEDS
from benchmarks.timing import timed
from hedging_env import Settings
from hedging_env.basics.files import write_text
from hedging_env.basics.parallel import on_threads
from hedging_env.basics.uncertainty import Uncertainty
from hedging_lab import Evaluation, evaluate

PROBLEMS = {
    "the default": Settings(features=["wealth"]),
    "cost 0.01": Settings(cost=0.01, features=["wealth"]),
    "SABR, volatility hidden": Settings(market="sabr", features=["wealth"]),
}
BUDGETS = (1 / 16, 1 / 4, 1.0)
"""Each is a run of its own, since learning rates decay over a run."""

TUNING_BUDGET, TUNING_SEED = 1 / 4, 100
RUNS, TRIALS = (RESULTS / "tables" / f"{name}.csv" for name in ("leaderboard", "leaderboard-tuning"))


def ours(settings: Settings, seed: int, budget: float, algo: str, updates: int, **recipe: Any) -> tuple[Any, int]:
    model = agents.train(settings, algo, seed=seed, updates=round(budget * updates), **recipe)
    used = model.manifest.recipe
    if algo == "dtsoc":
        return model, used["updates"] * used["batch_size"] * settings.n_steps
    return model, used["n_envs"] * (-(-used["updates"] // used["updates_per_step"]) + settings.n_steps)


def peer(settings: Settings, seed: int, budget: float, algorithm: str) -> tuple[Any, int]:
    problem = next(label for label, each in PROBLEMS.items() if each == settings)
    model = peers.trained(algorithm, settings, seed, budget, best_trials()[problem, algorithm])
    return model, model.num_timesteps


ROWS: dict[str, Callable[[Settings, int, float], tuple[Any, int]]] = {
    "DTSOC": partial(ours, algo="dtsoc", updates=240),
    "RL-QH": partial(ours, algo="rl-qh", updates=2400),
    "RL-QH, no band": partial(ours, algo="rl-qh", updates=4800, guided=False),
    **{algorithm: partial(peer, algorithm=algorithm) for algorithm in peers.GRIDS},
}
"""To add a row, give `train(settings, seed, budget)`. It returns anything that `evaluate` scores, and the steps of the
environment that it trained on. The budget is a share of its full run."""


@cache
def rules_on(problem: str) -> Evaluation:
    return evaluate(settings=PROBLEMS[problem], seed=TEST_SEED)


def _scores(problem: str, errors: Any) -> dict[str, Any]:
    rules = rules_on(problem)
    reference = "optimum" if rules.optimum else rules.best_classical
    ratio, low, high = Uncertainty().ratio(errors, rules.outcomes[reference].errors)
    mshe, error = Uncertainty().mean_square(errors**2)
    return {"reference": reference, "mshe": mshe.value, "mshe_se": error, "ratio": ratio, "low": low, "high": high}


@cache
def _warm_up(row: str) -> None:
    """One-off imports are not timed."""
    ROWS[row](next(iter(PROBLEMS.values())), 0, 0.01)


def run(folder: Path, problem: str, row: str, seed: int, budget: float) -> dict[str, Any]:
    def work() -> dict[str, Any]:
        settings = PROBLEMS[problem]
        with one_torch_thread(), on_threads(1), warnings.catch_warnings(action="ignore"):
            _warm_up(row)
            (agent, steps), seconds = timed(ROWS[row], settings, seed, budget)
            hedger = agent if isinstance(agent, agents.Hedger) else agents.AgentHedger(agent, settings)
            return {"steps": steps, "seconds": seconds, **_scores(problem, errors_of(hedger, settings))}

    label = {"problem": problem, "row": row, "seed": seed, "budget": budget}
    return label | remembered(folder, f"leaderboard {problem} {row} {seed} {budget}", work)


def references(problem: str) -> list[dict[str, Any]]:
    rules = rules_on(problem)
    names = dict.fromkeys(name for name in ("optimum", rules.best_classical, "delta") if name in rules.outcomes)
    return [{"problem": problem, "row": name, **_scores(problem, rules.outcomes[name].errors)} for name in names]


def tuned(folder: Path, algorithm: str) -> list[dict[str, Any]]:
    """Every trial. The search on each other problem starts from the default one's best."""
    trials: dict[tuple[str, str], float] = {}

    def score(problem: str, chosen: dict[str, Any]) -> float:
        def work() -> float:
            with one_torch_thread(), on_threads(1):
                agent = peers.trained(algorithm, PROBLEMS[problem], TUNING_SEED, TUNING_BUDGET, chosen)
                return peers.validation_mshe(PROBLEMS[problem], TUNING_SEED + 1)(agent)

        key = problem, json.dumps(chosen, sort_keys=True)
        trials[key] = remembered(folder, f"trial {algorithm} {problem} {list(json.loads(key[1]).values())}", work)
        return trials[key]

    default, *others = PROBLEMS
    start = peers.searched(algorithm, peers.STARTS[algorithm], partial(score, default))
    best = {default: start} | {each: peers.searched(algorithm, start, partial(score, each)) for each in others}
    for problem, other in permutations(PROBLEMS, 2):  # a search can stop short, where another did not
        score(problem, best[other] | {name: best[problem][name] for name in ("mean_weight", "gamma")})
    return [
        {"problem": problem, "row": algorithm, "settings": chosen, "validation_mshe": mshe}
        for (problem, chosen), mshe in trials.items()
    ]


def best_trials() -> dict[tuple[str, str], dict[str, Any]]:
    trials = pd.read_csv(TRIALS)
    best = trials.loc[trials.groupby(["problem", "row"], sort=False)["validation_mshe"].idxmin()]
    return {(each.problem, each.row): json.loads(each.settings) for each in best.itertuples()}


def _write(path: Path, table: pd.DataFrame) -> None:
    write_text(path, table.to_csv(index=False, float_format="%.6g"))


def leaderboard(arguments: argparse.Namespace) -> None:
    rows = getattr(arguments, "rows", None) or list(ROWS)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        if getattr(arguments, "tune", False):
            searches = pool.map(partial(tuned, arguments.out), peers.GRIDS)
            _write(TRIALS, pd.DataFrame([trial for trials in searches for trial in trials]))
        jobs = zip(*product(PROBLEMS, rows, SEEDS, BUDGETS), strict=True)
        new = pd.DataFrame([*pool.map(partial(run, arguments.out), *jobs)])
        new = pd.concat([new, *map(pd.DataFrame, pool.map(references, PROBLEMS))])
    old = pd.read_csv(RUNS) if RUNS.exists() else new
    runs = pd.concat([old[old["row"].isin(ROWS.keys() - rows)], new], ignore_index=True)
    _write(RUNS, runs.astype({"seed": "Int64", "steps": "Int64"}))
    leaderboard_page.publish_all(runs, list(ROWS), best_trials())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(map(repr, ROWS)))
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("results"))
    given = parser.parse_args()
    for unknown in set(given.rows) - ROWS.keys():
        parser.error(f"there is no row {unknown!r}; add it to ROWS")
    given.out.mkdir(exist_ok=True)
    leaderboard(given)
