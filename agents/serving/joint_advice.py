"""Today's trades in several underlyings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from agents.policies.policy import NEEDS_THE_PATH
from agents.serving import checks
from agents.serving.decision import final_targets
from agents.serving.input_docs import INPUT_DOCS, meaning
from agents.serving.note_terms import with_days_left
from agents.serving.suitability import outside_range
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import for_each, listed
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State, by_underlying
from hedging_env.parts.instruments import Instrument
from hedging_env.parts.payoffs.notes.read_back import schedule_of
from hedging_env.parts.underlyings.levels import variance_of
from hedging_env.parts.underlyings.problem import JointProblem


def own_prefix(instrument: Instrument) -> str:
    """The one that it would have if its underlying were the only one."""
    return instrument.prefix.removeprefix(f"{instrument.underlying}_")


def _needed_by_name(problem: JointProblem) -> dict[str, list[str]]:
    """Each input that goes by name, and the underlyings that must have it."""
    needed = {"price": list(problem.by_underlying), "initial": []}
    for instrument in problem.instruments:
        needed.setdefault(f"{own_prefix(instrument)}holding", []).append(str(instrument.underlying))
    vols = [name for name, part in problem.by_underlying.items() if part.vol_varies]
    return needed | ({"vol": vols} if vols else {})


def _number(key: str, flag: str, value: Any) -> float:
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"{flag} must be one number, and not {value!r:.40}")
    checks.check_value(key, flag, float(value))
    return float(value)


def _read(problem: JointProblem, given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The inputs, checked, and a warning for each that is not used. `NDX_price` is short for one entry of `price`."""
    by_name, claim, names = _needed_by_name(problem), problem.book.claim, list(problem.by_underlying)
    for key, name in ((key, name) for key in by_name for name in names if f"{name}_{key}" in given):
        given[key] = {**given.get(key, {}), name: given.pop(f"{name}_{key}")}
    plain = ["days_left", *["wealth"] * problem.sees_wealth, *["running"] * (claim.path_state is not None)]
    plain += [name.replace("-", "_") for name in problem.extras]
    if missing := [key for key in (*by_name, *plain) if key not in given and key != "initial"]:
        forms = {key: f" NAME=VALUE for {listed(by_name[key])}" for key in missing if key in by_name}
        needs = (f"{checks.flag_of(key)}{forms.get(key, '')} ({meaning(key, claim)})" for key in missing)
        raise InputError(f"this model also needs {'; '.join(needs)}")
    inputs: dict[str, Any] = {}
    unused = []
    for key, value in given.items():
        flag = "--initial" if key == "initial" else checks.flag_of(key)
        if key in by_name:
            own = for_each(flag, value, names if hasattr(value, "keys") else by_name[key] or names, by_name[key])
            inputs[key] = {name: _number(key, f"{flag} {name}", each) for name, each in own.items()}
            for name in (name for name in own if by_name[key] and name not in by_name[key]):
                if key != "vol" and own[name]:
                    raise InputError(
                        f"{flag} has {name}, which this model does not trade; its hedge cannot allow for that"
                    )
                unused += [f"this model does not use {flag} {name}"] * (key == "vol")
        elif key in (*plain, "strike"):
            inputs[key] = _number("" if key == "strike" and problem.is_on_a_spread else key, flag, value)
        elif key in INPUT_DOCS:
            unused.append(f"this model does not use {flag}")
        else:
            raise InputError(f"this model has no input {key!r}; it takes {', '.join([*by_name, *plain])}")
    return inputs, unused


