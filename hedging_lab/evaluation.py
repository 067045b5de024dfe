"""Scoring models, classical hedgers and the optimum on the same paths."""

from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from agents.hedger import Hedger
from agents.rules import classical
from agents.rules.deltas import Classical
from agents.rules.optimum import Optimum
from agents.serving.suitability import check_serves
from agents.storage.learned import LearnedHedger
from hedging_env.basics.errors import InputError
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import full_batches, path_size, stream
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.settings.doubts import about_a_learned_delta, doubts
from hedging_lab import yardsticks
from hedging_lab.breakdown import at_the_bid, breakdown
from hedging_lab.desk_price import RISK_CHARGE, DeskPrice, checked_risk_charge, desk_price, has_one_price
from hedging_lab.metrics import Outcome, baseline_of, best_classical, score
from hedging_lab.uncertainty import Uncertainty

if TYPE_CHECKING:
    from hedging_lab.backtest import RealData
    from hedging_lab.windows import Windows

PATHS, MAX_PATHS = 200_000, 20_000_000
MAX_PATH_STEPS = 2_000_000_000
RESERVED = (*classical.NAMES, "optimum")
TAKEN = ("delta-gamma", "delta-vega", "bartlett", "delta", "leland", "whalley-wilmott", "unhedged", "optimum")
"""Names that no model may have. One with any other reserved name keeps it, and that rule gets a suffix."""

ENOUGH_LIVES = 36
"""The intervals' coverage was measured on about 40 option lives."""

GUARD_PATHS, OFTEN = 20_000, 0.2
"""The simulated paths on which a guard's fallbacks are counted, and the share of them that is worth a warning."""


