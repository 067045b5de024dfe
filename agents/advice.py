"""Today's trade."""

import math
from typing import Any

import numpy as np
import torch

from agents.classical import Delta
from agents.decision import Decision
from agents.inputs import MEANINGS
from agents.learned import LearnedHedger
from agents.serving import outside_range
from hedging_env.errors import InputError
from hedging_env.payoffs import PAYOFFS
from hedging_env.pricing import quoted_vol
from hedging_env.settings import Settings
from hedging_env.state import State

FAR = 4.0
"""Standard deviations beyond which training saw next to no paths."""


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check(decision: Decision, given: dict[str, float]) -> None:
    if missing := [name for name in decision.inputs if name not in given]:
        wanted = "; ".join(f"{_flag(name)} ({MEANINGS.get(name, 'your own feature')})" for name in missing)
        raise InputError(f"this model also needs {wanted}")
    for name, value in given.items():
        if name not in MEANINGS and name not in decision.inputs:
            raise InputError(f"this model has no input {name!r}; it takes {', '.join(decision.inputs)}")
        positive = name in ("price", "strike", "days_left", "vol", "running", "realised_vol")
        if not math.isfinite(value) or (positive and value <= 0) or (name == "cost" and not 0 <= value < 1):
            raise InputError(f"{_flag(name)} {value:g} is not allowed: give {MEANINGS.get(name, 'a finite number')}")
        if name in ("vol", "realised_vol") and value > 5:
            raise InputError(f"{_flag(name)} {value:g} looks like a percentage; give {value / 100:g}")


def _warnings(settings: Settings, given: dict[str, float], state: State, surplus: float | None) -> list[str]:
    found: list[str | None] = []
    if given["days_left"] > settings.max_days:
        found.append(f"days_left={given['days_left']:g} is outside the training range (up to {settings.max_days})")
    if given["days_left"] < settings.rebalance_days:
        found.append(
            f"days_left={given['days_left']:g} is outside the training range (from {settings.rebalance_days:g})"
        )
    top = max(settings.vol_range or (float(quoted_vol(settings)),))
    starts = np.log(settings.spot / np.array(settings.strike_range or (settings.strike,)))
    if np.abs(np.log(given["price"] / given["strike"]) - starts).min() > FAR * top * settings.horizon**0.5:
        found.append(f"price / strike = {given['price'] / given['strike']:.3g} is outside the training range")
    if "cost" in given:
        found.append(outside_range(settings, "cost", given["cost"]))
    if "vol" in given and (settings.vol_range or not settings.vol_varies):
        found.append(outside_range(settings, "vol", given["vol"]))
    elif "vol" in given:
        quotes = settings.history.quotes if settings.history else None
        low, high = (min(quotes), max(quotes)) if quotes else (settings.vol / 2, settings.vol * 2)
        found.append(outside_range(settings.model_copy(update={"vol_range": (low, high)}), "vol", given["vol"]))
    if abs(given["holding"]) > settings.position_limit:
        found.append(f"holding={given['holding']:g} is outside the training range (±{settings.position_limit:g})")
    if surplus is not None and abs(surplus) > FAR * state.strike.item() * (top * settings.dt**0.5 + 2 * settings.cost):
        found.append("wealth is far from the option's value, outside the training range; does it include the premium?")
    return [each for each in found if each]


def advise(model: LearnedHedger, **given: float) -> dict[str, Any]:
    """The target holding and the trade for one state, beside the delta, in the user's price units.

    Give `price`, `strike`, `days_left` and `holding`, and whatever else the error asks for.
    """
    decision, settings = Decision(model), model.settings
    _check(decision, given)
    columns = {name: torch.tensor([float(given[name])], dtype=torch.float64) for name in decision.inputs}
    targets = [target.item() for target in decision(*columns.values())]
    advice: dict[str, Any] = {"target_holding": targets[0], "trade": targets[0] - given["holding"], "delta": None}
    if len(targets) > 1:
        advice |= {"target_option_holding": targets[1], "option_trade": targets[1] - given["option_holding"]}
    state, ratio = decision.state(columns)
    surplus = None
    if PAYOFFS.get(settings.payoff).greeks is not None:
        delta, shares = Delta(settings), decision.shares_per_model_share(ratio).item()
        greeks = delta.greeks(delta.implied(state.converted(np.asarray)))
        advice["delta"] = greeks.delta.item() * shares
        if "wealth" in decision.inputs:
            surplus = (given["wealth"] * ratio.item() / shares - greeks.value.item()) / abs(settings.quantity)
    ignored = [f"this model does not use {_flag(name)}" for name in given if name not in decision.inputs]
    advice["trade_value"] = advice["trade"] * given["price"]
    return advice | {"inputs": given, "warnings": _warnings(settings, given, state, surplus) + ignored}
