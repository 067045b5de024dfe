"""The docs' tables of several underlyings, on simulated paths."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents import Hedger
from benchmarks import joint_problems, timing
from benchmarks.joint_optimum import JointOptimum
from benchmarks.joint_problems import EXACT, GNOATTO, NOTE_ON_THREE, NOTE_ON_TWO, NOTE_ON_TWO_LEAST, Bachelier
from benchmarks.pages import publish, remembered
from benchmarks.problems import TEST_SEED
from benchmarks.studies import LEARNERS, SEED_COLUMNS, SEEDS, gap, labelled
from hedging_env import Settings
from hedging_env.basics.arrays import Floats
from hedging_env.basics.digits import with_error
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import full_batches, simulate, stream
from hedging_lab.scoring.outcomes import run_hedgers

PAGE, N_PATHS = "underlyings.md", 100_000
SIZES = (5, 10, 20, 50)
LOWER_RATE = 0.005


def trained(settings: Settings, algo: str = "dtsoc", **recipe: Any) -> tuple[dict[str, Hedger], int]:
    """A model for each seed, and the most seconds that one took. The first also finds the premium."""
    runs = (timing.timed(agents.train, settings, algo, seed=seed, **recipe) for seed in SEEDS)
    models, seconds = zip(*runs, strict=True)
    return dict(zip(SEED_COLUMNS, models, strict=True)), round(max(seconds))


def _errors(hedgers: dict[str, Hedger], settings: Settings, n_paths: int = N_PATHS) -> dict[str, Floats]:
    outcomes = run_hedgers(hedgers, full_batches(settings.problem, n_paths, "test", TEST_SEED))[0]
    return {name: each.errors for name, each in outcomes.items()}


def _mean(values: Floats) -> tuple[float, float]:
    return values.mean(), values.std() / len(values) ** 0.5


def _ratio(own: Floats, other: Floats) -> tuple[float, float]:
    """Of two means on the same paths, with its standard error."""
    ratio = own.mean() / other.mean()
    return ratio, np.std(own - ratio * other) / other.mean() / len(own) ** 0.5


def _once(folder: Path, work: Callable[..., Any], *arguments: Any) -> Any:
    return remembered(folder, " ".join(map(str, (work.__name__, *arguments))), partial(work, *arguments))


def _against_the_optimum(name: str, algo: str) -> dict[str, Any]:
    settings, formula = EXACT[name]
    models, seconds = trained(settings, algo)
    rules = agents.classical_hedgers(settings) if algo == "dtsoc" else {}
    errors = _errors(models | rules | {"optimum": JointOptimum(settings, formula)}, settings)
    ratios = {each: _ratio(own**2, errors["optimum"] ** 2) for each, own in errors.items()}
    return {"ratios": ratios, "least": _mean(errors["optimum"] ** 2), "seconds": seconds}


def joint_optimum(arguments: Namespace) -> None:
    rows = []
    for name in EXACT:
        runs, cells = {algo: _once(arguments.out, _against_the_optimum, name, algo) for algo in LEARNERS}, []
        for algo, run in runs.items():
            gaps, errors = zip(*(run["ratios"][seed] for seed in SEED_COLUMNS), strict=True)
            cells.append([LEARNERS[algo], *map(gap, gaps), f"{max(errors):.2%}", run["seconds"]])
        ratio, error = runs["dtsoc"]["ratios"]["min-variance"]
        cells.append(["`min-variance`", gap(ratio), "", "", f"{error:.2%}", ""])
        rows += labelled(name, labelled(with_error(*runs["dtsoc"]["least"]), cells))
    publish(PAGE, "optimum", ["sold", "least MSHE", "hedger", *SEED_COLUMNS, "standard error", "seconds"], rows)


def _first_hedge(model: Hedger, settings: Settings) -> list[float]:
    return model.hedge(simulate(settings.problem, 1, stream("test", TEST_SEED)))[0, :, 0].tolist()


def _note_on_two() -> dict[str, Any]:
    models, seconds = trained(NOTE_ON_TWO)
    errors = _errors(models, NOTE_ON_TWO, 2 * N_PATHS)
    found = {name: [*_mean(errors[name] ** 2), *_first_hedge(model, NOTE_ON_TWO)] for name, model in models.items()}
    return {"models": found, "seconds": seconds}


def joint_note(arguments: Namespace) -> None:
    found = _once(arguments.out, _note_on_two)
    rows = [["the grid", f"{NOTE_ON_TWO_LEAST} ± 0.16", "", "0.082", "0.358", ""]]
    for name, (mshe, error, *shares) in found["models"].items():
        figures = with_error(mshe, error), gap(mshe / NOTE_ON_TWO_LEAST), *(f"{each:.3f}" for each in shares)
        rows.append([f"DTSOC, {name}", *figures, found["seconds"]])
    publish(PAGE, "note", ["hedger", "MSHE", "above the grid's", "first shares of A", "of B", "most seconds"], rows)


def joint_prices(arguments: Namespace) -> None:
    cases = joint_problems.quantlib_prices() | {"note on the worst of two": (NOTE_ON_TWO, 97.25)}
    rows = []
    for label, (settings, reference) in (cases | {"phoenix on the worst of three": (NOTE_ON_THREE, 93.28)}).items():
        value, error = fair_price(settings.problem)
        rows.append([label, reference, with_error(value, error), f"{(value - reference) / error:+.1f}"])
    publish(PAGE, "prices", ["product", "reference", "ours", "difference, in standard errors"], rows)


def _five_markets() -> dict[str, Any]:
    models, seconds = trained(settings := joint_problems.buehler())
    errors = _errors(models | agents.classical_hedgers(settings), settings)
    return {"mshe": {name: _mean(own**2) for name, own in errors.items()}, "seconds": seconds}


def five_markets(arguments: Namespace) -> None:
    found = _once(arguments.out, _five_markets)
    best = min((name for name in found["mshe"] if name not in SEED_COLUMNS), key=found["mshe"].get)
    row = ["1.13", f"`{best}`", *(with_error(*found["mshe"][name]) for name in (best, *SEED_COLUMNS)), found["seconds"]]
    publish(PAGE, "five markets", ["published", "best rule", "its MSHE", *SEED_COLUMNS, "seconds"], [row])


def _basket(count: int, learning_rate: float | None = None) -> dict[str, Any]:
    recipe: dict[str, Any] = {} if learning_rate is None else {"learning_rate": learning_rate}
    models, seconds = trained(settings := joint_problems.gnoatto(count), **recipe)
    rules = {"Bachelier": Bachelier(settings), "delta": agents.classical_hedgers(settings)["delta"]}
    errors = _errors(models | rules, settings, 2 * N_PATHS)
    squares = {name: (own - own.mean()) ** 2 for name, own in errors.items()}
    ratios = {name: _ratio(own, squares["Bachelier"]) for name, own in squares.items()}
    return {
        "price": fair_price(settings.problem),
        "variance": squares["Bachelier"].mean(),
        "ratios": ratios,
        "seconds": seconds,
    }


def _basket_row(label: str, found: dict[str, Any], their_seconds: int) -> list[Any]:
    changes = [f"{found['ratios'][name][0] - 1:+.2%}" for name in ("delta", *SEED_COLUMNS)]
    error = max(found["ratios"][name][1] for name in SEED_COLUMNS)
    return [label, f"{found['variance']:.1f}", *changes, f"{error:.2%}", found["seconds"], f"{their_seconds:,}"]


def baskets(arguments: Namespace) -> None:
    prices, hedges = [], []
    for count, (price, their_seconds) in GNOATTO.items():
        found = _once(arguments.out, _basket, count)
        prices.append([count, price, with_error(*found["price"]), f"{found['price'][0] / price - 1:+.2%}"])
        hedges.append(_basket_row(str(count), found, their_seconds))
    slower = _once(arguments.out, _basket, 5, LOWER_RATE)
    hedges.append(_basket_row(f"5, at a learning rate of {LOWER_RATE}", slower, GNOATTO[5][1]))
    publish(PAGE, "basket prices", ["underlyings", "their price", "ours", "difference"], prices)
    header = ["underlyings", "Bachelier delta's variance", "learned `delta`", *SEED_COLUMNS, "standard error"]
    publish(PAGE, "baskets", [*header, "our seconds", "theirs"], hedges)


def _one_underlying() -> dict[str, Any]:
    plain = Settings(payoff="put")
    ways = {"the plain settings": plain, "`on` its name": plain.replace(underlyings={"A": {}})}
    ways["the worst of one, at a spot of 4,300"] = plain.replace(underlyings={"A": {"spot": 4300}}, on="worst")
    found = {}
    for label, settings in ways.items():
        errors = _errors(trained(settings)[0], settings)
        found[label] = [
            f"{fair_price(settings.problem).value:.6f}",
            *(with_error(*_mean(own**2)) for own in errors.values()),
        ]
    return found


def one_underlying(arguments: Namespace) -> None:
    rows = [[label, *cells] for label, cells in _once(arguments.out, _one_underlying).items()]
    publish(PAGE, "one", ["written as", "premium", *SEED_COLUMNS], rows)


def _cost_of(count: int) -> list[float]:
    """The process reads its own peak memory, since what its parent is told is never below the parent's."""
    code = f"""
        import hedging_lab
        agents.train(Settings(payoff="barrier"), updates=2)  # loads the libraries
        settings = Settings(underlyings={{str(k): {{}} for k in range({count})}}, correlation=0.5, on="basket")
        models = {{}}
        training = seconds(lambda: models.update(model=agents.train(settings, updates=240)))
        scoring = seconds(lambda: hedging_lab.evaluate(models, paths=20_000))
        result = training, scoring, int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
    """
    return list(timing.snippet(timing.ROOT, code)[0])


def growth(arguments: Namespace) -> None:
    costs = np.array([_once(arguments.out, _cost_of, count) for count in SIZES])
    rows = [
        [count, *(f"{each:.1f}" for each in (count / SIZES[0], *own / costs[0]))]
        for count, own in zip(SIZES, costs, strict=True)
    ]
    publish(PAGE, "growth", ["underlyings", "if linear", "time to train", "time to evaluate", "peak memory"], rows)


PARTS = {
    part.__name__: part
    for part in (joint_optimum, joint_note, joint_prices, five_markets, baskets, one_underlying, growth)
}
