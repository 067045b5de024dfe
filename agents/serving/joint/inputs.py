"""Reading the inputs that were typed, of which prices, volatilities and holdings go by name."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from agents.serving import checks
from agents.serving.input_docs import INPUT_DOCS, meaning
from hedging_env.basics.by_name import for_each, listed
from hedging_env.basics.errors import InputError
from hedging_env.parts.underlyings.problem import JointProblem


def _named_inputs(problem: JointProblem) -> dict[str, list[str]]:
    """Each input that goes by name, and the underlyings that must have it."""
    needed = {"price": list(problem.by_underlying), "initial": []}
    for instrument in problem.instruments:
        needed.setdefault(f"{instrument.own_prefix}holding", []).append(str(instrument.underlying))
    if vols := [name for name, part in problem.by_underlying.items() if part.vol_varies]:
        needed["vol"] = vols
    return needed


def _plain_inputs(problem: JointProblem) -> list[str]:
    needed = ["days_left"]
    if problem.sees_wealth:
        needed.append("wealth")
    if problem.book.claim.path_state is not None:
        needed.append("running")
    return needed + [name.replace("-", "_") for name in problem.extras]


def _number(key: str, flag: str, value: Any) -> float:
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"{flag} must be one number, and not {value!r:.40}")
    checks.check_value(key, flag, float(value))
    return float(value)


def _numbers(key: str, value: Any, names: list[str], needed: list[str]) -> dict[str, float]:
    """A bare number will do where only one underlying needs it."""
    flag = "--initial" if key == "initial" else checks.flag_of(key)
    allowed = needed if needed and not hasattr(value, "keys") else names
    table = for_each(flag, value, allowed, needed)
    numbers = {name: _number(key, f"{flag} {name}", each) for name, each in table.items()}
    for name, number in numbers.items():
        if key.endswith("holding") and number and name not in needed:
            raise InputError(f"{flag} has {name}, which this model does not trade; its hedge cannot allow for that")
    return numbers


def _gathered(given: Mapping[str, Any], keys: list[str], names: list[str]) -> dict[str, Any]:
    """`NDX_price` is short for one entry of `price`."""
    gathered = dict(given)
    for key in keys:
        entries = {name: gathered.pop(f"{name}_{key}") for name in names if f"{name}_{key}" in given}
        if entries:
            table = gathered.get(key, {})
            if not hasattr(table, "keys") or entries.keys() & table.keys():
                raise InputError(f"{key} is given twice, also as {next(iter(entries))}_{key}; give it once, by name")
            gathered[key] = {**table, **entries}
    return gathered


def read_inputs(problem: JointProblem, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The inputs, checked, and a warning for each that is not used."""
    named, plain, names = _named_inputs(problem), _plain_inputs(problem), list(problem.by_underlying)
    given = _gathered(given, list(named), names)
    needs = []
    for key in (*named, *plain):
        if key not in given and key != "initial":
            form = f" NAME=VALUE for {listed(named[key])}" if key in named else ""
            needs.append(f"{checks.flag_of(key)}{form} ({meaning(key, problem.book.claim)})")
    if needs:
        raise InputError(f"this model also needs {'; '.join(needs)}")

    inputs: dict[str, Any] = {}
    unused = []
    for key, value in given.items():
        if key in named:
            inputs[key] = _numbers(key, value, names, named[key])
        elif key == "strike" and problem.is_on_a_spread:  # which may have any sign
            inputs[key] = _number("", "--strike", value)
        elif key in (*plain, "strike"):
            inputs[key] = _number(key, checks.flag_of(key), value)
        elif key in INPUT_DOCS:
            unused.append(checks.flag_of(key))
        else:
            raise InputError(f"this model has no input {key!r}; it takes {', '.join([*named, *plain])}")
    unused += [f"--vol {name}" for name in inputs.get("vol", ()) if name not in named["vol"]]
    return inputs, [f"this model does not use {flag}" for flag in unused]
