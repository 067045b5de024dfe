"""What a cell's result is filed under, today and by the earlier releases."""

import hashlib
import json
from contextlib import suppress
from typing import Any

from agents.learning.recipes import make_recipe
from hedging_env.basics.errors import InputError
from hedging_env.settings import Settings

Table = dict[str, Any]

_DEFAULTS = Settings().to_json()
_LATER_FIELDS = {"max_updates": None, "denoise": False, "optimiser": "adam"}
"""Recipe fields that came after format 1, at the values that mean what it did."""

_FORMAT_1_DEFAULTS: dict[str, Table] = {
    "dtsoc": {"batch_size": 1024, "max_updates": None},
    "rl-qh": {"updates": 8000, "variant": "td3", "tau": 0.1, "exploration": 0.06, "denoise": False},
}


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def key_of(training: Table | None, scoring: Table) -> str:
    """Settings at their defaults are left out, so that a new setting does not orphan old results."""

    def stated(part: Table) -> Table:
        return part | {
            "settings": {name: value for name, value in part["settings"].items() if value != _DEFAULTS[name]}
        }

    if training is not None:
        recipe = {
            name: value for name, value in training["recipe"].items() if (name, value) not in _LATER_FIELDS.items()
        }
        training = stated(training) | {"recipe": recipe}
    return digest([training, stated(scoring)])


def _format_1_training(training: Table, settings: Settings, changes: Table) -> Table:
    """Its default recipes differed, and its "paper" is "paper-literal"."""
    algo, literal = training["algo"], training["preset"] != "default"
    changes = changes if literal else _FORMAT_1_DEFAULTS[algo] | changes
    recipe = make_recipe(algo, "paper-literal" if literal else "default", settings.problem, changes)
    return training | {"preset": "paper" if literal else "default", "recipe": recipe.model_dump(mode="json")}


def _format_2_training(training: Table, settings: Settings, changes: Table) -> Table:
    recipe = make_recipe(training["algo"], training["preset"], settings.problem, changes)
    return training | {"recipe": recipe.model_dump(mode="json")}


def released_trainings(training: Table, settings: Settings, changes: Table) -> dict[int, Table]:
    """What each release made of the same words, by its format, the latest first. They had no optimiser but Adam."""
    found = {}
    for version, training_of in ((2, _format_2_training), (1, _format_1_training)):
        with suppress(InputError):  # that release had no such recipe
            found[version] = training_of(training, settings, {"optimiser": "adam"} | changes)
    return found
