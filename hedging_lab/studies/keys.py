"""What a cell's result is filed under."""

import hashlib
import json
from typing import Any

from hedging_env.settings import Settings

Table = dict[str, Any]

_DEFAULTS = Settings().to_json()
_LATER_FIELDS = {"max_updates": None, "denoise": False, "optimiser": "adam", "policy": None, "updates_per_batch": None}
"""Recipe fields that came after format 1, at the values that mean what it did."""


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def key_of(training: Table | None, scoring: Table) -> str:
    """Settings at their defaults are left out, so that a new setting does not orphan old results."""

    def stated(part: Table) -> Table:
        settings = {name: value for name, value in part["settings"].items() if value != _DEFAULTS[name]}
        if "underlyings" in settings:  # their order counts, and the digest sorts keys
            settings["underlyings"] = list(settings["underlyings"].items())
        return part | {"settings": settings}

    if training is not None:
        recipe = {
            name: value for name, value in training["recipe"].items() if (name, value) not in _LATER_FIELDS.items()
        }
        training = stated(training) | {"recipe": recipe}
    return digest([training, stated(scoring)])