@dataclass(frozen=True)
class JointDecision:
    """The user's prices on the model's scale, where each underlying's start is the model's own."""

    problem: JointProblem
    inputs: dict[str, Any]

    @cached_property
    def _only(self) -> str | None:
        """The underlying whose own price the claim is on. Its scale goes by the strike, as for one underlying."""
        level = self.problem.underlyings.level
        return self.problem.underlyings.names[level.members[0]] if level.is_one_price and not level.fixings else None

    @cached_property
    def ratios(self) -> Floats:
        """The model's price units for each of the user's."""
        problem, underlyings, initial = self.problem, self.problem.underlyings, dict(self.inputs.get("initial", {}))
        starts = dict(zip(underlyings.names, underlyings.level.fixings or underlyings.spots, strict=True))
        strike = self.inputs.get("strike", problem.strike)
        if self._only is not None:
            if self._only in initial and (problem.book.note is None or "strike" in self.inputs):
                raise InputError(f"the scale of {self._only} goes by --strike; leave it out of --initial")
            starts[self._only], initial[self._only] = problem.strike, initial.get(self._only, strike)
        elif not math.isclose(strike, problem.strike, rel_tol=1e-6):
            raise InputError(
                f"--strike {strike:g} is not the model's {problem.strike:g}; leave it out, or train another"
            )
        elif initial and not problem.is_on_a_spread:
            for_each("--initial", initial, starts, [underlyings.names[place] for place in underlyings.level.members])
        ratios = np.array([start / initial.get(name, start) for name, start in starts.items()])
        book = problem.book
        if not np.allclose(ratios, 1) and (
            problem.is_on_a_spread or book.dated or book.claim.by_name or book.degree is None
        ):
            raise InputError(
                "this product goes by its own prices, so it cannot be rescaled; leave out --initial and --strike"
            )
        return ratios

    @property
    def level_ratio(self) -> float:
        return 1.0 if self._only is None else float(self.ratios[self.problem.underlyings.names.index(self._only)])

    @property
    def cash(self) -> float:
        """What the user's book pays for each unit that the model's does."""
        return float(self.level_ratio ** -(self.problem.book.degree or 0))

    @cached_property
    def units(self) -> Floats:
        """The user's of each instrument, for one of the model's."""
        pairs = zip(self.problem.instruments, self.problem.owners, strict=True)
        return np.array([self.cash * self.ratios[place] ** each.degree for each, place in pairs])

    @cached_property
    def held(self) -> Floats:
        return np.array(
            [self.inputs[f"{own_prefix(each)}holding"][each.underlying] for each in self.problem.instruments]
        )

    @cached_property
    def state(self) -> State:
        problem, inputs, own = self.problem, self.inputs, {}
        time_left = np.array([inputs["days_left"] / problem.calendar.days_per_year])
        for (name, part), ratio in zip(problem.by_underlying.items(), self.ratios, strict=True):
            vol = np.array([inputs["vol"][name]]) if part.vol_varies else part.quoted_vol
            price = np.array([ratio * inputs["price"][name]])
            own[name] = State.of(part.calendar, part.terms._replace(vol=vol), time_left, price)
        running = np.array([self.level_ratio * inputs["running"]]) if "running" in inputs else None
        extras = {name: np.array([inputs[name.replace("-", "_")]]) for name in problem.extras}
        typed = State.of(problem.calendar, problem.terms, time_left, None, running=running, extras=extras)
        return problem.book.counting_today(problem.with_underlyings(typed, own), problem.calendar)

    @property
    def wealth(self) -> float:
        """In the model's money at the horizon."""
        growth = math.exp(self.problem.calendar.rate * self.state.time_left.item())
        return float(self.inputs.get("wealth", 0.0) * growth / self.cash)

    def targets(self, model: LearnedHedger, wealth: float) -> Floats:
        """In the user's units."""
        held = (self.held / self.units)[:, None]
        wanted = model.policy(model.policy.features(self.state), held, np.array([wealth]))
        days_left = np.array([self.inputs["days_left"]])
        return np.asarray(final_targets(self.problem, self.state, held, wanted, days_left)[:, 0] * self.units)

    def outside_training(self) -> Iterator[str | None]:
        problem, state = self.problem, self.state
        yield from checks.about_the_day(problem, self.inputs["days_left"])
        years = max(problem.calendar.years - state.time_left.item(), problem.calendar.dt)
        for name, part in problem.by_underlying.items():
            own, vol = state.underlyings[name], part.market.vol
            if (
                distance := abs(math.log(own.price.item() / part.market.spot)) / (part.quoted_vol * years**0.5)
            ) > checks.FAR:
                yield (
                    f"{name}={self.inputs['price'][name]:g} is outside the training range, {distance:.1f} standard "
                    "deviations from where it started, so the hedge may be far off; check the names, and --initial"
                )
            yield outside_range(f"{name}'s vol", own.vol.item(), (vol / 2, 2 * vol)) if part.vol_varies else None
        for each, held, limit in zip(problem.instruments, self.held, self.units * problem.limits, strict=True):
            if abs(held) > limit * (1 + 1e-9):
                yield f"the holding of {held:g} in the {each.label} is outside the training range (±{limit:g})"
        if not np.allclose(self.ratios, 1, rtol=0.01) and problem.derivatives:
            yield "your prices are on another scale than the model's, and so are the strikes of its hedging options"

    def risk_left(self, targets: Floats, deltas: Floats) -> float:
        """The annual standard deviation of the deltas that these holdings leave, in the model's money."""
        problem, left = self.problem, deltas.copy()
        for place, held, each in zip(
            problem.owners, targets / self.units, problem.instrument_exposures(self.state), strict=True
        ):
            left[place] -= held * np.ravel(each.delta)[0]
        return float(variance_of(left * problem.risks(self.state)[:, 0], problem.underlyings.of_returns) ** 0.5)


