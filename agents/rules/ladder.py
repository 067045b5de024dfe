"""The book and the held options, valued again a little later on a ladder of prices, and regressed on the price."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from agents.rules.deltas import Value
from hedging_env.basics.arrays import LONG, Floats, Numbers, stack
from hedging_env.basics.parallel import in_order
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem

N_RUNGS, TOP, CROWDING, DEGREES = 11, 3.5, 1.3, 4
"""The rungs reach `TOP` standard deviations, and lie closer together near the middle. They are weighted as Student's t
with these degrees of freedom. More rungs follow a cliff a little better, and each takes as long as a pricing."""

QUOTED_VOL_OF_VOL = 1.0
"""Annual, of a quoted volatility. Without it, options of other expiries would seem to have no risk of their own."""


class Revaluation(NamedTuple):
    """`value(state)` is the book's. It is not taken within `margin` steps of a date that pays or fixes."""

    value: Callable[[State], Numbers]
    margin: float

    @classmethod
    def of(cls, problem: Problem, learned: Value | None) -> "Revaluation":
        """A learned value knows whole steps alone. For a formula, half a step smooths a cliff between the rungs."""
        if learned is not None:
            return cls(lambda state: learned(state).value, 1.0)
        if problem.by_underlying:
            return cls(lambda state: problem.exposure(state, implied=True).value, 0.5)
        return cls(lambda state: problem.book.value(state, problem.calendar, problem.market), 0.5)


class Regression(NamedTuple):
    """The first row is the book's, and then each held option has one. The state's axes come last.

    deltas: the shares that move most like each.
    covariance: of what those shares leave, for each step of the horizon.
    """

    deltas: Floats
    covariance: Floats


class Rungs(NamedTuple):
    """Columns with a row for each rung: the price's move, of variance 1; its chance; and the volatility's side."""

    moves: Floats
    chances: Floats
    sides: Floats

    @classmethod
    def of(cls, *, vega: bool) -> "Rungs":
        """With `vega` the volatility is up and down on alternate rungs."""
        moves = TOP * np.sinh(CROWDING * np.linspace(-1, 1, N_RUNGS)) / np.sinh(CROWDING)
        chances = np.gradient(moves) * (1 + moves**2 / (DEGREES - 2)) ** (-(DEGREES + 1) / 2)
        chances /= chances.sum()
        columns = moves / (chances @ moves**2) ** 0.5, chances, vega * (-1.0) ** np.arange(N_RUNGS)
        return cls(*(each[:, None].astype(np.float32) for each in columns))


FOR_OPTIONS, FOR_SHARES = Rungs.of(vega=True), Rungs.of(vega=False)


def steps_to_next_date(problem: Problem, state: State) -> Floats:
    """To the next on which the claim pays or fixes, or a leg or a hedge expires."""
    calendar = problem.calendar
    contracts = [*(leg for leg, _ in problem.book.dated), *(each.contract for each in problem.held_options)]
    dates = np.unique([*problem.dates, *(round(each.life(calendar)) for each in contracts if each.extra < 0)])
    now = calendar.step_at(state.time_left).round()
    return np.asarray(dates[np.minimum(np.searchsorted(dates, now, side="right"), len(dates) - 1)] - now, np.float32)


def with_vol_moved(problem: Problem, state: State, root_years: Floats, ladder: Rungs) -> State:
    """A latent volatility moves with the price, and by one standard deviation of its own to the rung's side."""
    if state.quoted and ladder.sides.any():
        factor = np.exp(QUOTED_VOL_OF_VOL * root_years * ladder.sides)
        return replace(state, vol=factor * state.vol, chain=state.chain.with_vols_times(factor))
    if state.quoted or problem.market.latent_vol is None:
        return state
    size, correlation = problem.market.latent_vol.vol_shocks(state.vol)
    move = size * root_years * (correlation * ladder.moves + (1 - correlation**2) ** 0.5 * ladder.sides)
    return replace(state, vol=np.maximum(state.vol + move, 0.3 * state.vol))


def _on_ladders(problem: Problem, state: State, valuation: Revaluation, steps: int, ladder: Rungs) -> Regression:
    calendar, market = problem.calendar, problem.market
    ahead = np.minimum(steps, steps_to_next_date(problem, state) - valuation.margin).clip(0)
    length = np.maximum(ahead, 0.5)
    root_years = calendar.years_ahead(state.time_left, length) ** 0.5
    total_vol = problem.implied(state, state.forward).vol * root_years
    price = state.price * np.exp(total_vol * (ladder.moves - total_vol / 2))
    later = replace(state, price=price, time_left=state.time_left - calendar.years_ahead(state.time_left, ahead))
    later = problem.book.counting_today(with_vol_moved(problem, later, root_years, ladder), calendar)
    # A formula at one flat volatility is matched only by options that are valued in the same way.
    is_flat = problem.book.has_formula and problem.book.claim.vol_at_the_money
    hedges = (option.value(later, market, at_the_money=is_flat) for option in problem.held_options)
    values = stack([later.forward, valuation.value(later), *hedges], 0)
    values -= (ladder.chances.T @ values).astype(values.dtype)
    values *= ladder.chances**0.5
    moves, values = values[0], values[1:]
    slopes = np.einsum("rp,krp->kp", moves, values) / np.einsum("rp,rp->p", moves, moves)
    values -= slopes[:, None] * moves
    return Regression(slopes * state.shares_per_forward, np.einsum("arp,brp->abp", values, values) / length)


def regress(problem: Problem, state: State, valuation: Revaluation, steps: int, ladder: Rungs) -> Regression:
    """Over this many `steps`, or up to the next date."""
    return where_owed(problem, state, lambda own: _on_ladders(problem, own, valuation, steps, ladder), N_RUNGS)


def where_owed(problem: Problem, state: State, on_block: Callable[[State], Regression], n_rungs: int) -> Regression:
    """For states (n_steps, n_paths). It is 0 where nothing is owed.

    A block has states of any dates, as (n,), and enough of them for their rungs to be `LONG`.
    """
    shape, size = state.price.shape, 1 + len(problem.held_options)
    found = Regression(np.zeros((size, *shape), np.float32), np.zeros((size, size, *shape), np.float32))
    is_owed = np.broadcast_to(problem.book.alive(state) if problem.book.single_expiry else 1, shape) > 0
    owed = state.converted(lambda values: np.asarray(np.broadcast_to(values, shape)[is_owed], np.float32))
    places = np.flatnonzero(is_owed)
    edges = np.linspace(0, len(places), max(len(places) // (LONG // n_rungs + 1), 1) + 1).astype(int)

    def fill(block: slice) -> None:
        for whole, part in zip(found, on_block(owed.converted(lambda values: values[block])), strict=True):
            whole.reshape(*whole.shape[:-2], -1)[..., places[block]] = part

    list(in_order(fill, (slice(start, stop) for start, stop in pairwise(edges) if start < stop)))
    return found
