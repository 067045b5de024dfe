"""Calls' prices in a market that has no formula, from a table that simulation fills."""

from collections.abc import Callable, Iterator

import numpy as np

from hedging_env.basics.arrays import Array, Floats
from hedging_env.basics.black_scholes import vanilla

DISTANCES = np.linspace(-6, 6, 97)
"""Of the strike from the forward, in standard deviations."""


def _over_black_scholes(finals: Floats, spread: float) -> Floats:
    """The calls at `DISTANCES`, less Black-Scholes', per unit of forward and of spread."""
    finals, strikes = finals / finals.mean(), np.exp(DISTANCES * spread)
    passed = np.ceil((np.log(finals) / spread - DISTANCES[0]) / (DISTANCES[1] - DISTANCES[0]))
    passed = passed.clip(0, len(strikes)).astype(np.intp)
    count, total = (np.bincount(passed, each, len(strikes) + 1)[:0:-1].cumsum()[::-1] for each in (None, finals))
    return np.asarray(((total - strikes * count) / len(finals) - vanilla(1.0, strikes, spread).value) / spread)


class SimulatedCalls:
    """`levels(vol)` yields each day's prices on many paths that start at 1 with that volatility. `dt` is a day."""

    def __init__(self, levels: Callable[[float], Iterator[Floats]], vols: Floats, dt: float) -> None:
        self._log_vols, self._dt = np.log(vols), dt
        self._tables = np.array(
            [
                [_over_black_scholes(finals, vol * (day * dt) ** 0.5) for day, finals in enumerate(levels(vol), 1)]
                for vol in vols.tolist()
            ]
        )

    def __call__(self, forward: float, days: int, vol: Array, strike: Array) -> Array:
        """In the money of the expiry."""
        spread = vol * (days * self._dt) ** 0.5
        distance = np.log(strike / forward) / spread
        excess = sum(
            np.interp(np.log(vol), self._log_vols, node) * np.interp(distance, DISTANCES, table[days - 1], 0, 0)
            for node, table in zip(np.eye(len(self._tables)), self._tables, strict=True)
        )
        return vanilla(forward, strike, spread).value + forward * spread * excess
