"""The one exception that means "the input is wrong", and the warning that it probably is."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np

from hedging_env.basics.arrays import Floats

SYNONYMS = {
    "learning_rate": "lr step_size",
    "updates": "epochs n_epochs timesteps total_timesteps iterations iters episodes n_updates gradient_steps steps",
    "batch_size": "batch bs",
    "algo": "algorithm learner agent",
    "hidden": "net_arch layers hidden_size",
    "optimiser": "optimizer",
    "vol": "volatility sigma",
    "drift": "mu",
    "rate": "r interest interest_rate risk_free_rate",
    "dividend_yield": "q dividend dividends",
    "spot": "s0 price",
    "strike": "k",
    "days": "t maturity expiry n_steps",
    "cost": "costs tc transaction_cost",
    "paths": "n_paths",
    "out": "output save o",
    "model": "checkpoint ckpt",
}
"""What other libraries and papers call our names. The nearest spelling of these is something else."""


class InputError(ValueError):
    """Bad settings, arguments or files. The message names the cause and what would work."""


class DoubtWarning(UserWarning):
    """The input was accepted, but the result is probably not what was meant."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the one that was probably meant."""
    names = sorted(known)
    dashes, word = re.findall(r"^(-*)(.*)", name, re.DOTALL)[0]
    by_word = {each.lstrip("-").replace("-", "_"): each for each in names if each.startswith("-") == bool(dashes)}
    word = word.replace("-", "_")
    meant = [ours for ours, theirs in SYNONYMS.items() if word.lower() in theirs.split()]
    close = [by_word[each] for each in meant or get_close_matches(word, by_word, n=1) if each in by_word]
    hint = f"did you mean {close[0]!r}? " if close else ""
    return InputError(f"unknown {kind} {name!r}; {hint}choose from: {', '.join(names)}")


def checked_result(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """What a user's function returned, if it is finite and has the right shape."""
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise InputError(f"the {what} returned shape {array.shape}; it must return {shape}")
    if not np.isfinite(array).all():
        raise InputError(f"the {what} returned NaN or infinity")
    return array
