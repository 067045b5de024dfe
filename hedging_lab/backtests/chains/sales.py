"""What a backtest sells, with an account of all that it leaves out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Flags
from hedging_lab.backtests.chains.underlying import UnderlyingPrices


@dataclass(frozen=True)
class Sales:
    """`table` has a row for each, with its `day`, `expiry` and `shift`. Notes and warnings call one a `noun`."""

    table: pd.DataFrame
    noun: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def without(self, rows: Flags, reason: str, *, is_warning: bool = False) -> Self:
        if not rows.any():
            return self
        remark = f"{(self.table['shift'][rows] == 0).sum():,} {self.noun}(s) were left out because {reason}"
        kept = replace(self, table=self.table[~rows])
        if is_warning:
            return replace(kept, warnings=(*self.warnings, remark))
        return replace(kept, notes=(*self.notes, remark))

    def with_known_lives(self, underlying: UnderlyingPrices, days: int) -> Self:
        """Those whose underlying is known for `days`, with the columns `days_early` and `is_borrowed` of their end."""
        dates, expiry, start = underlying.dates, self.table["expiry"].to_numpy("M8[D]"), self.table["day"].to_numpy()
        end = np.minimum(start + days, len(dates) - 1)
        days_early = np.busday_count(dates[end] + 1, expiry + 1)
        table = self.table.assign(days_early=days_early, is_borrowed=underlying.is_borrowed(expiry, end))
        is_unfinished = (end < start + days) | (days_early > 1)
        finished = replace(self, table=table).without(is_unfinished, "the underlying's prices stop before they expire")
        splits = ", ".join(map(str, dates[underlying.splits][:5]))
        is_split = underlying.splits_within(start, end)[~is_unfinished]
        return finished.without(is_split, f"they span what looks like a split, on {splits}", is_warning=True)
