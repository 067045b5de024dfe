"""Put-call parity: call - put = discount * (forward - strike), for European options of one expiry.

Quotes come with the number of their expiry, and each result has one value for each expiry.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Flags, Floats, Indices

NEAREST = 5
"""The forward is the median of what parity gives at this many strikes nearest the money."""

CLOSE_NOISE, LEAST_NOISE = 2e-3, 2e-5
"""As shares of the strike: the error of two closes that are not simultaneous, and of the best two quotes."""

RATE_ERROR = 0.01
"""A day's rate is reliable if its standard error is below this. A rougher one may be worse than none."""

RATE_CURVE = 0.005
"""How far one expiry's rate is expected to lie from the day's."""

BROKEN_SHARE = 0.1
"""A day gives no rate if more than this share of its expiries break parity."""

EXERCISED_SHARE = 0.1
"""An expiry shows early exercise if this share of its strikes do."""

PLAUSIBLE_RATES = (-0.015, 0.6)


class Pairs(NamedTuple):
    """Each strike that has a priced call and put. `gap` is the call less the put, and `noise` its likely error."""

    expiry: Indices
    strike: Floats
    gap: Floats
    noise: Floats
    quoted: Flags
    n_expiries: int
    nearest: tuple[Indices, Indices]
    """The `NEAREST` pairs of each expiry to the money, and their ranks."""

    @classmethod
    def of(cls, quotes: pd.DataFrame, expiry: Indices, n_expiries: int) -> "Pairs":
        """An expiry that has pairs with a bid and an ask does without its pairs of closes."""
        strike, price, bid, ask = (quotes[name].to_numpy(float) for name in ("strike", "price", "bid", "ask"))
        is_put = (quotes["type"] == "put").to_numpy()
        rows = np.flatnonzero(np.isfinite(price))
        rows = rows[np.lexsort((is_put[rows], strike[rows], expiry[rows]))]
        call, put = rows[:-1], rows[1:]
        paired = (expiry[call] == expiry[put]) & (strike[call] == strike[put]) & ~is_put[call] & is_put[put]
        call, put = call[paired], put[paired]

        noise = np.hypot(ask[call] - bid[call], ask[put] - bid[put]) / 2
        quoted = np.isfinite(noise)
        noise = np.where(quoted, np.maximum(noise, LEAST_NOISE * strike[call]), CLOSE_NOISE * strike[call])
        kept = quoted | (np.bincount(expiry[call], quoted, n_expiries) == 0)[expiry[call]]
        call, put = call[kept], put[kept]
        expiry, gap = expiry[call], price[call] - price[put]
        order = np.lexsort((np.abs(gap), expiry))
        rank = np.arange(len(order)) - np.searchsorted(expiry[order], expiry[order])
        nearest = order[rank < NEAREST], rank[rank < NEAREST]
        return cls(expiry, strike[call], gap, noise[kept], quoted[kept], n_expiries, nearest)

    def total(self, values: Floats | Flags | None = None) -> Floats:
        """The sum over each expiry's pairs; by default their count."""
        return np.bincount(self.expiry, values, self.n_expiries).astype(float)

    def misses(self, discount: Floats, forward: Floats) -> Floats:
        """How far each gap is from parity."""
        return np.asarray(np.abs(self.gap - discount[self.expiry] * (forward[self.expiry] - self.strike)))


class Measured(NamedTuple):
    """A value and its standard error. Both are NaN where there is none."""

    value: Floats
    error: Floats


def discounts(pairs: Pairs) -> Measured:
    """Minus the slope of the gap in the strike, by weighted least squares."""
    weight = pairs.noise**-2
    with np.errstate(all="ignore"):
        strike, gap = (
            values - (pairs.total(weight * values) / pairs.total(weight))[pairs.expiry]
            for values in (pairs.strike, pairs.gap)
        )
        width = np.where(pairs.total() > 1, pairs.total(weight * strike**2), np.nan)
        slope = pairs.total(weight * strike * gap) / width
        misfit = pairs.total(weight * (gap - slope[pairs.expiry] * strike) ** 2)
        # Two or three pairs can lie on a line by luck, so their noise counts as one more observation.
        variance = (misfit + 1 / 3) / (pairs.total() - 1)
        return Measured(-slope, np.sqrt(variance / width))


