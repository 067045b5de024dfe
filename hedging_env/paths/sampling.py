"""Making scenarios: from a market, or from given prices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_env.basics.by_name import for_each, listed
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.basics.memory import memory_limit
from hedging_env.basics.parallel import has_other_threads, together
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths, Split, checked_prices
from hedging_env.parts.markets.model import draw_paths
from hedging_env.parts.payoffs.european import CallOrPut
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.joint_scenario import JointScenario
from hedging_env.paths.scenario import Scenario

MAX_PATH_STEPS = 50_000_000
"""In one batch: about 400 MB for each array over it."""

PATH_STEP_BYTES, SMALL_BYTES = 120, 2**30
"""About what a batch takes at its peak, with the next one being drawn; and what the libraries take."""

CHUNK_PATH_STEPS = 250_000
"""Long runs go in chunks of this size, which bounds memory and stays near the cache."""

GROUP_PATHS, GROUP_PRICES = 24_000, 1_500_000
"""Chunks are scored in groups of this many paths, so that each step's arrays are long; or else of this many prices."""

Shifts = Callable[[Calendar, Floats], Floats]
"""From a batch's calendar and prices, what to add to the log of each. It may have a first axis for the underlyings."""

_STREAMS = {"train": 1, "validation": 2, "test": 3}


def stream(purpose: Split, seed: int, leg: int = 0) -> np.random.Generator:
    """Random numbers for one purpose. Equal seeds never give two purposes the same paths.

    A resumed run passes another `leg`, so that it does not replay its first paths.
    """
    if not 0 <= seed < 2**32:
        raise InputError(f"seed={seed} is out of range; use 0 to {2**32 - 1}")
    return np.random.default_rng([seed, _STREAMS[purpose], leg])


