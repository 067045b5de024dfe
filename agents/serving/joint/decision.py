"""One decision in the user's units, for a model of several underlyings."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.policies.policy import Policy
from agents.serving.decision import final_targets
from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import for_each
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.parts.underlyings.levels import variance_of
from hedging_env.parts.underlyings.problem import JointProblem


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
        problem, underlyings, book = self.problem, self.problem.underlyings, self.problem.book
        starts = dict(zip(underlyings.names, underlyings.level.fixings or underlyings.spots, strict=True))
        initial = dict(self.inputs.get("initial", {}))
        strike = self.inputs.get("strike", problem.strike)
        if self._only is not None:
            if self._only in initial and (book.note is None or "strike" in self.inputs):
                raise InputError(f"the scale of {self._only} goes by --strike; leave it out of --initial")
            starts[self._only] = problem.strike
            initial.setdefault(self._only, strike)
        elif not math.isclose(strike, problem.strike, rel_tol=1e-6):
            raise InputError(
                f"--strike {strike:g} is not the model's {problem.strike:g}; leave it out, or train another"
            )
        elif initial and not problem.is_on_a_spread:
            for_each("--initial", initial, starts, [underlyings.names[place] for place in underlyings.level.members])
        ratios = np.array([start / initial.get(name, start) for name, start in starts.items()])
        has_its_own_scale = problem.is_on_a_spread or book.dated or book.claim.by_name or book.degree is None
        if has_its_own_scale and not np.allclose(ratios, 1):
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
        instruments = self.problem.instruments
        return np.array([self.inputs[f"{each.own_prefix}holding"][each.underlying] for each in instruments])

    @cached_property
    def state(self) -> State:
        problem, inputs = self.problem, self.inputs
        time_left = np.array([inputs["days_left"] / problem.calendar.days_per_year])
        own = {}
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

    def targets(self, policy: Policy, wealth: float) -> Floats:
        """In the user's units."""
        held = (self.held / self.units)[:, None]
        wanted = policy(policy.features(self.state), held, np.array([wealth]))
        days_left = np.array([self.inputs["days_left"]])
        return np.asarray(final_targets(self.problem, self.state, held, wanted, days_left)[:, 0] * self.units)

    def risk_left(self, targets: Floats, deltas: Floats) -> float:
        """The annual standard deviation of the deltas that these holdings leave, in the model's money."""
        problem, left = self.problem, deltas.copy()
        exposures = problem.instrument_exposures(self.state)
        for place, held, each in zip(problem.owners, targets / self.units, exposures, strict=True):
            left[place] -= held * np.ravel(each.delta)[0]
        return float(variance_of(left * problem.risks(self.state)[:, 0], problem.underlyings.of_returns) ** 0.5)
