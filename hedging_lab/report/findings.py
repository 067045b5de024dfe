"""All the figures behind the report, as plain data."""

from typing import Any

import numpy as np

from agents.rules.deltas import Baseline
from agents.storage.learned import LearnedHedger
from hedging_env.basics.parallel import in_order
from hedging_env.paths.sampling import path_size
from hedging_env.paths.scenario import Scenario
from hedging_lab.report import simulator
from hedging_lab.report.behaviour import Behaviour
from hedging_lab.report.correlation import wrong_correlations
from hedging_lab.report.joint_behaviour import JointBehaviour
from hedging_lab.report.stress import Stressed, stress_grid
from hedging_lab.report.verdict import verdict
from hedging_lab.scoring.results import Scoring

SAMPLE_PATH_STEPS = 600_000
"""For diagnostics: 20,000 paths of 30 steps. Each stress gets half as many."""

MIN_PATHS = 1000
WORST_WINDOWS = 5


def _worst_windows(evaluation: Scoring, name: str) -> list[dict[str, Any]]:
    """The largest losses, no two of which share a day."""
    windows, errors = evaluation.windows, evaluation.outcomes[name].errors
    assert windows is not None
    chosen: list[int] = []
    starts, ends = windows.dates[:, 0], windows.dates[:, -1]
    for row in np.argsort(-errors):
        if all(starts[row] >= ends[other] or ends[row] <= starts[other] for other in chosen):
            chosen.append(int(row))
        if len(chosen) == WORST_WINDOWS:
            break
    return [
        {
            "start": str(windows.dates[row, 0]),
            "end": str(windows.dates[row, -1]),
            "move": np.expm1(windows.problem.moneyness(windows.closes[row, -1], windows.closes[row, 0])),
            "error": errors[row],
            "best_classical_error": evaluation.outcomes[evaluation.best_classical].errors[row],
        }
        for row in chosen
    ]


def _checks(behaviour: Behaviour) -> dict[str, float | None]:
    return {
        "out_of_bounds": behaviour.out_of_bounds_rate(),
        "wrong_way": behaviour.wrong_way_rate(),
        "giveaway": behaviour.giveaway_rate(),
    }


def _about(subject: Behaviour, peers: dict[str, Behaviour]) -> dict[str, Any]:
    slices = []
    for step in subject.policy_steps():
        surplus = subject.usual_surplus(step)
        others = {name: peer.policy(step, surplus) for name, peer in peers.items()}
        slices.append({"day": subject.scenario.calendar.grid[step], **subject.policy(step, surplus), "others": others})
    path = subject.sample_path() | {"others": {name: peer.sample_path()["holding"] for name, peer in peers.items()}}
    about: dict[str, Any] = {"instruments": subject.instruments(), "greeks": subject.greeks()}
    about |= {"policy": slices, "sample_path": path, "error_sources": subject.error_sources()}
    if isinstance(subject, JointBehaviour):
        about |= {"underlyings": subject.underlyings(), "responses": subject.responses()}
    return about | {"checks": _checks(subject), "bias": subject.bias()}


def gather(evaluation: Scoring) -> dict[str, Any]:
    """For each model, or for the best classical hedger if there is none: diagnostics and the verdict."""
    settings, problem, hedgers = evaluation.settings, evaluation.problem, evaluation.hedgers
    n_paths = max(SAMPLE_PATH_STEPS // path_size(problem), MIN_PATHS)
    if evaluation.windows is None:  # a backtest has few windows, which need not limit what is simulated
        n_paths = min(n_paths, evaluation.n_paths)
    sample, n_simulated = Scenario.joined(list(evaluation.scenarios(n_paths))), max(n_paths, MIN_PATHS)
    subjects = evaluation.models or [evaluation.best_classical]
    delta = hedgers["delta"]
    assert isinstance(delta, Baseline)
    kind = JointBehaviour if problem.by_underlying else Behaviour
    watched = list(dict.fromkeys([*subjects, *(name for name in ("delta", "optimum") if name in hedgers)]))
    behaviours = dict(zip(watched, in_order(lambda name: kind(hedgers[name], sample, delta), watched), strict=True))
    peers = {name: behaviours[name] for name in ("delta", "optimum") if name in hedgers}
    stresses: dict[str, list[Stressed]] = {}
    n_stressed = max(n_simulated // 2, MIN_PATHS)
    if evaluation.models and problem.market.is_supplied:
        models = {name: hedgers[name] for name in subjects}
        stresses = stress_grid(models, hedgers[evaluation.best_classical], settings, n_stressed, evaluation.seed)
    found = {}
    for name in subjects:
        hedger = hedgers[name]
        about = _about(behaviours[name], {peer: each for peer, each in peers.items() if peer != name})
        about["stress"] = stresses.get(name, [])
        if evaluation.windows is not None:
            about["worst_windows"] = _worst_windows(evaluation, name)
        if isinstance(hedger, LearnedHedger):
            about["training"] = hedger.manifest.model_dump(mode="json") | {"settings": hedger.settings.in_use()}
            if (compared := simulator.comparison(evaluation, hedger.problem)) is not None:
                about["simulator"] = compared
            if hedger.manifest.critics is not None and hedger.problem.market.is_supplied:
                from hedging_lab.report.critics import critic_calibration

                about["critics"] = critic_calibration(hedger, n_simulated, evaluation.seed)
        found[name] = about | {"verdict": verdict(evaluation, name, about)}
    peer_figures = {
        name: {"error_sources": each.error_sources(), "checks": _checks(each)} for name, each in peers.items()
    }
    wrong = wrong_correlations(evaluation, list(dict.fromkeys([*subjects, evaluation.best_classical])), 2 * n_stressed)
    findings = {"diagnostic_paths": sample.n_paths, "subjects": found, "peers": peer_figures}
    return findings | ({"correlations": wrong} if wrong else {})
