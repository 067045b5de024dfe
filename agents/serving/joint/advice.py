"""Today's trades in several underlyings."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from agents.policies.policy import NEEDS_THE_PATH
from agents.serving import checks
from agents.serving.joint.decision import JointDecision
from agents.serving.joint.inputs import read_inputs
from agents.serving.note_terms import with_days_left
from agents.serving.suitability import outside_range
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import listed
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import by_underlying
from hedging_env.parts.payoffs.notes.read_back import schedule_of
from hedging_env.parts.underlyings.problem import JointProblem


def _about_the_starts(model: LearnedHedger, decision: JointDecision) -> Iterator[str]:
    """A performance is only as right as the price that it is measured from."""
    underlyings, note = decision.problem.underlyings, model.settings.note
    is_stated = "initial" in decision.inputs or "strike" in decision.inputs or (note and note.initial is not None)
    if not is_stated and decision.problem.is_on_its_level and (underlyings.level.fixings or note):
        starts = listed([f"{underlyings.names[at]}={underlyings.spots[at]:g}" for at in underlyings.level.members])
        yield f"the initial fixings are taken to be the spots in training, {starts}; give yours with --initial"


def _outside_training(decision: JointDecision) -> Iterator[str | None]:
    problem, state = decision.problem, decision.state
    yield from checks.about_the_day(problem, decision.inputs["days_left"])
    years = max(problem.calendar.years - state.time_left.item(), problem.calendar.dt)
    for name, part in problem.by_underlying.items():
        own = state.underlyings[name]
        distance = abs(math.log(own.price.item() / part.market.spot)) / (part.quoted_vol * years**0.5)
        if distance > checks.FAR:
            yield (
                f"{name}={decision.inputs['price'][name]:g} is outside the training range, {distance:.1f} standard "
                "deviations from where it started, so the hedge may be far off; check the names, and --initial"
            )
        if part.vol_varies:
            yield outside_range(f"{name}'s vol", own.vol.item(), (part.market.vol / 2, 2 * part.market.vol))
    for each, held, limit in zip(problem.instruments, decision.held, decision.units * problem.limits, strict=True):
        if abs(held) > limit * (1 + 1e-9):
            yield f"the holding of {held:g} in the {each.label} is outside the training range (±{limit:g})"
    if problem.derivatives and not np.allclose(decision.ratios, 1, rtol=0.01):
        yield "your prices are on another scale than the model's, and so are the strikes of its hedging options"


def _about_wealth(model: LearnedHedger, decision: JointDecision, value: float, more_risk: float) -> Iterator[str]:
    """`more_risk` is what the targets leave beyond those without a lead over `value`."""
    problem = decision.problem
    size = model.manifest.architecture.size * problem.market.spot
    usual = size * (problem.top_vol * problem.calendar.dt**0.5 + 2 * problem.cost)
    if abs(decision.wealth - value) > checks.FAR * usual:
        yield checks.FAR_WEALTH
    if more_risk > checks.GIVEAWAY * size * problem.top_vol:
        yield checks.GIVES_AWAY


def _trades(decision: JointDecision, targets: Floats, without_giveaway: Floats) -> dict[str, Any]:
    """The figures of a model of one underlying, each as a table by name."""
    trades: dict[str, Any] = {}
    rows = zip(decision.held.tolist(), targets.tolist(), without_giveaway.tolist(), strict=True)
    for each, (held, target, plain) in zip(decision.problem.instruments, rows, strict=True):
        figures = {
            f"target_{each.own_prefix}holding": target,
            f"{each.own_prefix}trade": target - held,
            f"target_{each.own_prefix}without_giveaway": plain,
        }
        if each.linear:
            figures["trade_value"] = (target - held) * decision.inputs["price"][each.underlying]
        for key, figure in figures.items():
            trades.setdefault(key, {})[each.underlying] = figure
    return trades


def _contract(decision: JointDecision) -> dict[str, Any]:
    """What was hedged, read back on the user's scale."""
    problem, scale = decision.problem, 1 / decision.level_ratio
    terms: dict[str, Any] = {
        "level": decision.state.price.item() * scale,
        "contract": "; ".join(problem.phrases(scale, decision.ratios)) or None,
    }
    if problem.book.note is not None:
        terms["initial_level"] = problem.strike * scale
        terms["schedule"] = schedule_of(problem.book.note.sheet, terms["initial_level"])
    return terms


def advise_jointly(model: LearnedHedger, problem: JointProblem, given: Mapping[str, Any]) -> dict[str, Any]:
    """`advise`, for a model that has underlyings."""
    if model.has_memory:
        raise InputError(NEEDS_THE_PATH)
    book, given = problem.book, with_days_left(model.settings, given)
    if book.claim.events is not None:
        given = book.claim.events.presumed(given.get("days_left", 0.0), problem.calendar.watched) | given
    inputs, unused = read_inputs(problem, given)
    decision = JointDecision(problem, inputs)
    state = decision.state

    found: list[str | None] = [*_about_the_starts(model, decision), *checks.checked_facts(problem, inputs, state)]
    found += _outside_training(decision)
    is_over = book.closes_its_hedge and not book.alive(state).item()
    if is_over:
        found.append(checks.is_over_warning(book.claim))
    elif model.policy.trust(state) < 0.5:
        found.append(checks.RARE_STATE)

    exposure = problem.exposure(state, implied=True) if model.value is None else model.value(state)
    deltas = np.array([np.ravel(each.delta)[0] for each in by_underlying(exposure)])
    targets = without_giveaway = decision.targets(model.policy, decision.wealth)
    if problem.sees_wealth and not is_over and (book.has_formula or model.value):
        value = exposure.value.item()
        without_giveaway = decision.targets(model.policy, min(decision.wealth, value))
        more_risk = decision.risk_left(targets, deltas) - decision.risk_left(without_giveaway, deltas)
        found += _about_wealth(model, decision, value, more_risk)

    advice = _trades(decision, targets, without_giveaway)
    own_deltas = dict(zip(problem.by_underlying, (deltas * decision.cash * decision.ratios).tolist(), strict=True))
    advice["delta"] = own_deltas if book.has_formula else None
    if model.value is not None:
        advice["learned_delta"] = own_deltas
    warnings = [*filter(None, found), *unused, *model.warnings]
    return advice | _contract(decision) | {"inputs": inputs, "warnings": warnings}
