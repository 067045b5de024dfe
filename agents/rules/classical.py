"""Which classical hedgers apply to a problem, each tuned."""

from collections.abc import Iterable, Iterator

from agents.hedger import Hedger
from agents.rules.bands import Band
from agents.rules.deltas import Bartlett, Delta, Leland, Unhedged
from agents.rules.greek_hedges import GreekHedge
from agents.rules.min_variance import MinVariance
from agents.rules.static import Static
from hedging_env.problem import Problem
from hedging_env.sampling import batches, path_size
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings

TUNING_PATH_STEPS = 600_000

GREEK_HEDGES = {"delta-gamma": ("gamma",), "delta-vega": ("vega",), "delta-gamma-vega": ("gamma", "vega")}
WITH_BANDS = (*GREEK_HEDGES, "bartlett", "leland")
OTHERS = ("delta", "whalley-wilmott", "min-variance", "static", "unhedged")
NAMES = (*WITH_BANDS, *(f"{name}-band" for name in WITH_BANDS), *OTHERS)

SUFFIX = " (classical)"
"""For a rule whose name a user's model has."""


def validation_paths(problem: Problem, seed: int) -> Iterator[Scenario]:
    """The simulated paths that rules are tuned on."""
    size = path_size(problem) if problem.live_contracts > 4 else problem.calendar.n_steps
    return batches(problem, max(TUNING_PATH_STEPS // size, 2000), "validation", seed)


def with_derivatives(settings: Settings, problem: Problem, tuning: list[Scenario]) -> Iterator[tuple[str, GreekHedge]]:
    """Each hedge of Greeks that applies: in full, and with tuned bands."""
    for name, greeks in GREEK_HEDGES.items():
        if len(greeks) <= len(problem.derivatives) and (problem.trades_gamma or "gamma" not in greeks):
            yield name, GreekHedge(settings, greeks)
            yield f"{name}-band", GreekHedge(settings, greeks).tune(tuning)
    if problem.stock is None:
        yield "delta", GreekHedge(settings, ())
        yield "whalley-wilmott", GreekHedge(settings, ()).tune(tuning)


def _with_the_stock(settings: Settings, problem: Problem, tuning: list[Scenario]) -> Iterator[tuple[str, Hedger]]:
    rules: dict[str, Delta] = {"delta": Delta(settings), "leland": Leland(settings)}
    if problem.market.has_smile and problem.book.convex:
        rules = {"bartlett": Bartlett(settings), **rules}
    yield from rules.items()
    yield "whalley-wilmott", Band(settings).tune(tuning)
    for name in ("bartlett", "leland"):
        if name in rules and not problem.is_frictionless:
            yield f"{name}-band", Band(settings, around=rules[name]).tune(tuning)


def classical_hedgers(settings: Settings, seed: int = 0, fit_on: Iterable[Scenario] | None = None) -> dict[str, Hedger]:
    """Every classical hedger that applies, by name.

    Bands, shares and coefficients are fitted on the scenarios `fit_on`: by default, simulated validation paths.
    """
    hedgers: dict[str, Hedger] = {}
    problem = settings.problem
    if problem.book.has_formula:
        tuning = [each.in_float32() for each in (validation_paths(problem, seed) if fit_on is None else fit_on)]
        if problem.derivatives:
            hedgers.update(with_derivatives(settings, problem, tuning))
        shares = MinVariance(settings)
        if problem.stock is not None:
            hedgers.update(_with_the_stock(settings, problem, tuning))
            shares.tune(tuning)
            hedgers["min-variance"] = shares.refine(tuning) if fit_on is None else shares
        if Static.applies(problem):
            hedgers["static"] = Static(shares).tune(tuning)
    return hedgers | {"unhedged": Unhedged(settings)}


def baseline(settings: Settings) -> tuple[str, Hedger]:
    """What training measures itself against, and its name in words."""
    problem = settings.problem
    if not problem.book.has_formula:
        return "unhedged", Unhedged(settings)
    return "delta hedge", GreekHedge(settings, ()) if problem.stock is None else Delta(settings)
