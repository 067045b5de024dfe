"""The report's opening words, computed from its figures."""

import math
from collections.abc import Iterator
from typing import Any, TypedDict

from hedging_env.basics.digits import decimals_of_ratio, figure, fixed
from hedging_env.basics.uncertainty import Z95
from hedging_lab.report.tables import downsides, estimates
from hedging_lab.scoring.results import Scoring

LIMITS = {"out_of_bounds": 0.001, "wrong_way": 0.02, "giveaway": 0.5}
"""The rates above which a sanity check fails."""

MATERIAL = 1.05
"""A ratio must be surely above 1, and above this, to count as a failure."""

FAR_FROM_OPTIMUM = 1.1
ROUNDING = 1e-6


def _gains(evaluation: Scoring, name: str) -> tuple[float, float]:
    """How much lower the MSHE is than the best classical hedger's through smaller losses, and smaller profits."""
    own, other = evaluation.scores[name], evaluation.scores[evaluation.best_classical]
    by_losses = other["downside"] - own["downside"]
    return by_losses, other["mshe"] - own["mshe"] - by_losses


def sources_of_gain(evaluation: Scoring, name: str) -> str:
    """A squared error falls when profits are given away, so the two halves of a gain are told apart."""
    best = evaluation.best_classical
    own, other = evaluation.scores[name], evaluation.scores[best]
    losses, means = " against ".join(downsides([own, other])), " against ".join(estimates([own, other], "mean"))
    figures = f"Its downside is {losses}, and its mean error {means}."
    by_losses, by_profits = _gains(evaluation, name)
    gain = by_losses + by_profits
    if gain <= ROUNDING * other["mshe"]:
        return figures
    if by_losses <= 0:
        return f"All of its gain in MSHE comes from smaller profits, and none from smaller losses. {figures}"
    if by_profits <= 0:
        return f"All of its gain in MSHE comes from smaller losses, and none from smaller profits. {figures}"
    shares = f"{by_losses / gain:.0%} comes from smaller losses and {by_profits / gain:.0%} from smaller profits"
    return f"Of its gain in MSHE, {shares}. {figures}"


def _evidence(evaluation: Scoring, name: str) -> tuple[bool, bool, str]:
    """Whether the objective is surely better or surely worse than the best classical hedger's, and the figures."""
    own, objective = evaluation.scores[name], evaluation.problem.objective
    ratio, low, high = (own[f"to_best_classical{end}"] for end in ("", "_low", "_high"))
    places = decimals_of_ratio(ratio, low, high)
    size = f"{fixed(100 * abs(ratio - 1), int(places > 2))}% {'lower' if ratio < 1 else 'higher'}"
    if ratio >= 3:
        size = f"{ratio:.1f} times as large"
    surely = "ratio {}, 95% interval {} to {}".format(*(fixed(each, places) for each in (ratio, low, high)))
    evidence = f"its MSHE is {size} ({surely if math.isfinite(low) else 'too little data for an interval'})"
    if objective.is_mshe:
        return high < 1 - ROUNDING, low > 1 + ROUNDING, evidence
    other, margin = evaluation.scores[evaluation.best_classical]["objective"], Z95 * own["objective_gain_se"]
    figures = f"{figure(own['objective'])} against {figure(other)}"
    if math.isfinite(margin):
        figures += f" (difference ± {figure(margin, '.2g')} at 95%)"
    margin += ROUNDING * abs(other)
    evidence = f"its {objective.label} objective is {figures}, and {evidence}"
    return own["objective"] < other - margin, own["objective"] > other + margin, evidence


def comparison(evaluation: Scoring, name: str) -> tuple[str, str]:
    """The outcome, one of "beats", "mixed", "loses" and "unclear", and the sentence that says so."""
    better, worse, evidence = _evidence(evaluation, name)
    best = f"the best classical hedger, {evaluation.best_classical}"
    if not better:
        outcome, verb = ("loses", "does not beat") if worse else ("unclear", "cannot be told apart from")
        return outcome, f"{name} {verb} {best}: {evidence}."
    by_losses, by_profits = _gains(evaluation, name)
    if evaluation.problem.objective.is_mshe and by_losses <= ROUNDING * by_profits:
        return "mixed", f"{name} has a lower MSHE than {best}, but only by giving profits away: {evidence}."
    if evaluation.scores[name]["downside_to_best_classical_low"] > 1:
        return "mixed", f"{name} has a lower objective than {best}, but its losses are surely larger: {evidence}."
    return "beats", f"{name} beats {best}: {evidence}."


