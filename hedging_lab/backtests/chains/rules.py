"""The rules that a model of a chain can start from."""

from collections.abc import Iterator

from agents.hedger import Hedger
from agents.rules.baselines import with_derivatives
from agents.rules.deltas import Delta, Value
from agents.rules.least_squares import LeastSquares
from agents.rules.min_variance import MinVariance
from agents.rules.static import Static
from hedging_env.settings import Settings
from hedging_lab.backtests.windows import Windows


def fitted_rules(windows: Windows, settings: Settings, value: Value | None = None) -> Iterator[tuple[str, Hedger]]:
    """With their names, each fitted in its turn as an evaluation fits it. The first is the surest on few dates."""
    problem, shares = settings.problem, MinVariance(settings, value)
    tuning = [each.in_float32() for each in windows.scenarios()]
    if problem.stock is not None:
        shares.tune(tuning)
    if LeastSquares.applies(problem):
        yield "least-squares", LeastSquares(shares).tune(tuning)
    if problem.derivatives:
        yield "static", Static(shares).tune(tuning)
    if problem.stock is not None:
        yield from (("min-variance", shares), ("plain delta", Delta(settings, value)))
    if problem.derivatives:
        yield from ((name, rule) for name, rule in with_derivatives(settings, problem, tuning, value) if rule.tuned)
