"""What a hedger does: its policy, where its error comes from, and sanity checks."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.hedger import Hedger, checked_hedge, checked_rule
from agents.rules.deltas import Baseline
from hedging_env.basics.arrays import Floats
from hedging_env.basics.state import Exposure
from hedging_env.parts.ledger import Portfolio
from hedging_env.paths.scenario import Scenario

GRID_POINTS = 81
TIMES = (0.2, 0.6, 0.9)
"""Shares of the horizon at which the policy is drawn."""

TOLERANCE = 0.01
"""Of the hedge's size: smaller wiggles and trades are not counted."""

OVERHEDGE = 0.25
"""Of the hedge's size: how far past the range of the deltas a holding may go and be within bounds."""

GREEKS = ("delta", "gamma", "vega")


def loss_by_drift(scenario: Scenario, excess: Floats) -> Floats:
    """What shares beyond delta are expected to lose along each path of one underlying."""
    calendar = scenario.calendar
    expected_return = np.expm1((scenario.problem.market.drift - calendar.rate) * calendar.dts)
    return np.asarray(-(excess * ((scenario.prices * calendar.discounts)[:-1] * expected_return)).sum(axis=0))


class Behaviour:
    """One hedger's holdings and wealth along a sample of paths. The book's Greeks are those of the rule `delta`."""

    def __init__(self, hedger: Hedger, scenario: Scenario, delta: Baseline) -> None:
        self.hedger, self.scenario, self.problem, self._delta = hedger, scenario, scenario.problem, delta
        self.book = book = self._exposure(scenario)
        self.holdings = checked_hedge(hedger, scenario)
        self.account = scenario.ledger.settle(self.holdings)
        wealth, self.hedge = self._replayed()
        self.surplus = wealth - book.value / scenario.growth
        self.alive = np.broadcast_to(self.problem.book.alive(scenario.state()), self.surplus.shape) > 0
        self.shown = int(self.alive.sum(axis=0).argmax())
        """The first of the paths on which the claim lives longest. It is not chosen for how the hedge turned out."""
        self.net = self.hedge[0]
        """The delta of all that is held, in shares."""
        self.only_stock = not self.problem.derivatives
        self.size = float(np.quantile(np.abs(book.delta), 0.99)) or self.problem.limits[0]

    def _exposure(self, scenario: Scenario) -> Exposure:
        state = self._delta.state_of(scenario)
        return self._delta.exposure(state).like(state.price)

    def _instrument_exposures(self) -> list[Exposure]:
        return self.problem.instrument_exposures(self.scenario.state(latent=True))

    def _at_stake(self, step: int) -> Any:
        """The paths on which the claim is alive at that step, or all if it is on none."""
        return self.alive[step] if self.alive[step].any() else slice(None)

    def usual_surplus(self, step: int) -> float:
        return float(np.median(self.surplus[step, self._at_stake(step)]))

    def _replayed(self) -> tuple[Floats, Floats]:
        """Wealth before each trade, and the delta, gamma and vega of the hedge after it."""
        portfolio, wealth = Portfolio(self.scenario.ledger), []
        greeks = np.zeros((3, *self.holdings[:, 0].shape))
        for step, wanted in enumerate(self.holdings):
            wealth.append(portfolio.wealth)
            if portfolio.inventories:
                greeks[:, step] = portfolio.carried
            portfolio.trade(wanted)
        for k, exposure in enumerate(self._instrument_exposures()):
            for total, per_unit in zip(greeks, exposure[1:], strict=True):
                total += self.holdings[:, k] * per_unit
        return np.array(wealth), greeks

    def greeks(self) -> dict[str, dict[str, Floats]]:
        """By day, the mean size of each Greek of the book alone, and of book and hedge together.

        A learned value has no vega of its own.
        """
        days = self.scenario.calendar.grid[:-1]
        return {
            name: {"day": days, "before": np.abs(owed).mean(axis=1), "after": np.abs(owed - held).mean(axis=1)}
            for name, owed, held in zip(GREEKS, self.book[1:], self.hedge, strict=True)
            if name != "vega" or self._delta.value is None
        }

    def instruments(self) -> list[dict[str, Any]]:
        """For each instrument, the holding on one path, and the range of nine in ten of those where the claim lives."""
        days = self.scenario.calendar.grid[:-1]
        live = (held[:, self._at_stake(step)][:, :2000] for step, held in enumerate(self.holdings))
        low, high = np.stack([np.quantile(each, [0.05, 0.95], axis=-1) for each in live], axis=1)
        return [
            {"label": each.label, "fresh": each.fresh, "day": days, "holding": self.holdings[:, k, self.shown]}
            | {"low": low[:, k], "high": high[:, k], "underlying": each.underlying}
            for k, each in enumerate(self.problem.instruments)
        ]

    def _loss_by_drift(self) -> Floats:
        return loss_by_drift(self.scenario, self.net - self.book.delta)

    def error_sources(self) -> dict[str, dict[str, Any]]:
        """Each part's mean, and its share E[L part] / E[L^2] of the MSHE. The shares add up to 1."""
        errors, drift = self.account.errors, self._loss_by_drift()
        parts = {"trading cost": self.account.costs, "exposure to the drift": drift}
        parts["the rest"] = errors - self.account.costs - drift
        mshe = float(np.mean(errors**2)) or np.nan
        return {name: {"mean": part.mean(), "share": np.mean(errors * part) / mshe} for name, part in parts.items()}

    def bias(self) -> float:
        """The mean of holding minus delta while the claim lives, over the hedge's size.

        A learned delta allows for the volatility's move with the price, and an option's own does not, so they cannot be
        added. There it is measured instead, by regressing each step's change in the surplus on the stock's gain.
        """
        stock = self.problem.stock
        if self._delta.value is None or self.only_stock or stock is None:
            return float(np.mean(self.net - self.book.delta, where=self.alive) / self.size)
        changes = np.diff(self.surplus, axis=0, append=-self.account.errors[None])
        gains = self.scenario.ledger.series[stock].gains
        centred = (gains - gains.mean(axis=1, keepdims=True)) * self.alive
        return float(np.sum(changes * centred) / np.sum(gains * centred) / self.size)

    def giveaway_rate(self) -> float | None:
        """The share of decisions taken while ahead that trade away from delta, or right across it."""
        if not self.only_stock or self.problem.is_frictionless:
            return None
        after, ahead, limit = self.net[1:], self.surplus[1:] > 0, self.problem.limits[0]
        ends = self.net[:-1], self.book.delta[1:].clip(-limit, limit)
        beyond = np.maximum(after - np.maximum(*ends), np.minimum(*ends) - after)
        tolerance = TOLERANCE * self.size + self.problem.instruments[0].frictions.lot
        return float(np.mean(beyond[ahead] > tolerance)) if ahead.any() else 0.0

    def out_of_bounds_rate(self) -> float:
        """The share of holdings past their limit, or well outside the range of the deltas."""
        outside = (np.abs(self.holdings) > np.array(self.problem.limits)[:, None] * (1 + 1e-9)).any(axis=1)
        low, high = min(self.book.delta.min(), 0.0), max(self.book.delta.max(), 0.0)
        outside |= (self.net < low - OVERHEDGE * self.size) | (self.net > high + OVERHEDGE * self.size)
        return float(outside.mean())

    def _straight_paths(self, step: int) -> Scenario:
        """Paths that go straight to a range of prices at `step`, at the usual volatility of each date.

        Up to the claim's last date before that, they follow the median of the paths on which it still lives.
        """
        problem, real, calendar = self.problem, self.scenario, self.scenario.calendar
        rows, dates = calendar.columns_of(calendar.path), np.arange(len(real.path))
        now, last = rows[step], rows[max((date for date in problem.dates if date < step), default=0)]
        usual = np.log(np.median(real.path[:, self._at_stake(step)], axis=1) / problem.market.spot)
        before = usual[np.minimum(dates, last), None] * (last > 0)
        ends = np.linspace(-2.5, 2.5, GRID_POINTS) * problem.quoted_vol * (rows[max(step, 1)] * calendar.path.dt) ** 0.5
        along = ((dates - last + (step == 0)) / max(now - last, 1)).clip(0, 1)[:, None]
        prices = problem.market.spot * np.exp(before + along * (ends - before))
        known = prices[rows], typical(real.vols), typical(real.quotes)
        return Scenario(problem, calendar, problem.terms, *known, closes=None if real.closes is None else prices)

    def policy(self, step: int, surplus: float) -> dict[str, Floats]:
        """Shares against price at one step, after a straight path there, at typical other inputs.

        "lower" and "upper" are where trades from below and from above stop, which bounds the no-trade
        band; "holding" is midway; "from_fixed" is the response from one fixed holding.
        """
        line, stock = self._straight_paths(step), self.problem.stock or 0
        state, sampled = self.hedger.state_of(line), self.hedger.state_of(self.scenario).extras
        features = {feature.name: typical(sampled[feature.name]) for feature in self.hedger.problem.features}
        rule = checked_rule(self.hedger, replace(state, extras=state.extras | features), self.problem)
        book = self._exposure(line)
        wealth = book.value + surplus * line.calendar.growth
        limit, usual = self.problem.limits[stock], np.median(self.holdings[step][:, self._at_stake(step)], axis=1)

        before = np.array([np.full(GRID_POINTS, each.frictions.start_holding) for each in self.problem.instruments])
        for earlier in range(step * self.hedger.has_memory):
            before = rule(earlier, before, wealth[earlier])

        def respond(shares: Floats) -> Floats:
            held = np.tile(usual[:, None], GRID_POINTS)
            held[stock] = shares.clip(-limit, limit)
            return rule(step, held, wealth[step])[stock]

        centre = respond(respond(book.delta[step]))
        lower, upper = respond(centre - 0.5 * self.size), respond(centre + 0.5 * self.size)
        curves = {"lower": lower, "upper": upper, "holding": (lower + upper) / 2}
        return {"price": line.prices[step], **curves, "from_fixed": respond(np.full(GRID_POINTS, usual[stock]))}

    def policy_steps(self) -> list[int]:
        """Not on a claim's own dates, where it may end. None if no picture can stand for an inventory that is held."""
        problem, n_steps = self.problem, self.scenario.n_steps
        if problem.stock is None or problem.has_fresh or problem.book.orders is not None:
            return []
        steps, dates = (min(round(share * n_steps), n_steps - 1) for share in TIMES), problem.dates
        return sorted({step - (step in dates and step - 1 not in dates) for step in steps})

    def wrong_way_rate(self) -> float | None:
        """The share of price steps at which the holding moves against the option's gamma."""
        if not (self.problem.book.is_vanilla and self.only_stock):
            return None
        curves = [self.policy(step, self.usual_surplus(step))["from_fixed"] for step in self.policy_steps()]
        rising = np.sign(self.problem.book.quantity) * np.array(curves)
        return float(np.mean(np.maximum.accumulate(rising, axis=1) - rising > TOLERANCE * self.size))

    def sample_path(self) -> dict[str, Floats]:
        days = self.scenario.calendar.grid
        shares = self.net if self.problem.stock is None else self.holdings[:, self.problem.stock]
        return {"day": days, "price": self.scenario.prices[:, self.shown], "holding": shares[:, self.shown]}


def typical(values: Floats | None) -> Any:
    """Each date's median, for every point of the grid."""
    if values is None:
        return None
    return np.broadcast_to(np.median(values, axis=1, keepdims=True), (len(values), GRID_POINTS))
