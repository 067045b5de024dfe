"""Which classical hedgers apply to a problem, each tuned."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real

from agents.hedger import Hedger
from agents.rules.bands import WhalleyWilmott
from agents.rules.deltas import Bartlett, Delta, Leland, Unhedged, Value
from agents.rules.greek_hedges import GreekHedge
from agents.rules.joint.derivatives import JointStatic, OwnGreeks
from agents.rules.joint.least_squares import JointLeastSquares
from agents.rules.joint.shares import Across, Deltas
from agents.rules.least_squares import LeastSquares
from agents.rules.min_variance import MinVariance
from agents.rules.static import Static
from hedging_env.basics.errors import InputError
from hedging_env.parts.markets.volatility import SmileDynamics
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.market import FEW
from hedging_env.paths.sampling import fill_caches, full_batches, path_size
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings

TUNING_PATH_STEPS = 600_000

GREEK_HEDGES = {"delta-gamma": ("gamma",), "delta-vega": ("vega",), "delta-gamma-vega": ("gamma", "vega")}
WITH_BANDS = (*GREEK_HEDGES, "bartlett", "leland")
OTHERS = ("delta", "whalley-wilmott", "min-variance", "static", "least-squares", "unhedged")
NAMES = (*WITH_BANDS, *(f"{name}-band" for name in WITH_BANDS), *OTHERS)

SUFFIX = " (classical)"
"""For a rule whose name a user's model has."""


def checked_effort(effort: float) -> float:
    if not (isinstance(effort, Real) and 0.01 <= effort <= 10):
        raise InputError(f"effort={effort!r} is not allowed; give a factor from 0.01 to 10, such as 0.1")
    return effort


def validation_paths(problem: Problem, seed: int, effort: float = 1.0) -> Iterator[Scenario]:
    """The simulated paths that rules are tuned on."""
    if problem.by_underlying:
        size = problem.calendar.n_steps * math.ceil(len(problem.by_underlying) / FEW)
    else:
        size = path_size(problem) if problem.live_contracts > 4 else problem.calendar.n_steps
    return full_batches(problem, max(round(effort * TUNING_PATH_STEPS) // size, 2000), "validation", seed)


def with_derivatives(
    settings: Settings, problem: Problem, tuning: list[Scenario], value: Value | None = None
) -> Iterator[tuple[str, GreekHedge]]:
    """Each hedge of Greeks that applies: in full, and with tuned bands.

    A learned value has no vega of its own, and its gamma is too rough to follow in full.
    """
    for name, greeks in GREEK_HEDGES.items():
        if len(greeks) > len(problem.derivatives) or ("gamma" in greeks and not problem.trades_gamma):
            continue
        if value is None:
            yield name, GreekHedge(settings, greeks)
        if value is None or "vega" not in greeks:
            yield f"{name}-band", GreekHedge(settings, greeks, value).tune(tuning)
    if problem.stock is None:
        yield "delta", GreekHedge(settings, (), value)
        yield "whalley-wilmott", GreekHedge(settings, (), value).tune(tuning)


def _with_the_stock(
    settings: Settings, problem: Problem, tuning: list[Scenario], value: Value | None
) -> Iterator[tuple[str, Hedger]]:
    rules: dict[str, Delta] = {"delta": Delta(settings, value)}
    if value is None:  # a learned value knows no volatility but the market's
        rules["leland"] = Leland(settings)
    if isinstance(problem.market.smile, SmileDynamics) and problem.book.is_vanilla:
        rules = {"bartlett": Bartlett(settings), **rules}
    yield from rules.items()
    yield "whalley-wilmott", WhalleyWilmott(settings, value=value).tune(tuning)
    for name in ("bartlett", "leland"):
        if name in rules and not problem.is_frictionless:
            yield f"{name}-band", WhalleyWilmott(settings, around=rules[name]).tune(tuning)


def _of_several(
    settings: Settings, problem: Problem, tuning: list[Scenario], value: Value | None
) -> Iterator[tuple[str, Hedger]]:
    yield "delta", Deltas(settings, value)
    yield "whalley-wilmott", Deltas(settings, value).tune(tuning)
    yield "min-variance", (shares := Across(settings, value).tune(tuning))
    parts = problem.by_underlying.values()
    for name, greeks in GREEK_HEDGES.items() if value is None else ():
        if any(len(each.derivatives) >= len(greeks) and (each.trades_gamma or "gamma" not in greeks) for each in parts):
            yield name, OwnGreeks(settings, greeks)
    for name, kind in (("static", JointStatic), ("least-squares", JointLeastSquares)):
        if kind.applies(problem):
            yield name, (shares := kind(settings, value).following(shares).tune(tuning))


def tuned_rules(
    settings: Settings, seed: int, fit_on: Iterable[Scenario] | None, value: Value | None, effort: float = 1.0
) -> dict[str, Hedger]:
    """Every classical hedger that applies, by name. `value` is needed where the book has no formula."""
    hedgers: dict[str, Hedger] = {}
    problem = settings.problem
    if fit_on is None:
        fill_caches(problem)
    tuning = [each.in_float32() for each in (validation_paths(problem, seed, effort) if fit_on is None else fit_on)]
    if problem.by_underlying:
        return dict(_of_several(settings, problem, tuning, value)) | {"unhedged": Unhedged(settings)}
    if problem.derivatives:
        hedgers.update(with_derivatives(settings, problem, tuning, value))
    shares = MinVariance(settings, value)
    if problem.stock is not None:
        hedgers.update(_with_the_stock(settings, problem, tuning, value))
        shares.tune(tuning)
        hedgers["min-variance"] = shares.refine(tuning) if fit_on is None else shares
    if Static.applies(problem):
        hedgers["static"] = Static(shares).tune(tuning)
    if LeastSquares.applies(problem):
        hedgers["least-squares"] = LeastSquares(shares).tune(tuning)
    return hedgers | {"unhedged": Unhedged(settings)}


def baseline(settings: Settings) -> tuple[str, Hedger]:
    """What training measures itself against, and its name in words."""
    problem = settings.problem
    if not problem.book.has_formula:
        return "unhedged", Unhedged(settings)
    if problem.by_underlying:
        has_proxies = len(problem.stocks) < len(problem.by_underlying)
        return "minimum-variance hedge" if has_proxies else "delta hedge", Across(settings)
    return "delta hedge", GreekHedge(settings, ()) if problem.stock is None else Delta(settings)
