"""The volatility of each contract of one expiry: from its own price, or else from its neighbours'."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hedging_env.data.quotes.snapshot import REASONS, signs

if TYPE_CHECKING:
    from hedging_env.data.quotes.american import American, Quote

ROUGH = 0.01
"""A volatility that its price fixes no better than this gives way to a better one at the same strike."""

FITTED_PAIRS = 3


class Vol(NamedTuple):
    """`fault` says what is wrong with the contract's own price, if the volatility is not from that."""

    value: float
    fault: str | None = None
    same_strike: bool = True


class QuotedSmile:
    """`quotes` are a checked snapshot's contracts of one series, and a contract is known by its place among them."""

    def __init__(self, quotes: pd.DataFrame, forward: float) -> None:
        self.sign, self.reason = signs(quotes), quotes["reason"].tolist()
        self.strike, self.price, self.european, bid, ask = (
            quotes[name].to_numpy(float) for name in ("strike", "price", "vol", "bid", "ask")
        )
        self.is_quoted, self.noise = np.isfinite(ask - bid), np.nan_to_num((ask - bid) / 2)
        self.is_faulty = quotes["fault"].notna().to_numpy()
        self.is_out = self.sign * (self.strike - forward) >= 0
        self._forward = forward

    def _implied(self, at: int) -> tuple[float, float]:
        """The volatility of its own price, or NaN, and how far the spread could move it."""
        return float(self.european[at]), 0.0

    def _first_usable(self, places: Iterable[int]) -> list[int]:
        return next(([int(at)] for at in places if math.isfinite(self._implied(at)[0])), [])

    def _neighbours(self, at: int) -> tuple[list[int], list[int]]:
        """The other type at the same strike, and the nearest strike on each side. Quotes beat closes."""
        usable = np.isfinite(self.european) & (np.arange(len(self.strike)) != at)
        if (usable & self.is_quoted).any():
            usable &= self.is_quoted
        gap = self.strike - self.strike[at]
        order = np.lexsort((~self.is_out, np.abs(gap)))
        twin, below, above = (
            self._first_usable(order[(usable & side)[order]]) for side in (gap == 0, gap < 0, gap > 0)
        )
        return twin, below + above

    def _between(self, at: int, others: list[int]) -> float:
        return float(np.interp(self.strike[at], self.strike[others], [self._implied(each)[0] for each in others]))

    def vol(self, at: int) -> Vol:
        """NaN if no price of this expiry gives one."""
        own, error = self._implied(at)
        if math.isfinite(own) and error < ROUGH:
            return Vol(own)
        twin, sides = self._neighbours(at)
        if math.isnan(own) and (twin or sides):
            reason = self.reason[at] if isinstance(self.reason[at], str) else REASONS["time value"]
            return Vol(self._between(at, twin or sides), reason, same_strike=bool(twin))
        if twin and error >= ROUGH and self._implied(twin[0])[1] < error / 2:
            return Vol(self._between(at, twin), "its price says little of the volatility")
        return Vol(own)


class AmericanSmile(QuotedSmile):
    """The same with early exercise. Each volatility is solved for only when it is needed."""

    def __init__(self, quotes: pd.DataFrame, forward: float, market: "American") -> None:
        super().__init__(quotes, forward)
        self._known: dict[int, tuple[float, float]] = {}
        self.market = market

    def _quote(self, at: int) -> "Quote":
        from hedging_env.data.quotes.american import Quote

        # Out of the money there is little early exercise, so the European volatility there is a close guess.
        out = np.flatnonzero(self.is_out & np.isfinite(self.european))
        guess = self.european[out[np.abs(self.strike[out] - self.strike[at]).argmin()]] if len(out) else 0.3
        return Quote(*(float(each) for each in (self.sign[at], self.strike[at], self.price[at], self.noise[at], guess)))

    def pairs(self) -> list[tuple["Quote", "Quote"]]:
        """The calls and puts nearest the money, which tell the carry."""
        usable = np.isfinite(self.price) & ~self.is_faulty & (self.is_quoted | ~self.is_quoted.any())
        calls, puts = (
            {self.strike[at]: int(at) for at in np.flatnonzero(usable & (self.sign == sign))} for sign in (1, -1)
        )
        strikes = sorted(calls.keys() & puts.keys(), key=lambda strike: abs(strike - self._forward))
        return [(self._quote(calls[strike]), self._quote(puts[strike])) for strike in strikes[:FITTED_PAIRS]]

    def _implied(self, at: int) -> tuple[float, float]:
        if at not in self._known:
            is_hopeless = self.is_faulty[at] or (self.is_out[at] and math.isnan(self.european[at]))
            found = None if is_hopeless else self.market.implied(self._quote(at))
            self._known[at] = (math.nan, math.nan) if found is None else (found.vol, found.error)
        return self._known[at]