def rates(pairs: Pairs, discount: Measured, years: Floats, day: Indices) -> Floats:
    """Each expiry's rate, drawn towards its day's as far as it is uncertain. NaN on a day with no reliable rate.

    Short expiries say next to nothing about the rate, so they get that of the longer ones. Where many expiries break
    parity at their own best rate, the options are likely to be American, and their slopes are no discounts.
    """
    with np.errstate(all="ignore"):
        broken = is_broken(pairs, discount.value, forwards(pairs, discount.value).value)
        holds = np.bincount(day, broken) <= BROKEN_SHARE * np.bincount(day, np.isfinite(discount.value))
        own = -np.log(discount.value) / years
        precision = (discount.value * years / discount.error) ** 2
        usable = np.isfinite(own + precision) & (own > PLAUSIBLE_RATES[0]) & (own < PLAUSIBLE_RATES[1])
        own, precision = np.where(usable, own, 0.0), np.where(usable, precision, 0.0)
        weight = precision / (1 + precision * RATE_CURVE**2)
        usual = (np.bincount(day, weight * own) / np.bincount(day, weight))[day]
    reliable = (holds & (np.bincount(day, precision) > RATE_ERROR**-2))[day]
    drawn = (own * precision + usual * RATE_CURVE**-2) / (precision + RATE_CURVE**-2)
    return np.where(reliable, drawn, np.nan)


def _near_the_money(pairs: Pairs, values: Floats) -> Floats:
    """Each expiry's values at its `NEAREST` pairs, and NaN if it has fewer: (n_expiries, NEAREST)."""
    nearest, place = pairs.nearest
    each = np.full((pairs.n_expiries, NEAREST), np.nan)
    each[pairs.expiry[nearest], place] = values[nearest]
    return each


def forwards(pairs: Pairs, discount: Floats) -> Measured:
    """The error is the median distance of the pairs from the forward, and is NaN for one pair of closes."""
    each = _near_the_money(pairs, pairs.strike + pairs.gap / discount[pairs.expiry])
    forward = row_medians(each)
    is_checked = (pairs.total() > 1) | (pairs.total(pairs.quoted) > 0)
    return Measured(forward, np.where(is_checked, row_medians(np.abs(each - forward[:, None])), np.nan))


def row_medians(values: Floats) -> Floats:
    """`np.nanmedian` is slow on many short rows, and warns of empty ones."""
    ordered, count, rows = np.sort(values, axis=1), np.isfinite(values).sum(axis=1), np.arange(len(values))
    return np.asarray((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)


def is_broken(pairs: Pairs, discount: Floats, forward: Floats) -> Flags:
    """Whether a quarter of the quoted pairs miss parity by more than their spreads, as early exercise makes them."""
    beyond = pairs.quoted & (pairs.misses(discount, forward) > 1.5 * pairs.noise + 1e-4 * pairs.strike)
    return pairs.total(beyond) >= np.maximum(pairs.total() / 4, 1)


def shows_early_exercise(pairs: Pairs, years: Floats) -> Flags:
    """Whether the call less the put falls by more than the strike rises, which no discount allows.

    A put that is worth exercising does that above the money, and a call before a dividend does it below. A box spread
    of European options would be an arbitrage. It takes two strikes or more, since one may be a bad quote.
    """
    level = pairs.strike + pairs.gap
    middle, usual, noise = (
        row_medians(_near_the_money(pairs, each))[pairs.expiry] for each in (pairs.strike, level, pairs.noise)
    )
    away = pairs.strike - middle
    fall = np.sign(away) * (usual - level) + PLAUSIBLE_RATES[0] * years[pairs.expiry] * np.abs(away)
    falls = pairs.quoted & (fall > np.hypot(pairs.noise, noise))
    return pairs.total(falls) >= np.maximum(EXERCISED_SHARE * pairs.total(), 2)
