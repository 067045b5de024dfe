"""Settings in few words, for reprs and headlines."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic.fields import FieldInfo

from hedging_env.basics.by_name import listed
from hedging_env.basics.display import Table
from hedging_env.parts.underlyings.levels import LEVELS

ALWAYS_SHOWN = ("market", "payoff", "objective", "spot", "strike", "days", "vol", "cost")
LONGEST_LIST = 4


def position(values: Mapping[str, Any]) -> str:
    """What is owed. Here and below, `values` are those of `Settings.to_json(brief=True)`."""
    on = "" if values["on"] is None else f" on {'the ' * (values['on'] in LEVELS)}{values['on']}"
    return f"{'sold' if values['quantity'] > 0 else 'bought'} {values['payoff']}{on}"


def outline(values: Mapping[str, Any]) -> str:
    where = listed(values["underlyings"]) if values["underlyings"] else values["market"]
    return f"{position(values)}, {where}, {values['days']} days"


def _changed(values: Mapping[str, Any], fields: Mapping[str, FieldInfo]) -> Iterator[str]:
    """A default is named too where another setting would imply something else."""
    implied = ["strike"] if values["spot"] != fields["spot"].default else []
    if values["history"] is not None:
        implied += ["drift", "vol"]
    return (name for name, value in values.items() if name in implied or value not in (fields[name].default, []))


def _written(name: str, value: Any) -> str:
    if name == "history":
        return f"<returns from {value['first']} to {value['last']}>"
    if isinstance(value, list | dict) and name != "note" and len(value) > LONGEST_LIST:
        return f"<{len(value)} {name}>"
    return repr(value)


def keywords(values: Mapping[str, Any], fields: Mapping[str, FieldInfo]) -> str:
    """Those that are not at their defaults, as they are typed."""
    return ", ".join(f"{name}={_written(name, values[name])}" for name in _changed(values, fields))


def table(values: Mapping[str, Any], fields: Mapping[str, FieldInfo]) -> Table:
    """The main settings and all that were changed, each with its meaning."""
    names = dict.fromkeys((*ALWAYS_SHOWN, *_changed(values, fields)))
    rows = [[name, _written(name, values[name]), fields[name].description or ""] for name in names]
    return Table([["setting", "value", "meaning"], *rows], n_words=3)
