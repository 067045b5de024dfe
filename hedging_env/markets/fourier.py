"""Option prices on many paths from a characteristic function, by way of a table.

A table holds the price less Black-Scholes' at the expected variance. That difference is small and smooth, and
over moneyness in standard deviations it has much the same shape at every volatility.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import vanilla

N_VOLS, TOP = 64, 0.97
"""Volatility nodes, evenly spaced in vol / (vol + typical vol) from 0 to TOP."""

N_STRIKES, REACH = 321, 4.0
"""Moneyness nodes, evenly spaced in asinh(standard deviations) to either side: 27 of them."""

SPACING, N_FREQUENCIES = 0.1, 640
FREQUENCIES = (np.arange(N_FREQUENCIES) + 0.5) * SPACING


@cache
def _waves() -> NDArray[np.complex128]:
    return np.exp(1j * np.outer(FREQUENCIES, np.sinh(np.linspace(-REACH, REACH, N_STRIKES))))


class CallTable:
    """Calls of one life. `transform(u, vol)` is E[(S_T / F)^(1/2 + iu)], and `spread(vol)` the sd of log S_T."""

    def __init__(
        self, transform: Callable[[Array, Array], Array], spread: Callable[[Array], Array], typical_vol: float
    ) -> None:
        self._spread, self._typical = spread, typical_vol
        shares = np.linspace(0, TOP, N_VOLS)[:, None]
        vols = typical_vol * shares / (1 - shares)
        spreads = spread(vols)
        damping = FREQUENCIES**2 + spreads**2 / 4
        difference = (np.exp(-damping / 2) - transform(FREQUENCIES / spreads, vols)) / damping
        self._table = ((difference @ _waves()).real * SPACING / np.pi).astype(np.float32).ravel()

    def __call__(self, forward: Floats, strike: Array, vol: Array) -> Floats:
        """Lewis's integral, interpolated bilinearly."""
        spread = self._spread(vol)
        across = (np.arcsinh(np.log(forward / strike) / spread) + REACH) * ((N_STRIKES - 1) / (2 * REACH))
        down = vol / (vol + self._typical) * ((N_VOLS - 1) / TOP)
        across, down = np.clip(across, 0, N_STRIKES - 1.001), np.clip(down, 0, N_VOLS - 1.001)
        column, row = np.floor(across), np.floor(down)
        corner = (row * N_STRIKES + column).astype(np.intp)
        upper, lower = (
            self._table[at] + (across - column) * (self._table[at + 1] - self._table[at])
            for at in (corner, corner + N_STRIKES)
        )
        correction = np.sqrt(forward * strike) * spread * (upper + (down - row) * (lower - upper))
        return np.maximum(vanilla(forward, strike, spread).value + correction, np.maximum(forward - strike, 0))
