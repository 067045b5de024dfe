"""Checkpoints of earlier formats, in today's terms. One that is saved again keeps its number, and comes here again."""

import warnings
from typing import Any

from hedging_env.basics.errors import DoubtWarning
from hedging_env.basics.registry import CUSTOM
from hedging_env.parts.features import FEATURES
from hedging_env.settings import Settings

Fields = dict[str, Any]


def _fitted_rule(old: Fields) -> Fields:
    start = old["start"]
    options = {"kind": "static", "units": start["units"]} if start.get("units") else None
    for kind, tuned in (("greeks", old.get("instead")), ("least-squares", start.get("least_squares"))):
        options = {"kind": kind, **tuned} if tuned else options
    same = {name: start[name] for name in ("coefficients", "risk_aversion", "at_the_money") if name in start}
    return same | {
        "name": old.get("rule_name"),
        "adjusts_the_book": start.get("tilts_the_book", True),
        "options": options,
    }


def _spec(old: Fields, has_listed_call: bool) -> Fields:
    """Up to format 4, one set of fields served every kind of policy."""
    scales = {name: old[name] for name in ("size", "sizes", "valuer", "gate", "feedback") if name in old}
    spec = {name: old[name] for name in ("kind", "hidden", "size")}
    if old["kind"] == "plain":
        return spec | {"batch_norm": old["batch_norm"], "action_range": old["action_range"], "critic": scales}
    if old["kind"] != "band":
        return spec
    if old.get("start") is None:
        return spec | scales | {"kind": "gamma-band" if has_listed_call and not old.get("sizes") else "band"}
    kind = "greek-rule" if old.get("instead") and not old.get("familiar") else "corrected-rule"
    return spec | scales | {"kind": kind, "rule": _fitted_rule(old), "guard": old.get("familiar", ())}


def _with_yearly_input(spec: Fields) -> Fields:
    """Up to format 5, every valuer had it."""
    if spec.get("critic"):
        return spec | {"critic": _with_yearly_input(spec["critic"])}
    return {"yearly_input": True} | spec if spec.get("valuer") else spec


def migrated(fields: Fields) -> Fields:
    """A manifest. A recipe that names no optimiser used Adam.

    Format 1's "paper" preset is today's "paper-literal", and its recipes have none of the later devices.
    """
    if "batch_norm" in (old := fields["architecture"]) and "critic" not in old:
        fields = fields | {"architecture": _spec(old, fields["settings"].get("option_days") is not None)}
    if fields["format_version"] < 6:
        fields = fields | {"architecture": _with_yearly_input(fields["architecture"])}
    if not fields.get("recipe"):
        return fields
    fields = fields | {"recipe": {"optimiser": "adam"} | fields["recipe"]}
    if fields["format_version"] > 1:
        return fields
    later = {"denoise": False} if fields["algo"] == "rl-qh" else {}
    preset = "paper-literal" if fields["preset"] == "paper" else fields["preset"]
    return fields | {"preset": preset, "recipe": later | fields["recipe"]}


def as_trained(settings: Settings, format_version: int) -> Settings:
    """Up to format 3, a feature lost its column to a later one of its name, or to our own vol or wealth."""
    by_name = {FEATURES.saved_name(each): each for each in settings.features}
    kept = tuple(each for name, each in by_name.items() if name not in (f"{CUSTOM}vol", f"{CUSTOM}wealth"))
    if format_version > 3 or len(kept) == len(settings.features):
        return settings
    message = "this model never saw some of its features, whose names were taken; train it again to use them all"
    warnings.warn(message, DoubtWarning, stacklevel=3)
    return settings.replace(features=kept)
