"""The rules that a model of a chain can be, and the form in which its checkpoint holds each."""

from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np

from agents.hedger import Hedger
from agents.policies.architecture import PLAIN_DELTA, GreekRule, LeastSquaresRule, Start
from agents.rules.classical import with_derivatives
from agents.rules.deltas import Delta, Value
from agents.rules.greek_hedges import GreekHedge
from agents.rules.least_squares import LeastSquares
from agents.rules.min_variance import MinVariance
from agents.rules.static import Static, resets_of
from hedging_env.settings import Settings
from hedging_lab.windows import Windows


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


def _start_of(rule: Hedger) -> Start:
    if isinstance(rule, Static):
        units, _, aversion = rule.parameters
        start = Start(coefficients=rule.coefficients, risk_aversion=aversion, units=units.tolist())
        return start.replace(tilts_the_book=rule.shares.value is None)
    start, n_options = PLAIN_DELTA, len(rule.problem.derivatives)
    if isinstance(rule, MinVariance):
        start = Start(coefficients=rule.centre.coefficients, risk_aversion=rule.risk_aversion)
    elif isinstance(rule, LeastSquares):
        horizon, penalty, aversion, _ = rule.parameters  # real dates fit no tilt
        start = start.replace(risk_aversion=aversion, least_squares=LeastSquaresRule(horizon=horizon, penalty=penalty))
    elif isinstance(rule, GreekHedge):
        start = start.replace(risk_aversion=1 / (rule.looseness.stock_width**3 + 1 / start.risk_aversion))
    return start.replace(units=np.zeros((len(resets_of(rule.problem)) + 1, n_options)).tolist()) if n_options else start


class RuleForm(TypedDict):
    """The fields of an `Architecture` whose policy is a rule until its network corrects it."""

    start: Start
    rule_name: str
    instead: NotRequired[GreekRule]


def form_of(rule: Hedger, name: str) -> RuleForm:
    start = _start_of(rule).replace(at_the_money=rule.problem.book.claim.vol_at_the_money)
    form: RuleForm = {"start": start, "rule_name": name}
    if isinstance(rule, GreekHedge):
        greeks = [each for each in rule.greeks if each != "delta"]
        form["instead"] = GreekRule(
            greeks=greeks, using=rule.using, ridge=rule.ridge, looseness=rule.looseness, sizes=rule.sizes
        )
    return form
