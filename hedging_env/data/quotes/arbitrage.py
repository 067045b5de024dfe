"""Static arbitrage among the quotes of one expiry, and which quotes are to blame for it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Flags, Floats, Indices
from hedging_env.data.quotes.neighbours import CARRY_SLACK, TICK, SortedQuotes
from hedging_env.data.quotes.parity import CLOSE_NOISE, PLAUSIBLE_RATES

FEWEST_TO_BLAME = 5
"""With fewer prices in an expiry, nothing says which leg of an arbitrage is the wrong one."""

CLOSE_WEIGHT = 0.01
"""A close gives way before a bid and an ask."""


class _Limits(NamedTuple):
    """Portfolios that may not cost more than `most`. `legs` and `amounts` are (n_legs, n_portfolios)."""

    legs: Indices
    amounts: Floats
    most: Floats

    def room(self, price: Floats) -> Floats:
        return np.asarray(self.most - (self.amounts * price[self.legs]).sum(axis=0))

    def are_broken(self, price: Floats, noise: Floats) -> Flags:
        return np.asarray(self.room(price) + (np.abs(self.amounts) * noise[self.legs]).sum(axis=0) < 0)

    def among(self, quotes: Flags) -> "_Limits":
        return _Limits._make(each[..., quotes[self.legs[0]]] for each in self)


def _limits(quotes: SortedQuotes) -> Iterator[_Limits]:
    """A price must be monotone and convex in the strike, and move by no more than it. That holds for any exercise."""
    strike = quotes.strike
    for sign in (1, -1):
        at = np.flatnonzero(quotes.sign == sign)
        dear, cheap = legs = at[quotes.runs(at, 2)][::sign]
        spread = np.array([[1.0], [-1.0]]) * np.ones(legs.shape)
        width = np.abs(strike[dear] - strike[cheap]) * (1 - PLAUSIBLE_RATES[0] * quotes.years[dear])
        yield _Limits(legs, spread, width)
        yield _Limits(legs, -spread, 0 * width)
        low, middle, high = legs = at[quotes.runs(at, 3)]
        weight = (strike[high] - strike[middle]) / (strike[high] - strike[low])
        yield _Limits(legs, np.array([-weight, np.ones_like(weight), weight - 1]), 0 * weight)


def _repaired(quotes: SortedQuotes, limits: list[_Limits], noise: Floats, suspects: Flags) -> Flags:
    """Which suspects the least change of prices that ends all arbitrage moves beyond their bid or ask.

    The change is a weighted sum of distances, so it moves few prices, and first those that lie off the smile.
    """
    from scipy import optimize, sparse  # slow to import, and most chains never need it

    at, limits = np.flatnonzero(suspects), [each.among(suspects) for each in limits]
    blocks = []
    for legs, amounts, most in limits:
        places = np.broadcast_to(np.arange(len(most)), legs.shape).ravel(), np.searchsorted(at, legs.ravel())
        blocks.append(sparse.coo_array((amounts.ravel(), places), (len(most), len(at))))
    amounts, unit = sparse.vstack(blocks), quotes.strike[at].mean()
    doubt = quotes.misses(np.ones_like(suspects)) / (CLOSE_NOISE * quotes.strike + quotes.noise)
    weight = (np.where(quotes.is_quoted, 1.0, CLOSE_WEIGHT) / np.sqrt(1 + doubt))[at]
    # The unknowns are each price's move within its spread, and its moves up and down beyond it.
    bounds = np.r_[np.c_[-noise[at], noise[at]] / unit, np.tile([0.0, np.inf], (2 * len(at), 1))]
    room = np.concatenate([each.room(quotes.price) for each in limits]) / unit
    costs, matrix = np.r_[0 * weight, weight, weight], sparse.hstack([amounts, amounts, -amounts])
    moves = optimize.linprog(costs, matrix, room, bounds=bounds).x.reshape(3, -1)
    moved = np.zeros_like(suspects)
    moved[at] = (moves[1] + moves[2]) * unit > 1e-3 * TICK * quotes.strike[at]
    return moved


def _in_spreads_and_butterflies(quotes: SortedQuotes) -> Flags:
    limits, noise = list(_limits(quotes)), quotes.noise + TICK * quotes.strike / 2
    is_leg = np.zeros(len(noise), bool)
    for each in limits:
        is_leg[each.legs[:, each.are_broken(quotes.price, noise)]] = True
    is_plain = quotes.count(np.ones_like(is_leg)) >= FEWEST_TO_BLAME
    suspects = is_plain & (quotes.count(is_leg) > 0)
    return (is_leg & ~is_plain) | (suspects.any() and _repaired(quotes, limits, noise, suspects))


def _in_boxes(quotes: SortedQuotes, kept: Flags) -> Indices:
    """Of a call and a put whose forward lies beyond those of the strikes on both sides.

    The one that is out of the money is to blame if its distance from the smile explains that, and else the other.
    """
    puts, calls = quotes.twins(kept)
    low, middle, high = run = quotes.runs(calls, 3)
    strike, noise = quotes.strike[calls], quotes.noise[calls] + quotes.noise[puts]
    forward = strike + quotes.price[calls] - quotes.price[puts]
    over = (forward - noise)[middle] - (forward + noise)[run[::2]].max(axis=0)
    under = (forward - noise)[run[::2]].min(axis=0) - (forward + noise)[middle]
    slack = TICK * strike[middle] + CARRY_SLACK * quotes.years[calls][middle] * (strike[high] - strike[low]) / 4
    excess = np.maximum(over, under)
    if not (is_broken := excess > slack).any():
        return np.array([], np.intp)
    legs = np.array([puts, calls])[:, middle[is_broken]]
    out, within = np.where(quotes.is_in_the_money[legs[0]], legs[::-1], legs)
    return np.where(quotes.misses(kept)[out] > excess[is_broken] / 2, out, within)


def free_of_arbitrage(quotes: SortedQuotes) -> Flags:
    """Which quotes to keep."""
    kept = ~_in_spreads_and_butterflies(quotes)
    kept[_in_boxes(quotes, kept)] = False
    return kept
