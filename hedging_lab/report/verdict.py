"""The report's opening words, computed from its figures."""

import math
from collections.abc import Iterator
from typing import Any

from hedging_env.objectives import OBJECTIVES
from hedging_lab.evaluation import Evaluation
from hedging_lab.metrics import Z95

LIMITS = {"out_of_bounds": 0.001, "wrong_way": 0.02, "giveaway": 0.5}
"""The rates above which a sanity check fails."""

MATERIAL = 1.05
"""A ratio must be surely above 1, and above this, to count as a failure."""

FAR_FROM_OPTIMUM = 1.1


def _comparison(evaluation: Evaluation, name: str) -> tuple[str, str]:
    """ "beats", "loses" or "unclear", and the sentence that says so."""
    best, own = evaluation.best_classical, evaluation.scores[name]
    ratio, low, high = (own[f"to_best_classical{end}"] for end in ("", "_low", "_high"))
    size = f"{abs(ratio - 1):.1%} {'lower' if ratio < 1 else 'higher'}" if ratio < 3 else f"{ratio:.1f} times as large"
    surely = (
        f"ratio {ratio:.3f}, 95% interval {low:.3f} to {high:.3f}"
        if math.isfinite(low)
        else "too little data for an interval"
    )
    evidence = f"its MSHE is {size} ({surely})"
    better, worse = high < 1, low > 1
    if evaluation.settings.objective != "quadratic":
        other, margin = evaluation.scores[best]["objective"], Z95 * own["objective_gain_se"]
        better, worse = own["objective"] < other - margin, own["objective"] > other + margin
        objective = OBJECTIVES.saved_name(evaluation.settings.objective)
        figures = f"{own['objective']:.4g} against {other:.4g} (difference ± {margin:.2g} at 95%)"
        evidence = f"its {objective} objective is {figures}, and {evidence}"
    outcome, verb = (
        ("beats", "beats")
        if better
        else ("loses", "does not beat")
        if worse
        else ("unclear", "cannot be told apart from")
    )
    return outcome, f"{name} {verb} the best classical hedger, {best}: {evidence}."


def _distance(evaluation: Evaluation, name: str) -> str:
    own = evaluation.scores[name]
    if "to_optimum" not in own:
        return "Its distance from the best possible hedge is unknown: there is no exact optimum in this run."
    gap, low, high = (own[f"to_optimum{end}"] - 1 for end in ("", "_low", "_high"))
    far = "It is far from the exact optimum: its" if own["to_optimum_low"] > FAR_FROM_OPTIMUM else "Its"
    return f"{far} MSHE is {gap:,.2%} above the least possible (95% interval {low:,.2%} to {high:,.2%})."


def _weaknesses(evaluation: Evaluation, name: str, about: dict[str, Any]) -> Iterator[str]:
    best = evaluation.best_classical
    own, other = evaluation.scores[name], evaluation.scores[best]
    if training := about.get("training"):
        kept = min(
            reversed(training["curve"]), key=lambda point: point["objective"], default={"update": training["updates"]}
        )
        if kept["update"] == 0:
            yield "It is untrained: its weights are the ones that it started with."
        elif training["updates"] < training["recipe"].get("updates", 0):
            yield f"Training stopped after {training['updates']:,} of {training['recipe']['updates']:,} updates."
    bias = about["bias"]
    if bias is not None and abs(bias) > 0.05:
        side = "above" if bias > 0 else "below"
        yield f"It is biased: on average it stands {side} delta by {abs(bias):.0%} of a full hedge."
    if own["cvar95"] > other["cvar95"] + (MATERIAL - 1) * abs(other["cvar95"]):
        yield f"Its loss tail is heavier than {best}'s: 95% CVaR {own['cvar95']:.3g} against {other['cvar95']:.3g}."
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
        yield (
            f"Its worst window ran from {window['start']} to {window['end']}, with an error of {window['error']:.3g} "
            f"against {best}'s {window['best_classical_error']:.3g}."
        )


def verdict(evaluation: Evaluation, name: str, about: dict[str, Any]) -> dict[str, Any]:
    """The outcome against the best classical hedger, the distance to the optimum, and the failures."""
    outcome, summary = "classical", f"No model was given. The best classical hedger is {name}."
    if name in evaluation.models:
        outcome, summary = _comparison(evaluation, name)
    weaknesses = list(_weaknesses(evaluation, name, about))
    return {"outcome": outcome, "summary": summary, "optimum": _distance(evaluation, name), "weaknesses": weaknesses}
