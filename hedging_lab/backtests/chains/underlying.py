"""What a chain's contracts are hedged with: its closes, each expiry's own, and where they are not to be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Dates, Flags, Floats, Indices
from hedging_env.basics.errors import InputError
from hedging_env.data.price_files import headers
from hedging_env.data.price_files.reader import JUMP

SAME_PRICE = 0.005
"""Two sources that differ by less have the same price at another moment. By more, they have other prices."""

SMALLEST_SPLIT, SUSPECT_MOVE = 0.05, 0.2
"""Log returns. The first is a split if the strikes move with it, and the second even if they only vanish."""

LAST_DAYS = 3
"""With no more days left than these, a forward is as good as the underlying's price."""

USUAL_GAP, WILD_GAP = 0.003, 0.05
"""Between the two then: what is too much as a rule, and too much even once."""


def _linked(own: pd.Series, level: pd.Series) -> pd.Series:
    """`level` without the jumps that come from the listing and expiry of futures."""
    gaps = np.log(own / level.reindex(own.index.get_level_values("date")).to_numpy())
    steps = gaps.groupby("expiry").diff().groupby("date").median()
    return level * np.exp(steps.fillna(0.0).cumsum())


def _filled(closes: pd.Series, prices: pd.Series) -> pd.Series:
    """Where `closes` has no date, `prices` at the level of the last date that both have."""
    level = (closes / prices).ffill().reindex(prices.index)
    return closes.combine_first(prices * level.where((level - 1).abs() > SAME_PRICE, 1.0))


def _share_listed(strikes: Floats, among: Floats) -> float:
    return float(np.isclose(strikes[:, None], among, rtol=1e-4, atol=0.006).any(axis=1).mean())


def _is_split(before: pd.DataFrame, after: pd.DataFrame, move: float) -> bool:
    """A crash leaves the listed strikes as they were. A split restates them."""
    old = np.unique(before["strike"][before["expiry"].isin(after["expiry"])])
    new = np.unique(after["strike"][after["expiry"].isin(before["expiry"])])
    if not len(old):
        return abs(move) > JUMP
    kept = _share_listed(old, new)
    factors = [pick(new) / pick(old) for pick in (np.min, np.median, np.max)]
    factors = [each for each in factors if abs(np.log(each) - move) < abs(move) / 2]
    restated = max((_share_listed(old * each, new) for each in factors), default=0.0)
    return restated > max(kept, 0.8) or (abs(move) > SUSPECT_MOVE and kept < max(restated, 0.2))


def _splits(chain: pd.DataFrame, closes: pd.Series) -> Iterator[int]:
    """Each large move is judged by the chain's last date before it, and its first one after."""
    moves, by_date = np.log(closes).diff(), chain.groupby("date").indices
    dates = pd.DatetimeIndex(sorted(by_date))
    for day in np.flatnonzero(moves.abs() > SMALLEST_SPLIT).tolist():
        at = dates.searchsorted(closes.index[day])
        before, after = (chain.iloc[by_date[dates[each]] if 0 <= each < len(dates) else []] for each in (at - 1, at))
        if _is_split(before, after, moves.iloc[day]):
            yield day


@dataclass(frozen=True)
class UnderlyingPrices:
    """Days are numbered by their place in `closes`.

    own: by expiry and date, the price that the chain gives for that expiry, as options on futures have.
    splits: the first day after each.
    """

    closes: pd.Series
    own: pd.Series
    splits: list[int]

    @classmethod
    def of(cls, chain: pd.DataFrame, prices: pd.Series | None) -> Self:
        """`prices` stands in on the dates for which the chain has no underlying."""
        own = chain.groupby(["expiry", "date"])["underlying"].median().dropna()
        closes = _linked(own, own.groupby("date").median())
        if prices is not None:
            closes = _filled(closes, prices).rename(prices.name)
            closes.attrs = dict(prices.attrs)
        if len(closes) < 2:
            lacks = "no underlying price; add --prices FILE" if own.empty else "one date; a backtest needs a history"
            raise InputError(f"the chain has {lacks}")
        return cls(closes, own, list(_splits(chain, closes)))

    @property
    def dates(self) -> Dates:
        return np.asarray(self.closes.index.to_numpy("datetime64[D]"))

    @property
    def without_splits(self) -> pd.Series:
        """As if the price had stood still on the day of each."""
        jumps = (self.closes / self.closes.shift()).where(np.isin(np.arange(len(self.closes)), self.splits), 1.0)
        series = self.closes / jumps.cumprod()
        series.attrs = self.closes.attrs
        return series

    def for_expiry(self, expiry: Dates, day: Indices) -> Floats:
        """On a day that the chain has no price for the expiry, its last one moves with the `closes`."""
        closes, size = self.closes.to_numpy(), len(self.closes)
        if self.own.empty:
            return np.asarray(closes[day])
        own_day = self.closes.index.get_indexer(self.own.index.get_level_values("date"))
        own_expiry = self.own.index.get_level_values("expiry").to_numpy("datetime64[D]")
        last = np.searchsorted(own_expiry.astype(int) * size + own_day, expiry.astype(int) * size + day, "right") - 1
        is_known = (own_expiry[last] == expiry) & (last >= 0)
        level = self.own.to_numpy()[last] / closes[own_day[last]]
        return np.asarray(closes[day] * np.where(is_known, level, 1.0))

    def is_borrowed(self, expiry: Dates, day: Indices) -> Flags:
        """Whether the chain gives the expiry's underlying on some days, but not on this one."""
        is_given = pd.MultiIndex.from_arrays([expiry, self.dates[day]]).isin(self.own.index)
        return np.asarray(pd.Index(expiry).isin(self.own.index.get_level_values("expiry")) & ~is_given)

    def splits_within(self, first: Indices, last: Indices) -> Flags:
        """Whether one falls after the first day and by the last."""
        return np.asarray(np.searchsorted(self.splits, first, "right") < np.searchsorted(self.splits, last, "right"))

    def warnings(self, expiries: pd.DataFrame) -> list[str]:
        """Whether these are the prices that the options settle on, by a `Snapshot`'s expiries in their last days.

        Adjusted closes are furthest off at the start, and a separate file that is off there is refused.
        """
        ending = expiries[expiries["by_parity"] & (expiries["days_left"] <= LAST_DAYS)]
        ending = ending.sort_values("date", kind="stable").groupby("expiry").last()
        gaps = ending["underlying"] / ending["forward"] - 1
        advice = "strikes need the closes that traded, not ones adjusted for dividends or splits (--column)"
        if gaps.empty:
            is_adjusted = headers.price_rank(str(self.closes.name)) == headers.ADJUSTED_RANK
            return [f"the underlying is from the column {self.closes.name!r}, but {advice}"] if is_adjusted else []
        earliest = gaps.iloc[:3]
        if self.own.empty and ((earliest < -SAME_PRICE) | (earliest > WILD_GAP)).all():
            raise InputError(
                f"the price file is {earliest.iloc[0]:+.1%} from what the options of {earliest.index[0]:%Y-%m-%d} "
                f"settle on, by put-call parity; {advice}"
            )
        if abs(gaps.median()) <= USUAL_GAP and gaps.abs().max() <= WILD_GAP:
            return []
        worst = gaps.abs().idxmax()
        return [
            f"the underlying is not what the options settle on: by put-call parity it is typically "
            f"{gaps.median():+.1%} off, and {gaps[worst]:+.1%} for {worst:%Y-%m-%d}; {advice}"
        ]
