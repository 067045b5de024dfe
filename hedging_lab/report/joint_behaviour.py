"""What a hedger does in each of several underlyings."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from agents.hedger import checked_rule
from hedging_env.basics.arrays import Floats
from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.underlyings.market import FEW
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.joint_scenario import JointScenario
from hedging_env.paths.scenario import Scenario
from hedging_lab.report.behaviour import GRID_POINTS, OVERHEDGE, Behaviour, loss_by_drift, typical


class JointBehaviour(Behaviour):
    """Its `book` and `net` count shares by their value, in units of the level. Other Greeks cannot be added up."""

    problem: JointProblem
    scenario: JointScenario

    def _state(self, scenario: Scenario) -> State:
        return self._delta.state_of(scenario)

    def _own_deltas(self, scenario: Scenario) -> Floats:
        state = self._state(scenario)
        return np.array([each.like(state.price).delta for each in by_underlying(self._delta.exposure(state))])

    def _wanted(self, scenario: Scenario) -> Floats:
        """The minimum-variance shares of every underlying, which are none for one that is not traded."""
        deltas, risks = self._own_deltas(scenario), self.problem.risks(self._state(scenario))
        wanted = np.zeros_like(deltas)
        wanted[list(self.problem.traded)] = self.problem.across(risks, deltas, 0 * deltas)[0]
        return wanted

    def _in_the_level(self, scenario: Scenario) -> Floats:
        return np.asarray(self.problem.stacked(self._state(scenario)).prices / self.problem.market.spot)

    def _exposure(self, scenario: Scenario) -> Exposure:
        state = self._state(scenario)
        delta = (self._wanted(scenario) * self._in_the_level(scenario)).sum(0)
        return Exposure(self._delta.exposure(state).value, delta).like(state.price)

    def _instrument_exposures(self) -> list[Exposure]:
        worth = self._in_the_level(self.scenario)
        pairs = zip(super()._instrument_exposures(), self.problem.owners, strict=True)
        return [Exposure(delta=each.delta * worth[place]) for each, place in pairs]

    @cached_property
    def _own_net(self) -> Floats:
        """The delta of all that is held, in shares of each underlying."""
        net = np.zeros((len(self.problem.underlyings), *self.net.shape))
        for k, each in enumerate(Behaviour._instrument_exposures(self)):
            net[self.problem.owners[k]] += self.holdings[:, k] * each.delta
        return net

    def greeks(self) -> dict[str, dict[str, Floats]]:
        return {}

    def _loss_by_drift(self) -> Floats:
        parts = zip(self.scenario.underlyings.values(), self._own_net - self._own_deltas(self.scenario), strict=True)
        return np.sum([loss_by_drift(own, excess) for own, excess in parts], axis=0)

    def bias(self) -> float:
        """A learned delta and an option's own cannot be added, so with both there is no figure."""
        if self._delta.value is not None and not self.only_stock:
            return np.nan
        size = np.quantile((np.abs(self._wanted(self.scenario)) * self._in_the_level(self.scenario)).sum(0), 0.99)
        return float(np.mean(self.net - self.book.delta, where=self.alive) / (size or 1.0))

    def giveaway_rate(self) -> None:
        return None

    def wrong_way_rate(self) -> None:
        return None

    def out_of_bounds_rate(self) -> float:
        """One underlying's shares may stand in for another's, so each range is widened by a part of the largest."""
        outside = (np.abs(self.holdings) > np.array(self.problem.limits)[:, None] * (1 + 1e-9)).any(axis=1)
        wanted, spots = self._wanted(self.scenario), self.problem.underlyings.spots
        sizes = np.quantile(np.abs(wanted), 0.99, axis=(1, 2))
        for place in self.problem.traded:
            net, margin = self._own_net[place], OVERHEDGE * (sizes * spots).max() / spots[place]
            outside |= (net < min(wanted[place].min(), 0.0) - margin) | (net > max(wanted[place].max(), 0.0) + margin)
        return float(outside.mean())

    def policy_steps(self) -> list[int]:
        return []

    def _sweep(self, step: int, place: int) -> JointScenario:
        """Paths that follow the medians of the live ones, except that this underlying ends over a range at `step`."""
        calendar, own = self.scenario.calendar, {}
        rows = calendar.columns_of(calendar.path)
        for other, (name, real) in enumerate(self.scenario.underlyings.items()):
            path = np.tile(np.median(real.path[:, self._at_stake(step)], axis=1, keepdims=True), GRID_POINTS)
            if other == place:
                spread = real.problem.quoted_vol * (rows[max(step, 1)] * calendar.path.dt) ** 0.5
                path[rows[step] :] *= np.exp(np.linspace(-2.5, 2.5, GRID_POINTS) * spread)
            known = path[rows], typical(real.vols), typical(real.quotes)
            closes = None if real.closes is None else path
            own[name] = Scenario(real.problem, real.calendar, real.terms, *known, closes=closes)
        return JointScenario.of(self.problem, own)

    def _response(self, step: int, place: int) -> dict[str, Any]:
        """Each stock's holding against one underlying's price, after trading from the usual holdings and from delta."""
        line, stocks, traded = self._sweep(step, place), list(self.problem.stocks), list(self.problem.traded)
        state, sampled = self.hedger.state_of(line), self.hedger.state_of(self.scenario).extras
        features = {each.name: typical(sampled[each.name]) for each in self.hedger.problem.features}
        rule = checked_rule(self.hedger, replace(state, extras=state.extras | features), self.problem)
        wanted = self._wanted(line)[traded, step]
        wealth = self._exposure(line).value[step] + self.usual_surplus(step)
        held = np.tile(np.median(self.holdings[step][:, self._at_stake(step)], axis=1, keepdims=True), GRID_POINTS)
        held[stocks] = wanted
        for _ in range(3):  # derivatives and shares settle against each other
            held = np.array(rule(step, held, wealth))
        names, prices = self.problem.underlyings.names, [each.prices[step] for each in line.underlyings.values()]
        curves = {
            names[at]: {"held": held[k] * prices[at], "delta": own * prices[at]}
            for k, at, own in zip(stocks, traded, wanted, strict=True)
        }
        return {
            "day": line.calendar.grid[step],
            "name": names[place],
            "price": prices[place],
            "curves": dict(list(curves.items())[:FEW]),
        }

    def responses(self) -> list[dict[str, Any]]:
        """Halfway, for each of the first few underlyings. None for a hedger with memory, which needs the whole path."""
        if self.hedger.has_memory or not self.problem.stocks:
            return []
        step = self.scenario.n_steps // 2
        if step in self.problem.dates and step - 1 not in self.problem.dates:
            step -= 1  # on an observation date a part of the sweep would be called
        return [self._response(step, place) for place in range(min(len(self.problem.underlyings), FEW))]

    def underlyings(self) -> list[dict[str, Any]]:
        """For each: its market, its first delta, and its shares that are held at first and while the claim lives."""
        deltas = self._own_deltas(self.scenario)
        stocks = dict(zip(self.problem.traded, self.problem.stocks, strict=True))
        rows = []
        for place, (name, own) in enumerate(self.scenario.underlyings.items()):
            market, prices = own.problem.market, own.prices[:-1]
            row = {
                "name": name,
                "market": market.label,
                "spot": market.spot,
                "vol": market.vol,
                "delta": deltas[place, 0].mean(),
            }
            if place in stocks:
                held = self.holdings[:, stocks[place]]
                row |= {
                    "shares": held[0].mean(),
                    "worth": np.mean(held[0] * prices[0]),
                    "mean_worth": np.mean(np.abs(held) * prices, where=self.alive),
                }
            rows.append(row | {"path": own.prices[:, self.shown] / market.spot})
        return rows
