"""Each hedge's no-trade band for a whole book, in shares."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.rules.bands import NoTradeBand, proportional_width
from agents.rules.min_variance import mv_adjustment
from agents.serving.decision import Decision
from agents.serving.suitability import outside_range
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Flags, Floats, Numbers
from hedging_env.basics.errors import InputError
from hedging_env.data.quotes.remarks import Remarks
from hedging_lab.advice.pricing import Priced

LARGEST_GAP = 1.0
"""The model is shown a holding no further than this from the classical one, in shares for each option."""


class _Edges(NamedTuple):
    """For one sold European option of each kind, in shares."""

    low: Floats
    high: Floats


class _Shown:
    """Contracts as a model is shown them in a backtest: with their own forwards, whatever rate it was trained at."""

    def __init__(self, model: LearnedHedger, live: Sequence[Priced]) -> None:
        self.model, self.decision, calendar = model, Decision(model), model.problem.calendar
        markets = [each.expiry.european for each in live if each.expiry is not None]
        forward, shares, years = np.array([(m.forward, m.shares_per_forward, m.years) for m in markets]).T
        strike, sign, vol = np.array([(each.position.strike, each.position.sign, each.vol) for each in live]).T
        basis = shares * np.exp(calendar.dividend_yield * years)
        self.given = {"price": forward / (basis * np.exp(calendar.carry * years)), "basis": basis, "strike": strike}
        self.given |= {"days_left": years * calendar.days_per_year, "vol": vol, "sign": sign}
        if missing := [name for name in self.decision.inputs if name not in (*self.given, "holding")]:
            raise InputError(f"this model also goes by {', '.join(missing)}, which a list of positions does not give")
        self.state, self.quantity = self.decision.state(self.given), model.settings.quantity
        self.exposure = model.problem.exposure(self.state)
        self.delta = self.exposure.delta / self.quantity
        self.gamma = np.array([m.valuation(*each).gamma for m, *each in zip(markets, sign, strike, vol, strict=True)])

    def learned(self, holding: Floats) -> _Edges:
        """At this holding for each sold option. A policy with no band has only its target."""
        held = self.quantity * holding
        ends = self.model.policy.edges(self.state, held[None], 0 * held)
        return _Edges(*np.sort(np.divide(ends, self.quantity), axis=0))

    def in_distribution(self, holding: Floats) -> Flags:
        """For each, whether a guard lets the network speak."""
        inside = self.model.policy.in_distribution(self.state, self.quantity * holding[None])
        return np.ones(len(holding), bool) & inside

    def classical(self) -> _Edges:
        """The hedge that the model started from."""
        rule, problem = self.model.fitted_rule, self.model.problem
        if rule is None:
            return _Edges(self.delta, self.delta)
        frictions, size = problem.instruments[0].frictions, abs(self.quantity)
        centre = self.delta + mv_adjustment(self.state, self.exposure, rule.coefficients) / self.quantity
        width = proportional_width(self.state, self.exposure.gamma, frictions, size) / rule.risk_aversion ** (1 / 3)
        limit = frictions.limit / size
        return _Edges(*(np.clip(centre + side * width / size, -limit, limit) for side in (-1, 1)))


def _weights(live: Sequence[Priced], shown: _Shown) -> Floats:
    """Each contract's size, shrunk with its gamma where it is about to be exercised."""
    size, gamma = np.array([(each.position.size, each.valuation.gamma) for each in live]).T
    return size * np.clip(np.divide(gamma, shown.gamma, out=np.ones_like(gamma), where=shown.gamma > 0), 0, 1)


def _around(target: float, weights: Floats, shown: _Shown, edges: _Edges) -> NoTradeBand:
    """A hedge's distance from the European delta is added to each contract's own, so American ones are served too.

    Bought and sold contracts offset each other's bands, as they do each other's gamma.
    """
    centre = target - float(weights @ ((edges.low + edges.high) / 2 - shown.delta))
    width = abs(float(weights @ (edges.high - edges.low))) / 2
    return NoTradeBand(centre, width)


def _shared_out(gap: Numbers, weights: Floats, classical: _Edges) -> Floats:
    """A holding for each sold option, such that each is as far across its classical band as the book is."""
    widths = classical.high - classical.low + 1e-9
    across = gap / (-float(weights @ widths) or math.inf)
    return (classical.low + classical.high) / 2 + np.clip(across * widths, -LARGEST_GAP, LARGEST_GAP)


def bands(book: Sequence[Priced], held: float, model: LearnedHedger | None, remarks: Remarks) -> dict[str, NoTradeBand]:
    """By hedge. The delta hedge's has no width."""
    target = 0.0 - sum(each.position.size * each.valuation.delta for each in book)
    found = {"delta": NoTradeBand(target, 0.0)}
    if model is None:
        return found
    rule = "delta" if model.fitted_rule is None or model.fitted_rule.is_plain_delta else "min-variance"
    names = ["model"] if rule == "delta" else [rule, "model"]
    if not (live := [each for each in book if each.expiry is not None]):
        return found | dict.fromkeys(names, found["delta"])
    shown, most = _Shown(model, live), model.settings.max_days
    classical, days = shown.classical(), shown.given["days_left"]
    unknown = (days > most + 1e-6) | (days < 1 - 1e-6)
    if unknown.any():
        labels = [live[at].position.label for at in np.flatnonzero(unknown)]
        remarks.warn(f"the model knows lives of 1 to {most} days, so others are hedged by {rule}", *labels)
    if (covered := model.problem.quote_range) is not None:
        sizes = [abs(each.position.size) + 1e-12 for each in live]
        if remark := outside_range("vol", round(float(np.average(shown.given["vol"], weights=sizes)), 3), covered):
            remarks.warn(remark)
    weights = _weights(live, shown)
    by_rule = _around(target, weights, shown, classical)
    holding = _shared_out(held - by_rule.centre, weights, classical)
    if labels := [live[at].position.label for at in np.flatnonzero(~shown.in_distribution(holding) & ~unknown)]:
        remarks.warn(f"the model trained on no state like these, so it falls back to {rule}", *labels)
    learned = shown.learned(holding)
    by_model = _around(target, weights, shown, _Edges(*np.where(unknown, classical, learned)))
    return found | {name: by_model if name == "model" else by_rule for name in names}