def _distance(evaluation: Scoring, name: str) -> str:
    own = evaluation.scores[name]
    if "to_optimum" not in own:
        return "Its distance from the best possible hedge is unknown: there is no exact optimum in this run."
    gap, low, high = (own[f"to_optimum{end}"] - 1 for end in ("", "_low", "_high"))
    far = "It is far from the exact optimum: its" if own["to_optimum_low"] > FAR_FROM_OPTIMUM else "Its"
    return f"{far} MSHE is {gap:,.2%} above the least possible (95% interval {low:,.2%} to {high:,.2%})."


def _weaknesses(evaluation: Scoring, name: str, about: dict[str, Any]) -> Iterator[str]:
    best = evaluation.best_classical
    own, other = evaluation.scores[name], evaluation.scores[best]
    if training := about.get("training"):
        kept = min(
            reversed(training["curve"]), key=lambda point: point["objective"], default={"update": training["updates"]}
        )
        if kept["update"] == 0 and not getattr(evaluation.hedgers[name], "starts_at_its_best", False):
            yield "It is untrained: its weights are the ones that it started with."
        elif training["curve"] and training["updates"] < training["recipe"].get("updates", 0):
            yield f"Training stopped after {training['updates']:,} of {training['recipe']['updates']:,} updates."
    if own["downside_to_best_classical_low"] > 1:
        times = figure(own["downside_to_best_classical"], ".3g")
        yield f"Its losses are surely larger than {best}'s: {times} times the downside."
    bias = about["bias"]
    if abs(bias) > 0.05:
        side = "above" if bias > 0 else "below"
        yield f"It is biased: on average it stands {side} delta by {abs(bias):.0%} of a full hedge."
    if own["cvar95"] > other["cvar95"] + (MATERIAL - 1) * abs(other["cvar95"]):
        tail, others = (figure(each["cvar95"], ".3g") for each in (own, other))
        yield f"Its loss tail is heavier than {best}'s: 95% CVaR {tail} against {others}."
    failed = [cell for cell in about["stress"] if cell["low"] > 1 and cell["ratio"] > MATERIAL]
    if failed:
        worst = sorted(failed, key=lambda cell: -cell["ratio"])[:3]
        listing = "; ".join(f"{cell['world']} ({cell['ratio']:.2f} times its MSHE)" for cell in worst)
        count = f"{len(failed)} of {len(about['stress'])} stresses"
        yield f"It does over {MATERIAL - 1:.0%} worse than {best} in {count}, most of all at {listing}."
    sentences = {
        "out_of_bounds": "{:.1%} of its holdings are out of bounds.",
        "wrong_way": "Its holding is not monotone in the price: it moves the wrong way at {:.0%} of the prices tried.",
        "giveaway": "When ahead, it trades away gains in {:.0%} of its decisions.",
    }
    for check, rate in about["checks"].items():
        if rate is not None and rate > LIMITS[check]:
            yield sentences[check].format(rate)
    for window in about.get("worst_windows", [])[:1]:
        error, others = (figure(window[key], ".3g") for key in ("error", "best_classical_error"))
        dates = f"from {window['start']} to {window['end']}"
        yield f"Its worst window ran {dates}, with an error of {error} against {best}'s {others}."


class Verdict(TypedDict):
    """The outcome against the best classical hedger, the distance to the optimum, and the failures."""

    outcome: str
    summary: str
    optimum: str
    weaknesses: list[str]
    sources: str | None


def verdict(evaluation: Scoring, name: str, about: dict[str, Any]) -> Verdict:
    outcome, sources, summary = "classical", None, f"No model was given. The best classical hedger is {name}."
    if name in evaluation.models:
        (outcome, summary), sources = comparison(evaluation, name), sources_of_gain(evaluation, name)
    weaknesses = list(_weaknesses(evaluation, name, about))
    return {
        "outcome": outcome,
        "summary": summary,
        "optimum": _distance(evaluation, name),
        "weaknesses": weaknesses,
        "sources": sources,
    }
