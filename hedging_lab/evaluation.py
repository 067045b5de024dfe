"""Scoring models, classical hedgers and the optimum on the same paths."""

from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.classical import WhalleyWilmott, classical_hedgers
from agents.hedger import Hedger
from hedging_env.errors import InputError
from hedging_env.markets import MARKETS
from hedging_env.sampling import batches, stream
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings
from hedging_lab.metrics import CLASSICAL, Outcome, Overlapping, Uncertainty, baseline_of, best_classical, score

if TYPE_CHECKING:
    from agents.optimum import Optimum
    from hedging_lab.backtest import Backtest, Windows

MAX_PATHS = 20_000_000
MAX_PATH_STEPS = 2_000_000_000
RESERVED = (*CLASSICAL, "optimum")


@dataclass
class Evaluation:
    """The result of `evaluate`. `scores[name]` holds a hedger's figures, and `outcomes[name]` its errors."""

    settings: Settings
    seed: int
    models: list[str]
    hedgers: dict[str, Hedger]
    windows: "Windows | None" = None
    optimum: "Optimum | None" = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    scores: dict[str, dict[str, Any]] = field(default_factory=dict)
    premium: float = 0.0

    @property
    def n_paths(self) -> int:
        return len(next(iter(self.outcomes.values())).errors)

    @property
    def baseline(self) -> str:
        return baseline_of(self.hedgers)

    @property
    def best_classical(self) -> str:
        return best_classical(self.outcomes, self.settings)

    def scenarios(self, n_paths: int) -> Iterator[Scenario]:
        """The paths that are scored: all windows, or up to `n_paths` from the test stream."""
        return batches(self.settings, n_paths, "test", self.seed) if self.windows is None else self.windows.scenarios()

    def to_json(self) -> dict[str, Any]:
        """What `--json` writes."""
        result = {
            "settings": self.settings.to_json(brief=True),
            "premium": self.premium,
            "paths": self.n_paths,
            "seed": self.seed,
            "baseline": self.baseline,
            "best_classical": self.best_classical,
            "hedgers": self.scores,
            "notes": self.notes,
            "warnings": self.warnings,
        }
        if self.optimum is not None:
            result["optimum"] = {key: getattr(self.optimum, key) for key in ("mshe", "grid_error", "method")}
        if self.windows is not None:
            first, last = str(self.windows.dates[0, 0]), str(self.windows.dates[-1, -1])
            result["backtest"] = {
                "first": first,
                "last": last,
                "windows": len(self.windows),
                "vol_source": self.windows.vol_source,
            }
        return result


def run_hedgers(hedgers: Mapping[str, Hedger], scenarios: Iterable[Scenario]) -> tuple[dict[str, Outcome], float]:
    """Each hedger's outcome, and the mean premium. Only the errors are kept: 8 bytes a path and hedger."""
    errors = {name: array("d") for name in hedgers}  # grows in place; joining chunks would hold each error twice
    totals = {name: np.zeros(2) for name in hedgers}
    premium, n_paths = 0.0, 0
    for scenario in scenarios:
        n_paths += scenario.n_paths
        premium += (float(np.mean(scenario.premium)) - premium) * (scenario.n_paths / n_paths)
        for name, hedger in hedgers.items():
            account = hedger.account(scenario)
            if not np.isfinite(account.errors).all():
                raise InputError(f"hedger {name!r} gave NaN or infinite holdings")
            errors[name].frombytes(np.asarray(account.errors, float).tobytes())
            totals[name] += account.costs.sum(), account.turnover.sum()
    return {name: Outcome(np.frombuffer(errors[name]), *(totals[name] / n_paths).tolist()) for name in hedgers}, premium