@dataclass
class Evaluation:
    """The result of `evaluate`. `scores[name]` holds a hedger's figures, and `outcomes[name]` its errors.

    A walk forward has an evaluation of each year in `folds`, and its own `hedgers` are the last year's.
    """

    settings: Settings
    seed: int
    models: list[str]
    hedgers: dict[str, Hedger]
    windows: "Windows | None" = None
    optimum: Optimum | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    scores: dict[str, dict[str, Any]] = field(default_factory=dict)
    premium: float = 0.0
    folds: list["Evaluation"] = field(default_factory=list)
    backtest: "RealData | None" = field(default=None, repr=False)
    fallbacks: dict[str, float] = field(default_factory=dict)
    """For each model that has a rule to fall back to, the share of its decisions that were that rule's."""
    risk_charge: float = RISK_CHARGE

    @cached_property
    def problem(self) -> Problem:
        return self.settings.problem

    @property
    def n_paths(self) -> int:
        return len(next(iter(self.outcomes.values())).errors)

    @property
    def baseline(self) -> str:
        return baseline_of(self.hedgers)

    @cached_property
    def best_classical(self) -> str:
        return best_classical(self.outcomes, self.problem.objective, self.models)

    @property
    def leading_outcomes(self) -> dict[str, Outcome]:
        """Those worth drawing: the models', the baseline's, the best classical hedger's and the optimum's."""
        names = (*self.models, self.baseline, self.best_classical, "optimum")
        return {name: self.outcomes[name] for name in names if name in self.outcomes}

    @cached_property
    def desk_prices(self) -> dict[str, DeskPrice]:
        """For the models and the best classical hedger. Empty unless all paths start from one day's market."""
        if self.windows is not None or not has_one_price(self.problem):
            return {}
        start = next(self.scenarios(2))
        return {
            name: desk_price(self.hedgers[name], self.scores[name], start, self.risk_charge)
            for name in (*self.models, self.best_classical)
        }

    def scenarios(self, n_paths: int) -> Iterator[Scenario]:
        """The paths that are scored: all windows, or up to `n_paths` from the test stream."""
        if self.windows is None:
            return full_batches(self.problem, n_paths, "test", self.seed)
        return self.windows.scenarios()

    def add_yardsticks(self, found: yardsticks.Yardsticks) -> None:
        self.hedgers |= {name + classical.SUFFIX * (name in self.models): rule for name, rule in found.hedgers.items()}
        fitted = "min-variance, static and the bands" if "static" in found.hedgers else "min-variance and the bands"
        self.notes.append(f"{fitted} were fitted on {found.fitted_on}")
        if isinstance(delta := found.hedgers["delta"], Classical) and delta.value is not None:
            self.warnings += about_a_learned_delta(self.problem, delta.value, self.warnings)
            self.notes.append(
                "this payoff has no formula, so the rules go by a value and Greeks that were learned for them"
            )
        self.warnings += [found.warning] if found.warning else []

    def run(self, n_paths: int) -> None:
        """Hedge the paths."""
        self.outcomes, self.premium = run_hedgers(self.hedgers, self.scenarios(n_paths))
        for name in self.models:
            model = self.hedgers[name]
            if isinstance(model, LearnedHedger) and model.manifest.architecture.rule_name is not None:
                self.fallbacks[name] = model.fallback_share(self.scenarios(min(n_paths, GUARD_PATHS)))

    def _add_fallbacks(self) -> None:
        for name, share in self.fallbacks.items():
            self.scores[name]["fallback"] = share
            self.notes.append(f"{name} fell back to its rule on {share:.1%} of its decisions")
            model = self.hedgers[name]
            is_guarded = isinstance(model, LearnedHedger) and model.manifest.architecture.familiar
            if is_guarded and share > OFTEN and not self.folds:
                self.warnings.append(
                    f"{name} was outside the states that it trained on in {share:.0%} of its decisions, and fell back "
                    "to its rule there; train it on dates and contracts that are more like these"
                )

    def add_scores(self) -> None:
        """From the outcomes."""
        uncertainty, windows = Uncertainty(), self.windows
        if windows is not None:
            uncertainty = windows.uncertainty
            self.notes += [*windows.notes, *at_the_bid(windows)]
            self.warnings += windows.warnings
            if windows.n_lives < ENOUGH_LIVES:
                self.warnings.append(
                    f"the data are too short for reliable intervals: they cover {windows.n_lives} separate option "
                    f"lives, and {ENOUGH_LIVES} are needed"
                )
        self.scores = score(self.outcomes, self.problem.objective, self.premium, uncertainty, self.models)
        for name, hedger in self.hedgers.items():
            if name not in self.models:
                self.scores[name].update(getattr(hedger, "tuned", {}))
        self._add_fallbacks()

    def to_json(self) -> dict[str, Any]:
        """What `--json` writes."""
        result: dict[str, Any] = {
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
        if self.desk_prices:
            result["price"] = {name: price.to_json() for name, price in self.desk_prices.items()}
        if self.optimum is not None:
            keys = ("mshe", "grid_error", "method", "best_wealth")
            result["optimum"] = {key: getattr(self.optimum, key) for key in keys}
        if (windows := self.windows) is not None:
            span = {"first": str(windows.first), "last": str(windows.last), "windows": len(windows)}
            result["backtest"] = span | {"vol_source": windows.vol_source, "lives": windows.n_lives}
            result["backtest"] |= {"walk_forward": bool(self.folds), **breakdown(windows, self.outcomes)}
        return result


def run_hedgers(hedgers: Mapping[str, Hedger], scenarios: Iterable[Scenario]) -> tuple[dict[str, Outcome], float]:
    """Each hedger's outcome, and the mean premium. Only the errors are kept: 8 bytes a path and hedger."""
    errors = {name: array("d") for name in hedgers}  # grows in place; joining chunks would hold each error twice
    totals = {name: np.zeros(2) for name in hedgers}
    premium, n_paths = 0.0, 0
    with threadpool_limits(1, "blas"):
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


def _about_real_dates(name: str, model: LearnedHedger, windows: "Windows") -> Iterator[str]:
    if model.problem.observes_vol and windows.quotes is None:
        raise InputError(
            f"model {name!r} observes the volatility, which prices do not give; "
            "add --vol-source trailing or --implied-vol FILE"
        )
    history = model.settings.history
    if history is None:
        return
    if shared := windows.n_overlapping(history.first, history.last):
        yield (
            f"IN-SAMPLE: {shared:,} of {len(windows):,} windows overlap the training dates of {name!r} "
            f"({history.first} to {history.last}), which flatters it; test on dates after {history.last} (--since)"
        )
    elif history.last > windows.first:
        yield f"{name} was trained on later dates than some that it is scored on, which no desk could have done"
    if history.vol_source != windows.vol_source:
        yield f"{name}: trained with {history.vol_source} volatility, used with {windows.vol_source}"


def check_models(evaluation: Evaluation, models: Mapping[str, Hedger]) -> None:
    """Refuse a model that cannot serve, and pass on all that should be known about those that can."""
    for name, model in models.items():
        if name in TAKEN:
            raise InputError(f"a model cannot be named {name!r}, which is a built-in hedger's name")
        if isinstance(model, LearnedHedger):
            remarks = check_serves(name, model, evaluation.settings)
            known = [*evaluation.warnings]
            if evaluation.windows is not None:
                evaluation.warnings[:0] = _about_real_dates(name, model, evaluation.windows)
                known += evaluation.windows.warnings
            evaluation.warnings += [each for each in remarks if each.partition(": ")[2] not in known]
            evaluation.notes += [f"{name}: {note}" for note in model.manifest.notes]


def idle_settings(settings: Settings, models: Mapping[str, Hedger], backtest: "RealData | None") -> list[str]:
    """A warning for each setting that differs from the first model's, or else from its default, to no effect."""
    plain = Settings() if settings.history is None else Settings(history=settings.history, rate=settings.rate)
    before = next((model.settings for model in models.values()), plain)
    changed = [name for name, value in settings if value != getattr(before, name)]
    overruled = [] if backtest is None else backtest.overrules(settings)
    from_the_file = "has no effect on real paths and their premiums, which come from the file"
    return [*settings.ignored(changed), *(f"{name} {from_the_file}" for name in overruled if name in changed)]


def _add_optimum(evaluation: Evaluation) -> None:
    try:
        if evaluation.windows is not None:
            raise InputError("no exact optimum: it is known only for simulated markets, not for real prices")
        best = evaluation.hedgers["optimum"] = evaluation.optimum = Optimum(evaluation.settings)
    except InputError as reason:
        evaluation.notes.append(str(reason))
        return
    solved = f"{best.mshe:.5g} (grid error {best.grid_error:.1g})"
    evaluation.notes.append(f"the optimum's MSHE by its {best.method} is {solved}")
    if best.grid_error > 0.01 * best.mshe:
        share = best.grid_error / best.mshe
        evaluation.warnings.append(f"the optimum's grid error is {share:.0%} of its MSHE, so gaps to it are rough")


def evaluate(
    models: Mapping[str, Hedger] | None = None,
    settings: Settings | None = None,
    *,
    paths: int = PATHS,
    seed: int = 1,
    optimum: bool = True,
    backtest: "RealData | None" = None,
    risk_charge: float | None = None,
) -> Evaluation:
    """Score `models`, by name, and the classical hedgers on test paths that no training or tuning sees.

    `settings` default to the first model's. Training ranges are dropped: one problem is scored. `backtest` is a
    `Backtest` of a price series or a `ChainBacktest` of real contracts, whose windows are then the paths.

    `risk_charge` is the number of standard deviations of the error that `desk_prices` add under a squared objective.
    """
    models = dict(models or {})
    settings = (settings or (next(iter(models.values())).settings if models else Settings())).without_ranges()
    idle = idle_settings(settings, models, backtest)
    if backtest is not None and not models:
        settings = backtest.settings_for(settings)
    evaluation = Evaluation(settings, seed, list(models), dict(models), warnings=idle, backtest=backtest)
    problem = evaluation.problem
    most = min(MAX_PATHS, MAX_PATH_STEPS // (path_size(problem) if problem.live_contracts > 4 else settings.n_steps))
    if not 2 <= paths <= most:
        raise InputError(f"paths={paths:,} is outside the limit; use 2 to {most:,}")
    stream("test", seed)
    if risk_charge is not None:
        evaluation.risk_charge = checked_risk_charge(risk_charge)
        if backtest is not None or problem.objective.monetary or not has_one_price(problem):
            evaluation.warnings.append("risk_charge has no effect: it is for one day's price under a squared objective")
    evaluation.warnings += doubts(settings)
    if backtest is None:
        check_models(evaluation, models)
        if (available := problem.market.available("test")) < paths:
            evaluation.notes.append(f"the market has {available:,} test paths, and each was scored once")
        found = yardsticks.on_simulated_paths(settings, seed)
    else:
        everything = backtest.windows(problem)
        evaluation.windows = backtest.scored(everything)
        check_models(evaluation, models)
        found = yardsticks.for_backtest(settings, seed, backtest, everything, evaluation.windows, models)
    evaluation.add_yardsticks(found)
    if optimum:
        _add_optimum(evaluation)
    evaluation.run(paths)
    evaluation.add_scores()
    return evaluation
