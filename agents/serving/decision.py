"""One decision of a trained model in the user's own price units: behind `advise` and `export`."""

import math
from typing import TYPE_CHECKING

from agents.policies.policy import NEEDS_THE_PATH, Policy
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Array, exp, namespace
from hedging_env.basics.errors import InputError
from hedging_env.basics.quotes import ChainQuotes
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem

if TYPE_CHECKING:
    from agents.policies.network import Network

DRAWN_REACH = 5.0
"""Standard deviations from the spot within which a payoff that draws its own strikes puts them."""


def _own_strikes(model: LearnedHedger) -> tuple[float, float]:
    """The least and the greatest strike on the model's own scale. With a fitted rule it takes every strike as real."""
    problem, plain = model.problem, model.problem.strike
    if not problem.book.draws_terms or model.fitted_rule is not None:
        return problem.ranges.strike or (plain, plain)
    reach = math.exp(DRAWN_REACH * problem.top_vol * problem.longest.years**0.5)
    return plain / reach, plain * reach


class Decision:
    """Maps the inputs named in `inputs`, each (n,), to the holdings named in `outputs`. Arrays or tensors.

    The model knows one scale of prices. The user's are mapped onto it by the ratio of the strikes.
    """

    def __init__(self, model: LearnedHedger) -> None:
        problem = model.problem
        if model.has_memory:
            raise InputError(NEEDS_THE_PATH)
        if problem.has_fresh or problem.book.orders is not None:
            raise InputError(
                "this model goes by a whole inventory of fresh options or clients' orders, which cannot be typed in; "
                "run it in the environment, or with holdings(prices)"
            )
        if model.fitted_rule is not None and model.fitted_rule.options is not None:
            raise InputError(
                "this model trades a chain's listed options, so it takes no typed inputs and has no ONNX form; "
                "use advise --chain FILE with today's"
            )
        self.problem, self._own_strikes = problem, _own_strikes(model)
        self.holdings = [f"{instrument.prefix}holding" for instrument in problem.instruments]
        self._features = {name.replace("-", "_"): name for name in problem.extras}
        needed = {
            "sign": problem.book.draws_terms,
            "wealth": problem.sees_wealth,
            "vol": problem.vol_varies,
            "cost": problem.cost_varies,
            "running": problem.book.claim.path_state is not None,
        }
        more = (name for name, is_needed in needed.items() if is_needed)
        self.inputs = ["price", "strike", "days_left", *self.holdings, *more, *self._features]
        self.outputs = [f"target_{name}" for name in self.holdings]

    def ratio(self, given: dict[str, Array]) -> Array:
        """The model's price units per unit of the user's. A strike inside a trained range is taken as it is."""
        strike, plain = given["strike"], self.problem.strike
        low, high = self._own_strikes
        xp = namespace(strike)
        return xp.where((strike >= low) & (strike <= high), xp.ones_like(strike), plain / strike)

    def state(self, given: dict[str, Array]) -> State:
        """On the model's scale."""
        problem, ratio = self.problem, self.ratio(given)
        price, one = given["price"] * ratio, namespace(ratio).ones_like(ratio)
        vol, cost = given.get("vol", one * problem.quoted_vol), given.get("cost", one * problem.cost)
        typed = State.of(
            problem.calendar,
            Terms(vol, cost, given["strike"] * ratio, given.get("sign", 1)),
            time_left=given["days_left"] / problem.calendar.days_per_year,
            price=price,
            running=given["running"] * ratio if "running" in given else None,
            extras={name: given[key] for key, name in self._features.items()},
            chain=ChainQuotes(given.get("basis")),
        )
        return problem.book.counting_today(typed, problem.calendar)

    def cash_per_model_cash(self, ratio: Array) -> Array:
        """What the user's book pays for each unit that the model's does.

        A book of both options and fixed sums has no one answer away from the model's own scale, and gets NaN.
        """
        degree, xp = self.problem.book.degree, namespace(ratio)
        if degree is None:
            return xp.where(abs(ratio - 1) < 1e-6, ratio, ratio * float("nan"))
        return ratio**-degree if degree else xp.ones_like(ratio)

    def units_per_model_unit(self, ratio: Array) -> Array:
        """By instrument. For a share it is 1, unless the payoff is a fixed sum: on a dearer stock that needs fewer."""
        cash = self.cash_per_model_cash(ratio)
        return namespace(ratio).stack([cash * ratio if each.degree else cash for each in self.problem.instruments])

    def horizon_cash(self, given: dict[str, Array]) -> Array:
        """The model's money at the horizon, per unit of the user's now."""
        calendar = self.problem.calendar
        return exp(calendar.rate / calendar.days_per_year * given["days_left"]) / self.cash_per_model_cash(
            self.ratio(given)
        )

    def targets(self, policy: "Policy | Network", given: dict[str, Array]) -> Array:
        """Holdings (n_instruments, n)."""
        ratio = self.ratio(given)
        units = self.units_per_model_unit(ratio)
        held = namespace(ratio).stack([given[name] for name in self.holdings]) / units
        wealth = given.get("wealth", 0 * ratio) * self.horizon_cash(given)
        state = self.state(given)
        wanted = policy(policy.features(state), held, wealth)
        return final_targets(self.problem, state, held, wanted, given["days_left"]) * units


def final_targets(problem: Problem, state: State, held: Array, wanted: Array, days_left: Array) -> Array:
    """In whole lots, and with none of what has expired or is no longer needed."""
    targets = list(wanted)
    for k, instrument in enumerate(problem.instruments):
        if instrument.frictions.lot:
            targets[k] = instrument.frictions.in_lots(held[k], targets[k])
        if problem.book.closes_its_hedge:
            targets[k] = targets[k] * problem.book.alive(state)
        if (early := instrument.days_short_of_horizon(problem.calendar)) > 0:
            targets[k] = targets[k] * (days_left > early + 1e-6)
    return namespace(held).stack(targets)
