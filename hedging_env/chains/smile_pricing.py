"""The price of any book by one day's surface.

Calls, puts and digitals have theirs from the smile itself. Any other payoff is averaged over the paths of Bass's
martingale: the price is a function of one Brownian motion, chosen so that it ends with the smile's distribution. So
every plain option to the horizon keeps its price, and a flat smile gives Black-Scholes.
"""

from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtr, ndtri

from hedging_env.basics.arrays import Floats, Indices, Numbers, exp
from hedging_env.basics.black_scholes import total_vol_of, vanilla
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.basics.surface import Surface
from hedging_env.parts.payoffs.claim import Claim
from hedging_env.parts.problem import Problem

N_PATHS, MANY_STEPS = 32_768, 64
"""Of Sobol's sequence, and a quarter of them beyond that many steps. A month's knock-out is then priced to within
about 0.01% of the spot."""

MOTION = np.linspace(-6, 6, 241)
"""Where the Brownian motion may be, in standard deviations of its end."""


def _calls(surface: Surface, forward: Numbers, years: Numbers, strike: Numbers) -> Numbers:
    """In the money of their expiry."""
    return vanilla(forward, strike, total_vol_of(surface.vol(forward, strike, years), years)).value


def _ends(surface: Surface, years: float) -> Floats:
    """The last price over the forward, at each end of the motion. A smile that allows arbitrage is evened out."""
    strikes = np.exp(np.linspace(-14, 10, 961) * surface.at_the_money(years) * years**0.5)
    below = 1 + np.diff(_calls(surface, 1.0, years, strikes)) / np.diff(strikes)
    ranks = ndtri(np.sort(below).clip(1e-10, 1 - 1e-10))
    return np.asarray(np.exp(np.interp(MOTION, ranks, np.log(strikes[1:] * strikes[:-1]) / 2)))


@lru_cache(maxsize=2)
def _motions(n_steps: int) -> tuple[Indices, Floats, Floats]:
    """Each path's cell of `MOTION` and place in it, by date; and by date, the chances of each end from each cell."""
    from scipy.stats import qmc  # slow to import

    times = np.arange(1, n_steps + 1) / n_steps
    variances, shapes = np.linalg.eigh(np.minimum.outer(times, times))
    n_paths = N_PATHS if n_steps <= MANY_STEPS else N_PATHS // 4
    normals = ndtri(qmc.Sobol(n_steps, seed=0).random(n_paths).clip(1e-9, 1 - 1e-9))
    paths = (shapes * variances**0.5)[:, ::-1] @ normals.T  # Sobol's first coordinates are its best
    places = (paths.clip(MOTION[0], MOTION[-1] - 1e-9) - MOTION[0]) / (MOTION[1] - MOTION[0])
    edges = np.concatenate([[-np.inf], (MOTION[1:] + MOTION[:-1]) / 2, [np.inf]])
    chances = [np.diff(ndtr((edges - MOTION[:, None]) / left**0.5)) for left in 1 - times + 1e-12]
    cells = places.astype(np.intp) + len(MOTION) * np.arange(n_steps)[:, None]
    return cells, places % 1, np.array(chances, np.float32)


@lru_cache(maxsize=8192)
def _mean_payoff(
    claim: Claim, calendar: Calendar, terms: Terms, surface: Surface, price: float, forward: float, scope: object
) -> float:
    cells, places, chances = _motions(calendar.n_steps)
    ends = _ends(surface, calendar.years)
    density = np.exp(-(MOTION**2) / 2)
    forwards = price * (forward / price) ** np.linspace(0, 1, calendar.n_steps + 1)[1:, None]
    levels = (chances @ (ends / np.average(ends, weights=density)).astype(np.float32) * forwards).ravel()
    paths = np.vstack([np.full(cells.shape[1], price), levels[cells] + places * np.diff(levels)[cells]])
    return float(claim.amount(paths.T, terms, calendar).mean())


def _claim_price(problem: Problem, calendar: Calendar, terms: Terms, start: State) -> Numbers:
    claim, surface, forward = problem.book.claim, start.chain.surface, start.forward
    assert surface is not None
    if claim.replication is not None:
        return claim.replication.replicate(partial(_calls, surface, forward, calendar.years), forward, terms, calendar)
    by_path = np.column_stack(np.broadcast_arrays(start.price, forward, start.rate, *surface))
    days, day_of_path = np.unique(by_path, axis=0, return_inverse=True)
    scope = problem.cache_scope
    prices = [
        _mean_payoff(claim, calendar._replace(rate=rate), problem.terms, Surface(*factors), price, forward, scope)
        for price, forward, rate, *factors in days.tolist()
    ]
    return np.array(prices)[day_of_path]


def smile_premium(problem: Problem, calendar: Calendar, terms: Terms, start: State) -> Floats:
    """Each path's price of the book, in cash on its first day. `start` is that day's state, with a surface."""
    book, surface = problem.book, start.chain.surface
    assert surface is not None
    total = book.quantity * _claim_price(problem, calendar, terms, start)
    for contract, size in book.dated:
        forward, years, _ = contract.terms(start)
        value = contract.option.from_calls(partial(_calls, surface, forward, years), forward)
        total = total + size * value * exp(-start.rate * contract.extra)
    return np.asarray(total * exp(-start.rate * calendar.years))
