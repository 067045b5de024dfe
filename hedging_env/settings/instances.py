"""A user's instance of a market or a payoff has fields that are settings too, such as `vol` and `strike`."""

from typing import Any

from hedging_env.basics.errors import InputError
from hedging_env.settings.catalogue import KINDS
from hedging_env.settings.names import Names


def with_shared_fields(values: dict[str, Any]) -> dict[str, Any]:
    """Settings that have not been checked yet, with those that an instance states or has another default for.

    From then on the settings decide, so the instance that they keep no longer counts as stating any.
    """
    for setting, registry in KINDS.items():
        if (instance := registry.instance_of(choice := values.get(setting))) is None:
            continue
        registry.saved_name(choice)  # refuses parameters that no checkpoint could hold, before any training
        stated, shared = instance.model_fields_set, {name: own for name, own in instance if name in instance.shared}
        if not isinstance(choice, str):
            for name in (name for name in stated & shared.keys() if values.get(name, shared[name]) != shared[name]):
                raise InputError(f"{name}={values[name]} is given, but the {setting} has {shared[name]:g}; give one")
            values = values | {setting: instance.model_construct(stated - shared.keys(), **dict(instance))}
        values = {n: own for n, own in shared.items() if n in stated or own != Names.model_fields[n].default} | values
    return values