def _check_models(evaluation: Evaluation, models: Mapping[str, Hedger]) -> None:
    if not models:
        return
    from agents.learned import LearnedHedger  # scoring the classical rules alone needs no torch
    from agents.serving import check_serves

    windows = evaluation.windows
    for name, model in models.items():
        if name in RESERVED:
            raise InputError(f"a model cannot be named {name!r}, which is a built-in hedger's name")
        if not isinstance(model, LearnedHedger):
            continue
        evaluation.warnings += check_serves(name, model, evaluation.settings)
        if windows is None:
            continue
        if model.settings.observes_vol and windows.quotes is None:
            raise InputError(
                f"model {name!r} observes the volatility, which prices do not give; "
                "add --vol-source trailing or --implied-vol FILE"
            )
        history = model.settings.history
        if history is not None and history.vol_source != windows.vol_source:
            sources = f"trained with {history.vol_source} volatility, used with {windows.vol_source}"
            evaluation.warnings.append(f"{name}: {sources}")
        if history is not None and (shared := windows.n_overlapping(history.first, history.last)):
            evaluation.warnings.insert(
                0,
                f"IN-SAMPLE: {shared:,} of {len(windows):,} windows overlap the training dates of {name!r} "
                f"({history.first} to {history.last}), which flatters it; test on dates after {history.last} (--since)",
            )


def _add_optimum(evaluation: Evaluation) -> None:
    from agents.optimum import Optimum

    try:
        if evaluation.windows is not None:
            raise InputError("no exact optimum: it is known only for the Black-Scholes market, not for real prices")
        best = evaluation.hedgers["optimum"] = evaluation.optimum = Optimum(evaluation.settings)
    except InputError as reason:
        evaluation.notes.append(str(reason))
        return
    evaluation.notes.append(
        f"the optimum's MSHE by its {best.method} is {best.mshe:.5g} (grid error {best.grid_error:.1g})"
    )
    if best.grid_error > 0.01 * best.mshe:
        share = best.grid_error / best.mshe
        evaluation.warnings.append(f"the optimum's grid error is {share:.0%} of its MSHE, so gaps to it are rough")


def _classical(settings: Settings, seed: int) -> dict[str, Hedger]:
    """Tuning needs paths, and Black-Scholes stands in for a user's market that is not at hand."""
    return classical_hedgers(settings.replace(market="bs") if MARKETS.is_missing(settings.market) else settings, seed)


def evaluate(
    models: Mapping[str, Hedger] | None = None,
    settings: Settings | None = None,
    *,
    paths: int = 200_000,
    seed: int = 1,
    optimum: bool = True,
    backtest: "Backtest | None" = None,
) -> Evaluation:
    """Score `models`, by name, and the classical hedgers on test paths that no training or tuning sees.

    `settings` default to the first model's. Training ranges are dropped: one problem is scored.
    """
    models = dict(models or {})
    settings = (settings or (next(iter(models.values())).settings if models else Settings())).without_ranges()
    most = min(MAX_PATHS, MAX_PATH_STEPS // settings.n_steps)
    if not 2 <= paths <= most:
        raise InputError(f"paths={paths:,} is outside the limit; use 2 to {most:,}")
    stream("test", seed)
    evaluation = Evaluation(settings, seed, list(models), dict(models))
    uncertainty = Uncertainty()
    if backtest is not None:
        from hedging_lab.backtest import Windows

        windows = evaluation.windows = Windows(backtest, settings)
        uncertainty = Overlapping(len(windows), settings.days)
        if windows.n_dropped:
            evaluation.notes.append(f"{windows.n_dropped:,} window(s) left out for want of a known volatility")
        if len(windows) < 10 * settings.days:
            evaluation.warnings.append(
                "the windows cover fewer than ten separate option lives, so intervals are unreliable"
            )
    elif (available := MARKETS.get(settings.market).available("test")) < paths:
        evaluation.notes.append(f"the market has {available:,} test paths, and each was scored once")
    _check_models(evaluation, models)
    evaluation.hedgers |= _classical(settings, seed)
    if optimum:
        _add_optimum(evaluation)
    evaluation.outcomes, evaluation.premium = run_hedgers(evaluation.hedgers, evaluation.scenarios(paths))
    evaluation.scores = score(evaluation.outcomes, settings, evaluation.premium, uncertainty)
    for name, hedger in evaluation.hedgers.items():
        if isinstance(hedger, WhalleyWilmott):
            evaluation.scores[name]["risk_aversion"] = hedger.risk_aversion
    return evaluation
