"""The trainings that earlier releases filed a study's cells under."""

from contextlib import suppress
from typing import Any

from agents.learning.recipes import make_recipe
from hedging_env.basics.errors import InputError
from hedging_env.parts.payoffs.barriers import WithBarrier
from hedging_env.parts.payoffs.european import Digital
from hedging_env.settings import Settings

Table = dict[str, Any]

_FORMAT_1_DEFAULTS: dict[str, Table] = {
    "dtsoc": {"batch_size": 1024, "max_updates": None},
    "rl-qh": {"updates": 8000, "variant": "td3", "tau": 0.1, "exploration": 0.06, "denoise": False},
}


def _format_1_training(training: Table, settings: Settings, changes: Table) -> Table:
    """Its default recipes differed, and its "paper" is "paper-literal"."""
    algo, literal = training["algo"], training["preset"] != "default"
    changes = changes if literal else _FORMAT_1_DEFAULTS[algo] | changes
    recipe = make_recipe(algo, "paper-literal" if literal else "default", settings.problem, changes)
    return training | {"preset": "paper" if literal else "default", "recipe": recipe.model_dump(mode="json")}


def _format_2_training(training: Table, settings: Settings, changes: Table) -> Table:
    recipe = make_recipe(training["algo"], training["preset"], settings.problem, changes)
    return training | {"recipe": recipe.model_dump(mode="json")}


def _release_3_training(training: Table, settings: Settings, changes: Table) -> Table:
    """Its default recipe had no limit on the work, and cases of its own for long horizons and for cliffs."""
    problem, recipe = settings.problem, dict(training["recipe"])
    if (training["algo"], training["preset"], recipe["optimiser"]) != ("dtsoc", "default", "soap"):
        return training
    old: Table = {"max_updates": None if "updates" in changes or problem.replays else 1200}
    if problem.objective.tail_share < 1:
        old |= {"batch_size": max(recipe["batch_size"], 1024), "validation_paths": 20_000}
    if problem.derivatives and isinstance(problem.book.claim, Digital | WithBarrier):
        rate = round(4e-2 * min(3 / len(problem.instruments), 1) ** 0.5, 4)
        old |= {"batch_size": max(recipe["batch_size"], 2048), "learning_rate": rate, "validation_paths": 20_000}
        old |= {"max_updates": None} if problem.longest.days > 100 else {}
    return training | {"recipe": recipe | {name: value for name, value in old.items() if name not in changes}}


def released_trainings(training: Table, settings: Settings, changes: Table) -> dict[int, Table]:
    """What each release made of the same words, by its number, the latest first. The first two had only Adam."""
    found = {3: _release_3_training(training, settings, changes)}
    for release, training_of in ((2, _format_2_training), (1, _format_1_training)):
        with suppress(InputError):  # that release had no such recipe
            found[release] = training_of(training, settings, {"optimiser": "adam"} | changes)
    return found


def release_of(record: Table) -> int | None:
    """The first release that could have written a trained cell, by its recipe's fields. None for a later one."""
    recipe = record["training"]["recipe"]
    return None if "policy" in recipe else 3 if "optimiser" in recipe else record["format_version"]
