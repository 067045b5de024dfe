"""Today's trade."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from agents.serving.checks import (
    FAR,
    FAR_WEALTH,
    GIVEAWAY,
    GIVES_AWAY,
    RARE_STATE,
    about_the_day,
    check_value,
    checked_facts,
    flag_of,
    is_over_warning,
)
from agents.serving.decision import Decision
from agents.serving.input_docs import INPUT_DOCS, meaning
from agents.serving.joint.advice import advise_jointly
from agents.serving.note_terms import with_usual_names
from agents.serving.suitability import outside_range
from agents.storage.learned import LearnedHedger
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.payoffs.notes.read_back import schedule_of
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem

BURNT = 0.1
"""Of a lead: how much more the trades in derivatives may cost for its sake without a warning."""


def _check(decision: Decision, given: dict[str, float]) -> None:
    if missing := [name for name in decision.inputs if name not in given]:
        needs = (f"{flag_of(name)} ({meaning(name, decision.problem.book.claim)})" for name in missing)
        raise InputError(f"this model also needs {'; '.join(needs)}")
    for name, value in given.items():
        if name not in INPUT_DOCS and name not in decision.inputs:
            raise InputError(f"this model has no input {name!r}; it takes {', '.join(decision.inputs)}")
        check_value(name, flag_of(name), value)
    strike = decision.problem.strike
    if decision.problem.book.degree is None and not math.isclose(given["strike"], strike, rel_tol=1e-6):
        raise InputError(
            f"this book mixes options with digitals, so it cannot be rescaled; give --strike {strike:g} and prices on "
            "the model's scale, or train a model at your own"
        )


def _outside_training(problem: Problem, given: dict[str, float]) -> Iterator[str | None]:
    calendar, ranges = problem.longest, problem.ranges
    yield from about_the_day(problem, given["days_left"])
    starts = np.log(problem.market.spot / np.array(ranges.strike or (problem.strike,)))
    if np.abs(np.log(given["price"] / given["strike"]) - starts).min() > FAR * problem.top_vol * calendar.years**0.5:
        yield f"price / strike = {given['price'] / given['strike']:.3g} is outside the training range"
    if "cost" in given:
        yield outside_range("cost", given["cost"], ranges.cost or problem.cost)
    if "vol" in given:
        vol = problem.market.vol
        moving = problem.quote_range or (vol / 2, vol * 2)
        yield outside_range("vol", given["vol"], ranges.vol or (moving if problem.vol_varies else vol))


def _about_the_state(model: LearnedHedger, state: State) -> str | None:
    """A warning if few paths come to it. None for a formula of the price alone, which is right wherever that is."""
    problem = model.problem
    if model.policy.trust(state) < 0.5:
        return RARE_STATE
    if (problem.book.european and problem.book.has_formula) or problem.strike_varies:
        return None
    calendar, spot = problem.longest, problem.market.spot
    stops = np.log([spot, *([] if state.running is None else [state.running.item()]), state.price.item()])
    years = max(calendar.years - state.time_left.item(), calendar.dt)
    if (distance := np.abs(np.diff(stops)).sum() / (problem.top_vol * years**0.5)) > FAR:
        return (
            f"this state is outside the training range: to reach it, the price has moved {distance:.1f} standard "
            "deviations since the start, so the hedge may be far off"
        )
    return None


def _exposure(model: LearnedHedger, state: State) -> Exposure | None:
    """By the book's formula, or else by the value that the model learned."""
    if model.problem.book.has_formula:
        return model.problem.exposure(state, implied=True)
    return None if model.value is None else model.value(state)


def _about_scale(problem: Problem, ratio: float) -> Iterator[str]:
    if math.isclose(ratio, 1, rel_tol=0.01):
        return
    frictions = [each.frictions for each in problem.instruments]
    if any(each.fee or each.custom_cost for each in frictions):
        yield f"the model's fee or own cost does not scale with prices, and yours are {1 / ratio:.3g} times its own"
    fixed_hedges = problem.strike_varies and problem.derivatives
    if not problem.book.has_formula or not problem.book.goes_by_strike or fixed_hedges:
        flag = "--strike" if problem.book.note is None else "the initial fixing"
        yield f"{flag} is {1 / ratio:.3g} times the model's {problem.strike:g}, and so are all its strikes"


