"""What `evaluate` takes for a model, as hedgers."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from agents.hedger import Hedger
from agents.interop.agent_hedger import AgentHedger
from agents.interop.files import is_sb3_file
from agents.interop.spaces import trained_on
from agents.storage.learned import load
from hedging_env.basics.errors import InputError
from hedging_env.settings import Settings


@contextmanager
def about_model(name: str) -> Iterator[None]:
    """A refusal in the block names the model."""
    try:
        yield
    except InputError as error:
        raise InputError(f"model {name!r}: {error}") from None


def opened(models: Mapping[str, Any] | None) -> dict[str, Any]:
    """With each path replaced by its checkpoint."""
    if not isinstance(models, Mapping | None):
        try:
            models = dict(models)
        except (TypeError, ValueError):
            raise InputError("models must be a dictionary by name, such as {'mine': model}") from None
    found = dict(models or {})
    for name, model in found.items():
        if isinstance(model, str | os.PathLike):
            if is_sb3_file(model):
                raise InputError(
                    f"model {name!r}: {model} is a file of Stable-Baselines3, whose pickles can run any code; "
                    "if you trust it, open it with its algorithm's load, and give the model"
                )
            found[name] = load(model)
    return found


def as_hedgers(models: Mapping[str, Any], settings: Settings | None) -> tuple[dict[str, Hedger], Settings]:
    """An agent acts in the environment of `settings`, or else in its own, or else in the first that a model has."""
    first, hedgers = next(filter(None, map(trained_on, models.values())), Settings()), {}
    for name, model in models.items():
        with about_model(name):
            is_ours = isinstance(model, Hedger)
            hedgers[name] = model if is_ours else AgentHedger(model, settings or trained_on(model) or first)
    return hedgers, settings or first
