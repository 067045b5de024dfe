"""What any advice refuses or warns of in the inputs that were typed."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from agents.serving.input_docs import INPUT_DOCS
from hedging_env.basics.calendar import ROUNDING
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.parts.payoffs import Claim
from hedging_env.parts.problem import Problem

FAR = 4.0
"""Standard deviations beyond which training saw next to no paths."""

GIVEAWAY = 0.02
"""Of the hedge's size: how much further from delta wealth may push the target without a warning."""

RARE_STATE = (
    "this state is outside the usual training range: few simulated paths come here, so the hedge follows the "
    "learned delta, with little or none of the network's correction; compare it with another model's"
)
FAR_WEALTH = "wealth is far from the option's value, outside the training range; does it include the premium?"
GIVES_AWAY = (
    "this trade gives a gain away: wealth is above the position's value, and a squared error counts losing it as "
    "progress; trade to target_without_giveaway, or train with --objective downside or --no-wealth"
)

_POSITIVE = ("price", "strike", "initial", "days_left", "vol", "running", "realised_vol")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-") if name in INPUT_DOCS else f"--input {name}=X"


def check_value(name: str, flag: str, value: float) -> None:
    allowed = math.isfinite(value) and (value > 0 or name not in _POSITIVE)
    if not allowed or (name == "cost" and not 0 <= value < 1) or (name == "sign" and abs(value) != 1):
        raise InputError(f"{flag} {value:g} is not allowed: give {INPUT_DOCS.get(name, 'a finite number')}")
    if name in ("vol", "realised_vol") and value > 5:
        raise InputError(f"{flag} {value:g} looks like a percentage; give {value / 100:g}")


def about_the_day(problem: Problem, days_left: float) -> Iterator[str]:
    calendar = problem.longest
    if days_left > calendar.days:
        yield f"days_left={days_left:g} is outside the training range (up to {calendar.days})"
    step = float(calendar.step_at(days_left / calendar.days_per_year))
    if calendar.watch_days is not None:
        if math.ceil(step) in problem.dates and ROUNDING < step % 1 < 1 - ROUNDING:
            yield (
                f"days_left={days_left:g} is outside the training range: the model never traded so near to the next "
                "date, where the hedge can be steepest; train it with rebalance_days=1"
            )
    elif days_left < calendar.rebalance_days:
        yield f"days_left={days_left:g} is outside the training range (from {calendar.rebalance_days:g})"


def is_over_warning(claim: Claim) -> str:
    assert claim.termination is not None
    ending = claim.termination.ending
    return f"the product has been {ending}, today's price included, so the advice is to close its hedges"


def checked_facts(problem: Problem, given: Mapping[str, float], state: State) -> Iterator[str]:
    """Refuse a typed state that cannot be. Say what today's price has changed, since the user may have counted it."""
    if (events := problem.book.claim.events) is None:
        return
    for reason in events.errors_in(given, state, problem.calendar.watched):
        raise InputError(reason)
    if np.all(problem.book.alive(state)):
        yield from events.warnings_in(given, state, problem.calendar.watched)
