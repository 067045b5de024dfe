"""What a hedger does: its policy, where its error comes from, and sanity checks."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.classical import Delta
from agents.hedger import Hedger
from hedging_env.arrays import Floats
from hedging_env.black_scholes import Greeks
from hedging_env.listed_option import listed_greeks
from hedging_env.payoffs import PAYOFFS
from hedging_env.pricing import quoted_vol
from hedging_env.scenario import Scenario

GRID_POINTS = 81
TIMES = (0.2, 0.6, 0.9)
"""Shares of the option's life at which the policy is drawn."""

TOLERANCE = 0.01
"""Of the hedge's size: smaller wiggles and trades are not counted."""

OVERHEDGE = 0.25
"""Of the hedge's size: how far past the range of the deltas a holding may go and be within bounds."""


def model_greeks(scenario: Scenario, final: bool = False) -> Greeks:
    """The whole position's discounted model value and its delta; zeros for a payoff with no formula."""
    if PAYOFFS.get(scenario.settings.payoff).greeks is None:
        zeros = np.zeros_like(scenario.prices[: None if final else -1])
        return Greeks(zeros, zeros, zeros)
    delta = Delta(scenario.settings)
    greeks = delta.greeks(delta.implied(scenario.state(latent=delta.sees_latent_vol, final=final)))
    return greeks._replace(value=greeks.value / scenario.terms.growth)


class Behaviour:
    """One hedger's holdings and wealth along a sample of paths."""

    def __init__(self, hedger: Hedger, scenario: Scenario) -> None:
        self.hedger, self.scenario, self.settings = hedger, scenario, scenario.settings
        ledger = scenario.ledger
        self.holdings = hedger.hedge(scenario)
        self.account = ledger.settle(self.holdings)
        self.wealth = np.cumsum(np.vstack([ledger.premium, ledger.rewards(self.holdings)]), axis=0)
        self.greeks = model_greeks(scenario)
        self.surplus = self.wealth[:-1] - self.greeks.value
        self.has_delta = PAYOFFS.get(self.settings.payoff).greeks is not None
        reference = self.greeks.delta if self.has_delta else self.holdings[:, 0]
        self.size = float(np.quantile(np.abs(reference), 0.99)) or self.settings.position_limit
        # Shares that the listed options stand in for count towards the hedge.
        self.net = self.holdings[:, 0]
        if self.holdings.shape[1] > 1:
            self.net = self.net + self.holdings[:, 1] * listed_greeks(scenario.state(latent=True), self.settings).delta

    def error_sources(self) -> dict[str, dict[str, float]]:
        """Each part's mean, and its share E[L part] / E[L^2] of the MSHE. The shares add up to 1."""
        errors, settings = self.account.errors, self.settings
        expected_move = self.scenario.discounted[:-1, 0] * np.expm1((settings.drift - settings.rate) * settings.dt)
        drift = -((self.net - self.greeks.delta) * expected_move).sum(axis=0)
        parts = {"trading cost": self.account.costs, "exposure to the drift": drift}
        parts["the rest"] = errors - self.account.costs - drift
        mshe = float(np.mean(errors**2)) or np.nan
        return {name: {"mean": part.mean(), "share": np.mean(errors * part) / mshe} for name, part in parts.items()}

    def bias(self) -> float | None:
        """The mean of holding minus delta, over the hedge's size."""
        return float(np.mean(self.net - self.greeks.delta) / self.size) if self.has_delta else None

    def giveaway_rate(self) -> float | None:
        """The share of decisions taken while ahead that trade away from delta, or right across it."""
        if not self.has_delta or not (self.settings.cost or self.settings.impact) or self.holdings.shape[1] > 1:
            return None
        after, ahead = self.net[1:], self.surplus[1:] > 0
        limit = self.settings.position_limit
        ends = self.net[:-1], self.greeks.delta[1:].clip(-limit, limit)
        beyond = np.maximum(after - np.maximum(*ends), np.minimum(*ends) - after)
        return float(np.mean(beyond[ahead] > TOLERANCE * self.size)) if ahead.any() else 0.0

    def out_of_bounds_rate(self) -> float:
        """The share of holdings past the position limit, or well outside the range of the deltas."""
        outside = (np.abs(self.holdings) > np.array(self.settings.limits)[:, None] * (1 + 1e-9)).any(axis=1)
        if self.has_delta:
            low, high = min(self.greeks.delta.min(), 0.0), max(self.greeks.delta.max(), 0.0)
            outside |= (self.net < low - OVERHEDGE * self.size) | (self.net > high + OVERHEDGE * self.size)
        return float(outside.mean())

    def policy(self, step: int, surplus: float) -> dict[str, Floats]:
        """Holdings against price at one step, after a straight path there, at typical other inputs.

        "lower" and "upper" are where trades from below and from above stop, which bounds the no-trade
        band; "holding" is midway; "from_fixed" is the response from one fixed holding.
        """
        settings, real = self.settings, self.scenario
        spread = float(quoted_vol(settings)) * (max(step, 1) * settings.dt) ** 0.5
        ends = np.linspace(-2.5, 2.5, GRID_POINTS) * spread
        along = np.minimum((np.arange(real.n_steps + 1) + (step == 0)) / max(step, 1), 1)
        prices = settings.spot * np.exp(np.outer(along, ends))

        def typical(values: Floats | None) -> Any:
            return (
                None
                if values is None
                else np.broadcast_to(np.median(values, axis=1, keepdims=True), (len(values), GRID_POINTS))
            )

        line = Scenario(settings, settings, prices, typical(real.vols), typical(real.quotes))
        state = line.state(self.hedger.settings, latent=self.hedger.sees_latent_vol)
        extras = {name: typical(values) for name, values in real.state(self.hedger.settings).extras.items()}
        rule, greeks = self.hedger.rule(replace(state, extras=extras)), model_greeks(line)
        wealth, delta = (greeks.value[step] + surplus) * settings.growth, greeks.delta[step]
        limit, usual = settings.position_limit, np.median(self.holdings[step], axis=1)

        def respond(shares: Floats) -> Floats:
            held = np.tile(usual[:, None], GRID_POINTS)
            held[0] = shares.clip(-limit, limit)
            return rule(step, held, wealth)[0]

        centre = respond(respond(delta))
        lower, upper = respond(centre - 0.5 * self.size), respond(centre + 0.5 * self.size)
        curves = {"lower": lower, "upper": upper, "holding": (lower + upper) / 2}
        return {"price": prices[step], **curves, "from_fixed": respond(np.full(GRID_POINTS, usual[0]))}

    def policy_steps(self) -> list[int]:
        return sorted({min(round(share * self.scenario.n_steps), self.scenario.n_steps - 1) for share in TIMES})

    def wrong_way_rate(self) -> float | None:
        """The share of price steps at which the holding moves against the option's gamma."""
        if self.settings.payoff not in ("call", "put") or self.holdings.shape[1] > 1:
            return None
        curves = [self.policy(step, float(np.median(self.surplus[step])))["from_fixed"] for step in self.policy_steps()]
        rising = np.sign(self.settings.quantity) * np.array(curves)
        return float(np.mean(np.maximum.accumulate(rising, axis=1) - rising > TOLERANCE * self.size))

    def sample_path(self) -> dict[str, Floats]:
        """The first path: not chosen for how it turned out."""
        days = np.arange(self.scenario.n_steps + 1) * self.settings.rebalance_days
        return {"day": days, "price": self.scenario.prices[:, 0], "holding": self.holdings[:, 0, 0]}
