"""Option prices on many paths from a characteristic function, by way of a table.

A table holds the price less Black-Scholes' at the expected variance. That difference is small and smooth, and
over moneyness in standard deviations it has much the same shape at every volatility.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hedging_env.basics.arrays import Floats, Indices, Numbers
from hedging_env.basics.black_scholes import vanilla

Complex = NDArray[np.complexfloating[Any, Any]]

N_VOLS, TOP = 64, 0.97
"""Volatility nodes, evenly spaced in vol / (vol + typical vol) from 0 to TOP."""

N_STRIKES, REACH = 321, 4.0
"""Moneyness nodes, evenly spaced in asinh(standard deviations) to either side: 27 of them."""

SPACING, N_FREQUENCIES = 0.1, 640
FREQUENCIES = (np.arange(N_FREQUENCIES) + 0.5) * SPACING

N_NODES = 96
"""Of the quadrature that does without a table."""

NEGLIGIBLE_BEND = 1e-5
"""Of the forward. Where straight lines between the nodes miss by less, they are enough, and quicker."""


@cache
def _waves() -> Complex:
    return np.exp(1j * np.outer(FREQUENCIES, np.sinh(np.linspace(-REACH, REACH, N_STRIKES))))


def _difference(transform: Callable[[Floats], Complex], frequencies: Floats, total_vols: Floats) -> Complex:
    """Lewis's integrand less Black-Scholes', with a row for each of the column `total_vols`, in whose units it is."""
    damping = frequencies**2 + total_vols**2 / 4
    return (np.exp(-damping / 2) - transform(frequencies / total_vols)) / damping


@cache
def _gauss_nodes() -> tuple[Floats, Floats]:
    """Frequencies over the table's range, closest together near 0, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(N_NODES)
    roots, top = (nodes + 1) / 2, SPACING * N_FREQUENCIES
    return top * roots**2, top * roots * weights


def calls_by_quadrature(
    transform: Callable[[Floats], Complex], total_vols: Floats, life: Indices, forward: Floats, strike: Floats
) -> Floats:
    """Calls near the money, without a table. `total_vols` and `transform(u)` have a row for each number in `life`."""
    frequencies, weights = _gauss_nodes()
    difference, total_vol = (_difference(transform, frequencies, total_vols) * weights)[life], total_vols[life, 0]
    phases = np.outer(np.log(forward / strike) / total_vol, frequencies)
    found = (difference.real * np.cos(phases) - difference.imag * np.sin(phases)).sum(axis=1) / np.pi
    return np.asarray(vanilla(forward, strike, total_vol).value + np.sqrt(forward * strike) * total_vol * found)


def _bends(table: Floats, axis: int) -> Floats:
    """Half the second difference along an axis, at the middle of the cell that has each node as its first corner."""
    ends = [(1, 1) if each == axis else (0, 0) for each in range(2)]
    at_nodes = np.pad(np.diff(table, 2, axis), ends, mode="edge")
    padded = np.pad(at_nodes, (0, 1), mode="edge")
    return (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 8


class CallTable:
    """Calls of one life. `transform(u, vol)` is E[(S_T / F)^(1/2 + iu)], and `total_vol(vol)` the sd of log S_T."""

    def __init__(
        self, transform: Callable[[Floats, Floats], Complex], total_vol: Callable[[Numbers], Floats], typical_vol: float
    ) -> None:
        self._total_vol, self._typical = total_vol, typical_vol
        shares = np.linspace(0, TOP, N_VOLS)[:, None]
        vols = typical_vol * shares / (1 - shares)
        total_vols = total_vol(vols)
        difference = _difference(lambda u: transform(u, vols), FREQUENCIES, total_vols)
        table = ((difference @ _waves()).real * SPACING / np.pi).astype(np.float32)
        bends = np.stack([_bends(table, axis) for axis in (1, 0)])
        misses = (np.abs(bends).sum(0) * total_vols / 4)[vols.ravel() < 5 * typical_vol]
        self._table, self._bends = table.ravel(), bends.reshape(2, -1) if misses.max() > NEGLIGIBLE_BEND else None

    def __call__(self, forward: Floats, strike: Numbers, vol: Numbers) -> Floats:
        """Lewis's integral, interpolated bilinearly, less the bend of the table between its nodes."""
        total_vol = self._total_vol(vol)
        across = (np.arcsinh(np.log(forward / strike) / total_vol) + REACH) * ((N_STRIKES - 1) / (2 * REACH))
        down = vol / (vol + self._typical) * ((N_VOLS - 1) / TOP)
        across, down = np.clip(across, 0, N_STRIKES - 1.001), np.clip(down, 0, N_VOLS - 1.001)
        column, row = np.floor(across), np.floor(down)
        across, down = across - column, down - row
        corner = (row * N_STRIKES + column).astype(np.intp)
        upper, lower = (
            self._table[at] + across * (self._table[at + 1] - self._table[at]) for at in (corner, corner + N_STRIKES)
        )
        found = upper + down * (lower - upper)
        if self._bends is not None:
            found -= across * (1 - across) * self._bends[0][corner] + down * (1 - down) * self._bends[1][corner]
        correction = np.sqrt(forward * strike) * total_vol * found
        return np.maximum(vanilla(forward, strike, total_vol).value + correction, np.maximum(forward - strike, 0))
