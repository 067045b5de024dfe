"""Option prices on many paths from a characteristic function, by way of a table.

A table holds the price less Black-Scholes' at the expected variance. That difference is small and smooth, and
over moneyness in standard deviations it has much the same shape at every volatility.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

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


class CallTable(NamedTuple):
    """Lewis's integral for calls of one life, by volatility and moneyness. `bends` is empty if they are negligible."""

    values: Floats
    bends: Floats

    @classmethod
    def of(
        cls, transform: Callable[[Floats, Floats], Complex], total_vol: Callable[[Numbers], Floats], typical_vol: float
    ) -> "CallTable":
        """`transform(u, vol)` is E[(S_T / F)^(1/2 + iu)], and `total_vol(vol)` the sd of log S_T."""
        shares = np.linspace(0, TOP, N_VOLS)[:, None]
        vols = typical_vol * shares / (1 - shares)
        total_vols = total_vol(vols)
        difference = _difference(lambda u: transform(u, vols), FREQUENCIES, total_vols)
        table = ((difference @ _waves()).real * SPACING / np.pi).astype(np.float32)
        bends = np.stack([_bends(table, axis) for axis in (1, 0)])
        misses = (np.abs(bends).sum(0) * total_vols / 4)[vols.ravel() < 5 * typical_vol]
        return cls(table, bends if misses.max() > NEGLIGIBLE_BEND else bends[:0].copy())


def _arcsinh(x: Floats) -> Floats:
    """NumPy's own is several times slower."""
    return np.copysign(np.log(abs(x) + np.sqrt(x * x + 1)), x)


def calls_by_table(
    tables: Sequence[CallTable | None], forward: Floats, strike: Numbers, total_vol: Floats, vol_share: Floats
) -> Floats:
    """With a row of paths for each table, or for None if it has expired. `vol_share` is vol / (vol + typical vol)."""
    from hedging_env.parts.markets.kernels import interpolate

    strike = np.asarray(strike, forward.dtype)
    across = (_arcsinh(np.log(forward / strike) / total_vol) + REACH) * ((N_STRIKES - 1) / (2 * REACH))
    across, down = across.clip(0, N_STRIKES - 1.001), (vol_share * ((N_VOLS - 1) / TOP)).clip(0, N_VOLS - 1.001)
    found = np.zeros(forward.shape, across.dtype)
    for table, *row in zip(tables, np.ascontiguousarray(down), np.ascontiguousarray(across), found, strict=True):
        if table is not None:
            interpolate(*table, *row)
    calls = vanilla(forward, strike, total_vol).value + np.sqrt(forward * strike) * total_vol * found
    calls[[table is None for table in tables]] = 0
    return np.maximum(calls, np.maximum(forward - strike, 0)).astype(forward.dtype, copy=False)
