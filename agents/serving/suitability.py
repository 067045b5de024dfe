"""Which other problems a trained model can hedge."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from agents.interop.agent_hedger import AgentHedger
from agents.policies.band.spec import BandSpec
from agents.storage.learned import LearnedHedger
from hedging_env.basics.errors import InputError
from hedging_env.parts.instruments import Instrument
from hedging_env.parts.ledger import Frictions
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.settings import RANGES, Settings

_TERMS = sorted({name for kind in PAYOFFS.built_in.values() for name in kind.model_fields} - {"spot", "strike"})
_ABSORBED = ("payoff", *_TERMS, "orders", "quantity", "position_limit", "rebalance_days", "days_per_year")
"""Settings that the network has absorbed, and has no input for."""

_RANGED = ("vol", "cost", "strike", "days")
_FROM_CALIBRATE = ("strike_defaults_to_spot", "today", "calendar", "fitted_days")
_NO_REMARK = (*_RANGED, *RANGES, "hide_ranges", "features", "history", "instruments", "underlyings", *_FROM_CALIBRATE)


def outside_range(name: str, value: float, covered: float | tuple[float, float]) -> str | None:
    """A remark if `value` is outside what training covered."""
    low, high = covered if isinstance(covered, tuple) else (covered, covered)
    if low - 1e-12 <= value <= high + 1e-12:
        return None
    return f"{name}={value:g} is outside the training range ({f'{low:g}' if low == high else f'{low:g} to {high:g}'})"


def _contract(instrument: Instrument) -> Any:
    """What an instrument is, whatever it costs."""
    has_a_set_limit = instrument.linear and instrument.underlying is None  # a proxy's follows the correlation
    return replace(instrument, frictions=Frictions(round(instrument.frictions.limit, 9) * has_a_set_limit))


def _of_the_underlyings(problem: Problem) -> dict[str, Any]:
    """What a model of several has absorbed, in the order in which to compare it."""
    if not isinstance(problem, JointProblem):
        return {"underlyings": None}
    underlyings = problem.underlyings
    found = {"underlyings": list(underlyings.names), "on": underlyings.level.word, "spots": underlyings.spots.tolist()}
    return found | {"the level's units of each": underlyings.level.scales, "strike": problem.strike}


def _about_the_underlyings(trained: Settings, settings: Settings) -> Iterator[str]:
    for name, table in (trained.underlyings or {}).items():
        for key in dict.fromkeys((*table, *(other := settings.underlyings[name]))):
            own, asked = table.get(key, getattr(trained, key)), other.get(key, getattr(settings, key))
            yield from [f"trained with {name}'s {key}={own}, used with {asked}"] * (own != asked)


def _refusal(model: LearnedHedger | AgentHedger, settings: Settings) -> str | None:
    trained, problem = model.problem, settings.problem
    own, asked = model.settings.to_json(brief=True), settings.to_json(brief=True)
    of_the_problem = _of_the_underlyings(problem)
    for name, before in _of_the_underlyings(trained).items():
        if before != (after := of_the_problem[name]):  # the names come first, so the other keys are in both
            return f"it was trained with {name}={before}, and cannot serve {name}={after}"
    spec = model.manifest.architecture if isinstance(model, LearnedHedger) else None
    fixed = [*_ABSORBED] if trained.book.european else [*_ABSORBED, "days", "spot", "strike", "watch_days"]
    if spec is not None and spec.scales.get("valuer") and not trained.ranges.move_the_premium:
        fixed += ["days", "spot", "strike"]  # the learned value is that of one contract
    if trained.derivatives and not trained.ranges.days:
        fixed += ["days", "strike"]
    if model.settings.instruments is None and settings.instruments is None:
        fixed += ["option_days", "option_strike", "option_limit"]
    elif list(map(_contract, trained.instruments)) != list(map(_contract, problem.instruments)):
        labels = (", ".join(each.label for each in one.instruments) for one in (trained, problem))
        return "it was trained to trade {}, and cannot serve {} or other limits".format(*labels)
    for name in fixed:
        if own[name] != asked[name]:
            return f"it was trained with {name}={own[name]}, and cannot serve {name}={asked[name]}"
    if trained.book.note and trained.schedule() != problem.schedule():
        return f"it counted its note's dates from {own['today']} by the calendar {own['calendar']}"
    most = trained.longest.days
    if settings.days > most and not (trained.ranges.days and isinstance(spec, BandSpec)):
        return f"it was trained for at most days={most}, and cannot serve days={settings.days}"
    if unknown := set(asked["features"]) - {*own["features"], "wealth"}:  # a recipe adds wealth, or leaves it out
        return f"it was not trained to observe {', '.join(sorted(unknown))}"
    if trained.observes_vol and problem.market.is_supplied and not problem.has_vol_to_show:
        return f"it observes the volatility, which market={asked['market']} does not have"
    return None


def check_serves(name: str, model: LearnedHedger | AgentHedger, settings: Settings) -> list[str]:
    """Refuse a problem that the model cannot hedge. Returns remarks on what it was not trained for."""
    if reason := _refusal(model, settings):
        raise InputError(f"model {name!r}: {reason}; train another model for that")
    trained = model.trained_on if isinstance(model, AgentHedger) else model.settings
    own, asked = trained.to_json(brief=True), settings.to_json(brief=True)
    remarks = [outside_range(each, asked[each], getattr(trained, each + "_range") or own[each]) for each in _RANGED]
    unused = set(trained.unused()) & set(settings.unused())
    changed = [each for each in own if own[each] != asked[each] and each not in _NO_REMARK and each not in unused]
    remarks += [f"trained with {each}={own[each]}, used with {each}={asked[each]}" for each in changed]
    remarks += _about_the_underlyings(trained, settings)
    if trained.instruments and settings.instruments and own["instruments"] != asked["instruments"]:
        remarks.append("trained with other costs, lots or limits on its instruments")
    return [f"{name}: {remark}" for remark in (*remarks, *model.warnings) if remark]