def advise(model: LearnedHedger, **given: Any) -> dict[str, Any]:
    """Give today's trade for one position, in your own price units, as `quadhedge advise` does.

    Args:
        model: A trained hedger.
        **given: Always `price`, `strike`, `days_left` and `holding`. The default recipes also need `wealth`. The
            error names any other input that the model needs. A note takes `initial` for `strike`, and with calendar
            dates `today` for `days_left`. It needs `knocked_in` and `missed_coupons` once they can have changed.
            With `underlyings`, `price`, `vol`, `initial` and the holdings are dictionaries by name, and so are the
            targets and trades that are returned. `strike` is then the model's unless another is given.

    Returns:
        A dictionary with `target_holding`, `trade`, `trade_value`, `delta`, `contract`, `inputs` and `warnings`, a
            target and a trade for each derivative, and a note's `schedule`. `target_without_giveaway` is the target if
            wealth were no more than the position's value. Read the warnings before you trade.
    """
    if isinstance(problem := model.problem, JointProblem):
        return advise_jointly(model, problem, given)
    decision, claim = Decision(model), problem.book.claim
    for name in (name for name, value in given.items() if isinstance(value, Mapping)):
        raise InputError(f"{flag_of(name)} is given by name, but this model has no underlyings; give one number")
    given, renamed = with_usual_names(model.settings, given)
    if claim.events is not None:
        presumed = claim.events.presumed(given.get("days_left", 0.0), problem.calendar.watched)
        given |= {name: value for name, value in presumed.items() if name not in given}
    _check(decision, given)
    columns = {name: np.array([float(given[name])]) for name in decision.inputs}
    state, ratio = decision.state(columns), decision.ratio(columns)
    found: list[str | None] = [*renamed, *checked_facts(problem, given, state)]
    units, exposure = decision.units_per_model_unit(ratio)[:, 0], _exposure(model, state)
    targets = without_giveaway = decision.targets(model.policy, columns)[:, 0]
    found += [*_outside_training(problem, given), *_about_scale(problem, ratio.item())]
    is_over = problem.book.closes_its_hedge and not problem.book.alive(state).item()
    found.append(is_over_warning(claim) if is_over else None)
    found.append(_about_the_state(model, state) if np.all(problem.book.alive(state)) else None)
    held = np.array([given[name] for name in decision.holdings])
    if not np.all(model.policy.in_distribution(state, (held / units)[:, None])):
        found.append("the model trained on no state like this, so it falls back to its rule")
    for name, unit, limit in zip(decision.holdings, units, problem.limits, strict=True):
        if abs(given[name]) > limit * unit * (1 + 1e-9):
            found.append(f"{name}={given[name]:g} is outside the training range (±{limit * unit:g})")
    delta = None
    if exposure is not None:
        delta = (exposure.delta * decision.cash_per_model_cash(ratio) * ratio).item()
    if exposure is not None and problem.sees_wealth and not is_over:
        value = (exposure.value / decision.horizon_cash(columns)).item()
        size = model.manifest.architecture.size * (decision.cash_per_model_cash(ratio) * ratio).item()
        usual = size * given["strike"] * (problem.top_vol * problem.calendar.dt**0.5 + 2 * problem.cost)
        if abs(given["wealth"] - value) > FAR * usual:
            found.append(FAR_WEALTH)
        if given["wealth"] > value:
            without_giveaway = decision.targets(model.policy, columns | {"wealth": np.array([value])})[:, 0]
            lead = (given["wealth"] - value) * decision.horizon_cash(columns).item()
            found.append(_giveaway(model, state, np.array([held, targets, without_giveaway]) / units, exposure, lead))
    advice: dict[str, Any] = {}
    for instrument, target, plain in zip(problem.instruments, targets.tolist(), without_giveaway.tolist(), strict=True):
        prefix = instrument.prefix
        advice[f"target_{prefix}holding"], advice[f"{prefix}trade"] = target, target - given[f"{prefix}holding"]
        advice[f"target_{prefix}without_giveaway"] = plain
    advice["delta"] = delta if problem.book.has_formula else None
    if model.value is not None:
        advice["learned_delta"] = delta
    advice["trade_value"] = advice.get("trade", 0.0) * given["price"]
    found += [f"this model does not use {flag_of(name)}" for name in given if name not in decision.inputs]
    advice["contract"] = problem.contract(1 / ratio.item())
    if problem.book.note is not None:
        advice["schedule"] = schedule_of(problem.book.note.sheet, given["strike"])
    return advice | {"inputs": given, "warnings": [*filter(None, found), *model.warnings]}


def _giveaway(model: LearnedHedger, state: State, holdings: np.ndarray, book: Exposure, lead: float) -> str | None:
    """`holdings` has what is held, the target, and the target without the `lead`. All are in the model's units."""
    problem, exposures = model.problem, model.problem.instrument_exposures(state)
    deltas = np.array([np.ravel(each.delta)[0] for each in exposures])
    _, gap, plain_gap = abs(holdings @ deltas - book.delta.item())
    traded, plain_traded = abs(holdings[1:] - holdings[0]) @ abs(deltas)
    tolerance = GIVEAWAY * model.manifest.architecture.size
    # Trading closer to delta when ahead is prudence. Trading more to end further from it, or across it, is not.
    crosses = (holdings[0] @ deltas - book.delta.item()) * (holdings[1] @ deltas - book.delta.item()) < 0
    wasted = gap - plain_gap > tolerance or (crosses and min(gap, traded - plain_traded) > tolerance)
    # With derivatives a lead can also be spent on trades that leave delta as it is.
    more = abs(holdings[1] - holdings[0]) - abs(holdings[2] - holdings[0])
    spent = sum(more[k] * problem.instruments[k].frictions.cost * abs(exposures[k].value) for k in problem.derivatives)
    if not (wasted or (spent > BURNT * lead and more @ abs(deltas) > tolerance)):
        return None
    return GIVES_AWAY
