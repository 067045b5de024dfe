"""What a quote's neighbours say of it: the other type at its strike, and the strikes beside it."""

from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Flags, Floats, Indices
from hedging_env.basics.black_scholes import vanilla
from hedging_env.data.quotes.parity import CLOSE_NOISE, row_medians
from hedging_env.data.quotes.snapshot import Snapshot, signs

TICK = 2e-4
"""As a share of the strike. Rounding, and quotes that are seconds apart, can put a price out by this much."""

CARRY_SLACK = 0.06
"""What early exercise, or a wrong rate, can be worth in a year, as a share of the strike."""


class Neighbours(NamedTuple):
    """Volatilities, NaN where there is none. `below` and `above` are (2, n_quotes), the nearer strike first."""

    twin: Floats
    below: Floats
    above: Floats
    to_below: Floats
    to_above: Floats
    """The distances to those strikes."""

    def estimate(self) -> Floats:
        """The median of three estimates, of which one bad neighbour can spoil only one."""
        between = (self.below * self.to_above + self.above * self.to_below) / (self.to_below + self.to_above)
        between = np.where(np.isnan(between), np.fmax(self.below, self.above), between)
        return row_medians(np.column_stack([self.twin, *between]))

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest, if there are two. At the end of a smile, its last slope may go on."""
        is_end = np.isnan(self.below[0] + self.above[0])
        (near, far), (to_near, to_far) = np.fmax(self.below, self.above), np.fmax(self.to_below, self.to_above)
        onward = near * (near / far) ** np.minimum(to_near / (to_far - to_near), 4)
        vols = np.array([self.twin, self.below[0], self.above[0], *np.where(is_end, [far, onward], np.nan)])
        vols[:, np.isfinite(vols).sum(axis=0) < 2] = np.nan
        return np.fmin.reduce(vols), np.fmax.reduce(vols)


class SortedQuotes:
    """The priced contracts, sorted by series, strike and type. `rows` are their places in the snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        table = snapshot.table("forward", "discount", "years", "rate_source", "wrong_units")
        table = table.assign(row=np.arange(len(table)), sign=signs(table))
        table = table[table["price"].notna() & table["forward"].notna() & ~table["wrong_units"]]
        table = table.sort_values(["series", "strike", "sign"])
        self.rows, self.series = (table[name].to_numpy(np.intp) for name in ("row", "series"))
        self.sign, self.strike, self.price, self.vol, self.years, self._forward, self._discount, self._spot = (
            table[name].to_numpy(float)
            for name in ("sign", "strike", "price", "vol", "years", "forward", "discount", "underlying")
        )
        self.is_quoted = (table["ask"] - table["bid"]).notna().to_numpy()
        self.noise = np.where(self.is_quoted, (table["ask"] - table["bid"]) / 2, CLOSE_NOISE * self.strike)
        self.obeys_parity = (table["rate_source"] == "parity").to_numpy()
        self.is_in_the_money = self.sign * (self._forward - self.strike) > 0
        self._place = np.cumsum((np.diff(self.strike, prepend=0) != 0) | (np.diff(self.series, prepend=-1) != 0))

    def value(self, vol: Floats) -> Floats:
        return np.asarray(self._discount * vanilla(self._forward, self.strike, vol * self.years**0.5, self.sign).value)

    def count(self, flags: Flags) -> Floats:
        """For each quote, how many of its series have the flag."""
        return np.bincount(self.series, flags)[self.series]

    def twins(self, kept: Flags) -> tuple[Indices, Indices]:
        """The puts and the calls of the strikes that have both."""
        at = np.flatnonzero(kept)
        is_pair = np.diff(self._place[at]) == 0
        return at[:-1][is_pair], at[1:][is_pair]

    def runs(self, at: Indices, length: int) -> Indices:
        """Which of `at` follow one another in a series, as places in `at`: (length, n_runs)."""
        starts = np.arange(max(len(at) - length + 1, 0))
        starts = starts[self.series[at[starts]] == self.series[at[starts + length - 1]]]
        return starts + np.arange(length)[:, None]

    def neighbours(self, kept: Flags) -> Neighbours:
        """Quotes beat closes, and at each strike the type that is out of the money beats the other."""
        usable = kept & np.isfinite(self.vol)
        usable &= self.is_quoted | (self.count(usable & self.is_quoted) == 0)
        twin, (puts, calls) = np.full(len(kept), np.nan), self.twins(kept)
        for own, other in ((puts, calls), (calls, puts)):  # two closes of one strike go stale together
            twin[own] = np.where(usable[other] & self.is_quoted[other], self.vol[other], np.nan)
        for own in self.twins(usable):
            usable[own[self.is_in_the_money[own]]] = False
        smile = np.flatnonzero(usable)
        vols, strikes, series = (np.append(each[smile], [np.nan] * 2) for each in (self.vol, self.strike, self.series))
        steps = np.arange(2)[:, None]
        below = np.searchsorted(self._place[smile], self._place) - 1 - steps
        above = np.searchsorted(self._place[smile], self._place, side="right") + steps
        sides = [np.where(series[at] == self.series, at, -1) for at in (below, above)]
        return Neighbours(twin, *(vols[at] for at in sides), *(np.abs(strikes[at] - self.strike) for at in sides))

    def misses(self, kept: Flags) -> Floats:
        """How far each bid or ask is from the value that its neighbours give it. It is 0 if they give none."""
        value = self.value(self.neighbours(kept).estimate())
        value = np.where(self.obeys_parity, value, np.maximum(value, self.sign * (self._spot - self.strike)))
        return np.asarray(np.fmax(np.abs(self.price - value) - self.noise, 0.0))