def _about_the_starts(model: LearnedHedger, decision: JointDecision) -> Iterator[str]:
    """A performance is only as right as the price that it is measured from."""
    underlyings, note = decision.problem.underlyings, model.settings.note
    is_stated = "initial" in decision.inputs or "strike" in decision.inputs or (note and note.initial is not None)
    if not is_stated and decision.problem.is_on_its_level and (underlyings.level.fixings or note):
        starts = listed([f"{underlyings.names[at]}={underlyings.spots[at]:g}" for at in underlyings.level.members])
        yield f"the initial fixings are taken to be the spots in training, {starts}; give yours with --initial"


def advise_jointly(model: LearnedHedger, problem: JointProblem, given: Mapping[str, Any]) -> dict[str, Any]:
    """`advise`, for a model that has underlyings."""
    if model.has_memory:
        raise InputError(NEEDS_THE_PATH)
    book, given = problem.book, with_days_left(model.settings, given)
    if book.claim.events is not None:
        given = book.claim.events.presumed(given.get("days_left", 0.0), problem.calendar.watched) | given
    inputs, unused = _read(problem, given)
    decision = JointDecision(problem, inputs)
    state, is_over = decision.state, book.closes_its_hedge and not book.alive(decision.state).item()
    found = [
        *_about_the_starts(model, decision),
        *checks.checked_facts(problem, inputs, state),
        *decision.outside_training(),
    ]
    found.append(
        checks.is_over_warning(book.claim)
        if is_over
        else checks.RARE_STATE
        if model.policy.trust(state) < 0.5
        else None
    )
    whole = problem.exposure(state, implied=True) if model.value is None else model.value(state)
    deltas, value = np.array([np.ravel(each.delta)[0] for each in by_underlying(whole)]), whole.value.item()
    targets = plain = decision.targets(model, decision.wealth)
    if problem.sees_wealth and not is_over and (book.has_formula or model.value):
        size = model.manifest.architecture.size * problem.market.spot
        usual = size * (problem.top_vol * problem.calendar.dt**0.5 + 2 * problem.cost)
        found.append(checks.FAR_WEALTH if abs(decision.wealth - value) > checks.FAR * usual else None)
        plain = decision.targets(model, min(decision.wealth, value))
        more_risk = decision.risk_left(targets, deltas) - decision.risk_left(plain, deltas)
        found.append(checks.GIVES_AWAY if more_risk > checks.GIVEAWAY * size * problem.top_vol else None)
    advice: dict[str, Any] = {}
    for each, held, target, own in zip(
        problem.instruments, decision.held.tolist(), targets.tolist(), plain.tolist(), strict=True
    ):
        prefix = own_prefix(each)
        figures = {
            f"target_{prefix}holding": target,
            f"{prefix}trade": target - held,
            f"target_{prefix}without_giveaway": own,
        }
        for key, figure in (
            figures | ({"trade_value": (target - held) * inputs["price"][each.underlying]} if each.linear else {})
        ).items():
            advice.setdefault(key, {})[each.underlying] = figure
    by_name = dict(zip(problem.by_underlying, (deltas * decision.cash * decision.ratios).tolist(), strict=True))
    advice |= {"delta": by_name if book.has_formula else None} | (
        {} if model.value is None else {"learned_delta": by_name}
    )
    advice |= {
        "level": state.price.item() / decision.level_ratio,
        "contract": "; ".join(problem.phrases(1 / decision.level_ratio, decision.ratios)) or None,
    }
    if book.note is not None:
        advice["initial_level"] = problem.strike / decision.level_ratio
        advice["schedule"] = schedule_of(book.note.sheet, advice["initial_level"])
    return advice | {"inputs": inputs, "warnings": [*filter(None, found), *unused, *model.warnings]}