def _step_size(problem: Problem) -> int:
    """Each underlying counts as one stock, and so do four live contracts."""
    return max(1, len(problem.by_underlying), problem.live_contracts // 4)


def path_size(problem: Problem) -> int:
    """The work in one path, in steps of one stock."""
    calendar = problem.longest
    return round(calendar.days / min(calendar.path.rebalance_days, 1)) * _step_size(problem)


def chunk_size(problem: Problem) -> int:
    """The paths in a chunk. With more underlyings it holds more prices, or each one's arrays would be too short."""
    return max(1, int(CHUNK_PATH_STEPS * max(len(problem.by_underlying), 1) ** 0.5) // path_size(problem))


def kept_size(problem: Problem) -> int:
    """As `path_size`, for a path that has been simulated: the days between its trades no longer count."""
    return problem.longest.n_steps * _step_size(problem)


def check_batch_size(problem: Problem, n_paths: int, name: str) -> None:
    """Refuse a number of paths that cannot be held at once, by our limit or in this process's memory."""
    most = MAX_PATH_STEPS // path_size(problem)
    if not 1 <= n_paths <= most:
        raise InputError(f"{name}={n_paths:,} is outside the limit for this many steps; use 1 to {most:,}")
    needed = n_paths * kept_size(problem) * PATH_STEP_BYTES
    if needed > SMALL_BYTES and needed + SMALL_BYTES > (limit := memory_limit()):
        raise InputError(
            f"{name}={n_paths:,} needs about {(needed + SMALL_BYTES) / 2**30:.1f} GB at this many steps, and there "
            f"are {limit / 2**30:.1f}; use at most {max(int(n_paths * (limit - SMALL_BYTES) / needed), 1):,}"
        )


def scenario_of(
    problem: Problem, calendar: Calendar, terms: Terms, paths: Paths, rng: np.random.Generator | None = None
) -> Scenario:
    """Paths on the calendar's `path`, with clients' orders: drawn from `rng`, or else the same ones each time."""
    closes = None if calendar.watch_days is None else np.ascontiguousarray(paths.prices.T)
    rows = slice(None) if closes is None else calendar.columns_of(calendar.path)

    def by_date(values: Floats | None) -> Any:
        return None if values is None else np.ascontiguousarray(values.T[rows])

    orders, sold = problem.book.orders, None
    if orders is not None:
        sold = orders.draw(calendar, len(paths.prices), rng or np.random.default_rng(0))
    prices, vols, quotes = map(by_date, paths)
    return Scenario(problem, calendar, terms, prices, vols, quotes, sold=sold, closes=closes)


def joint_scenario_of(problem: JointProblem, paths: dict[str, Paths]) -> JointScenario:
    """From each underlying's paths on the calendar's `path`."""
    parts = problem.by_underlying.items()
    own = {name: scenario_of(part, part.calendar, part.terms, paths[name]) for name, part in parts}
    return JointScenario.of(problem, own)


def _simulate_jointly(problem: JointProblem, n_paths: int, rng: np.random.Generator, shifts: Shifts | None) -> Scenario:
    paths = problem.underlyings.simulate(problem.calendar.path, n_paths, rng)
    if shifts is not None:
        level = problem.underlyings.level_of({name: each.prices for name, each in paths.items()})
        factors = np.broadcast_to(np.exp(shifts(problem.calendar, level)), (len(paths), *level.shape))
        for name, factor in zip(paths, factors, strict=True):
            paths[name] = paths[name]._replace(prices=paths[name].prices * factor)
    return joint_scenario_of(problem, paths)


class PathRequest(NamedTuple):
    """A batch that is asked of a market, once its calendar and terms are drawn. The rest is as `simulate` takes it."""

    problem: Problem
    calendar: Calendar
    terms: Terms
    n_paths: int
    rng: np.random.Generator
    split: Split
    start: int
    shifts: Shifts | None

    def draw(self) -> Paths:
        market = self.problem.market
        return draw_paths(market, self.calendar.path, self.terms, self.n_paths, self.rng, self.split, self.start)

    def scenario(self, paths: Paths) -> Scenario:
        if self.shifts is not None:
            paths = paths._replace(prices=paths.prices * np.exp(self.shifts(self.calendar, paths.prices)))
        return scenario_of(self.problem, self.calendar, self.terms, paths, self.rng)


class ScenarioSource(ABC):
    """An optional part of a market: it makes its own scenario, with more than prices in it or with its own premium."""

    @abstractmethod
    def scenario(self, request: PathRequest) -> Scenario: ...


def simulate(
    problem: Problem,
    n_paths: int,
    rng: np.random.Generator,
    split: Split = "train",
    start: int = 0,
    *,
    shifts: Shifts | None = None,
) -> Scenario:
    """Draw `n_paths` paths from the problem's market."""
    check_batch_size(problem, n_paths, "n_paths")
    if isinstance(problem, JointProblem):
        return _simulate_jointly(problem, n_paths, rng, shifts)
    market, claim = problem.market, problem.book.claim
    terms, calendar = problem.ranges.draw(problem.terms, problem.calendar, n_paths, rng)
    terms = market.draw_terms(terms, n_paths, rng)
    if isinstance(claim, CallOrPut):
        terms = claim.draw_terms(terms, calendar, n_paths, rng)
    request = PathRequest(problem, calendar, terms, n_paths, rng, split, start, shifts)
    return market.scenario(request) if isinstance(market, ScenarioSource) else request.scenario(request.draw())


def batches(problem: Problem, n_paths: int, split: Split, seed: int) -> Iterator[Scenario]:
    """`n_paths` paths of a split in chunks, or all it has if that is fewer."""
    rng = stream(split, seed)
    total = int(min(n_paths, problem.available(split)))
    size = chunk_size(problem)
    if problem.ranges.days:
        size = min(size, 1024)  # each chunk has one life, and a sample needs many
    for start in range(0, total, size):
        yield simulate(problem, min(size, total - start), rng, split, start)


def full_batches(problem: Problem, n_paths: int, split: Split, seed: int) -> Iterator[Scenario]:
    """The same paths, for keeping. Where trades are many days apart, each of `batches` is small, so they are joined."""
    chunks = batches(problem, n_paths, split, seed)
    count = 1 if problem.ranges.days else max(1, path_size(problem) // kept_size(problem))
    while group := list(islice(chunks, count)):
        yield group[0] if len(group) == 1 else Scenario.joined(group)


def fill_caches(problem: Problem) -> None:
    """Find the premium and make any tables of option prices, side by side, before several threads need them."""
    if has_other_threads():
        scenario = next(batches(problem, 2, "validation", 0))
        together(lambda: scenario.premium, scenario.series)


def in_groups(scenarios: Iterable[Scenario]) -> Iterator[list[Scenario]]:
    """Consecutive ones of one calendar, as many as are worth joining."""
    group: list[Scenario] = []
    for scenario in scenarios:
        if group and scenario.calendar != group[0].calendar:
            yield group
            group = []
        group.append(scenario)
        n_paths = sum(each.n_paths for each in group)
        if n_paths >= GROUP_PATHS or n_paths * len(scenario.path) * _step_size(scenario.problem) >= GROUP_PRICES:
            yield group
            group = []
    if group:
        yield group


def replay(problem: Problem, prices: Any, vols: Any = None, rng: np.random.Generator | None = None) -> Scenario:
    """The scenario of given market prices: (n_paths, n_steps + 1), or every close if the claim has its own grid.

    `vols`, a number or an array that broadcasts to the prices, is the volatility known at each
    date: the latent one in a market that has one, and the public one otherwise. With underlyings, both are by name.
    """
    if isinstance(problem, JointProblem):
        return joint_scenario_of(problem, _given_by_name(problem, prices, vols))
    calendar = problem.calendar
    if problem.ranges.days and np.ndim(prices) == 2 and np.shape(prices)[1] > 1:
        calendar = calendar._replace(days=(np.shape(prices)[1] - 1) * calendar.rebalance_days)
    return scenario_of(problem, calendar, problem.terms, _given_paths(problem, calendar, prices, vols), rng)


def _given_by_name(problem: JointProblem, prices: Any, vols: Any) -> dict[str, Paths]:
    parts, paths = problem.by_underlying, {}
    prices, vols = for_each("prices", prices, parts), for_each("vols", {} if vols is None else vols, parts, ())
    for name, part in parts.items():
        try:
            paths[name] = _given_paths(part, part.calendar, prices[name], vols.get(name))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if len({len(each.prices) for each in paths.values()}) > 1:
        counts = listed([f"{len(each.prices)} for {name}" for name, each in paths.items()])
        raise InputError(f"prices has other numbers of paths by name ({counts}); give each the same")
    return paths


def _given_paths(problem: Problem, calendar: Calendar, prices: Any, vols: Any) -> Paths:
    market = problem.market
    if isinstance(prices, dict):
        raise InputError("prices are given by name, but these settings have no underlyings; give one array")
    paths = Paths(checked_prices(prices, calendar.path.n_steps, "step" if calendar.watch_days is None else "close"))
    if vols is not None:
        vols = _checked_vols(vols, paths.prices.shape)
        paths = paths._replace(vols=vols) if market.latent_vol else paths._replace(quotes=vols)
    elif (market.latent_vol and problem.observes_vol) or problem.quote_range:
        raise InputError("the volatility is observed here, and prices do not give it; pass vols too")
    return paths


def _checked_vols(vols: Any, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.broadcast_to(np.asarray(vols, dtype=float), shape)
    except ValueError:
        raise InputError(f"vols must be a number or have the prices' shape {shape}") from None
    if not ((array > 0) & np.isfinite(array)).all():
        raise InputError("vols must be positive and finite")
    return array
