"""What came of running hedgers on the same paths."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from agents.hedger import Hedger
from agents.rules.baselines import SUFFIX
from agents.rules.deltas import Baseline
from agents.rules.optimum import Optimum
from agents.storage.learned import LearnedHedger
from hedging_env.basics.uncertainty import Uncertainty
from hedging_env.parts.payoffs.notes.read_back import schedule_of
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import full_batches
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.settings.plausibility import about_a_learned_delta
from hedging_lab.backtests.base import RealData
from hedging_lab.scoring.baselines import Baselines
from hedging_lab.scoring.breakdown import at_the_bid, breakdown
from hedging_lab.scoring.desk_price import RISK_CHARGE, DeskPrice, about_a_bet, desk_price, has_one_price
from hedging_lab.scoring.metrics import Outcome, Scores, baseline_of, best_classical, score
from hedging_lab.scoring.notes import Prospects, fair_terms, in_percent, prospects_of
from hedging_lab.scoring.outcomes import run_hedgers

if TYPE_CHECKING:
    from hedging_lab.backtests.windows import Windows

ENOUGH_LIVES = 36
"""The intervals' coverage was measured on about 40 option lives."""

PROSPECT_PATHS = 100_000

GUARD_PATHS, OFTEN = 20_000, 0.2
"""The simulated paths on which a guard's fallbacks are counted, and the share of them that is worth a warning."""


@dataclass(repr=False)
class Scoring:
    """What an `Evaluation` holds, and how it is filled. Tables and the report are made from this.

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
    scores: dict[str, Scores] = field(default_factory=dict)
    premium: float = 0.0
    folds: list["Scoring"] = field(default_factory=list)
    backtest: RealData | None = None
    fallbacks: dict[str, float] = field(default_factory=dict)
    """For each model that has a rule to fall back to, the share of its decisions that were that rule's."""
    risk_charge: float = RISK_CHARGE
    threads: int | None = None
    """The report uses as many."""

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
        """Those that matter most: the models', the baseline's, the best classical hedger's and the optimum's."""
        names = (*self.models, self.baseline, self.best_classical, "optimum")
        return {name: self.outcomes[name] for name in names if name in self.outcomes}

    @property
    def ranking(self) -> list[str]:
        """Every hedger's name: the leading ones, and then the others from the best to the worst."""
        leading = list(self.leading_outcomes)
        others = (name for name in self.scores if name not in leading)
        return [*leading, *sorted(others, key=lambda name: self.scores[name]["objective"])]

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

    @cached_property
    def prospects(self) -> Prospects | None:
        """A note's, on the paths that are scored or on the first of them."""
        note = self.problem.book.note
        return None if note is None else prospects_of(note, self.scenarios(min(self.n_paths, PROSPECT_PATHS)))

    def _about_the_note(self) -> dict[str, Any]:
        if (note := self.problem.book.note) is None or self.prospects is None:
            return {}
        prices = self.desk_prices.items()
        about = {"schedule": schedule_of(note.sheet, note.strike), **self.prospects._asdict()}
        about["percent_of_notional"] = {name: in_percent(self.problem, price) for name, price in prices}
        return {"note": about | {"fair_coupon": {name: fair_terms(self.problem, price) for name, price in prices}}}

    def scenarios(self, n_paths: int) -> Iterator[Scenario]:
        """The paths that are scored: all windows, or up to `n_paths` from the test stream."""
        if self.windows is None:
            return full_batches(self.problem, n_paths, "test", self.seed)
        return self.windows.scenarios()

    def add_baselines(self, found: Baselines) -> None:
        self.hedgers |= {name + SUFFIX * (name in self.models): rule for name, rule in found.hedgers.items()}
        fitted = ", ".join(["min-variance", *(name for name in ("static", "least-squares") if name in found.hedgers)])
        self.notes.append(f"{fitted} and the bands were fitted on {found.fitted_on}")
        if isinstance(delta := found.hedgers["delta"], Baseline) and delta.value is not None:
            self.warnings += about_a_learned_delta(self.problem, delta.value, self.warnings)
            learned = "were learned for them" if found.value_of is None else f"{found.value_of} learned"
            self.notes.append(f"this payoff has no formula, so the rules go by a value and Greeks that {learned}")
        self.warnings += [found.warning] if found.warning else []

    def run(self, n_paths: int) -> None:
        """Hedge the paths."""
        self.outcomes, self.premium = run_hedgers(self.hedgers, self.scenarios(n_paths), self.warnings)
        for name in self.models:
            model = self.hedgers[name]
            if isinstance(model, LearnedHedger) and model.fitted_rule is not None and model.fitted_rule.name:
                self.fallbacks[name] = model.fallback_share(self.scenarios(min(n_paths, GUARD_PATHS)))

    def _add_fallbacks(self) -> None:
        for name, share in self.fallbacks.items():
            self.scores[name]["fallback"] = share
            self.notes.append(f"{name} fell back to its rule on {share:.1%} of its decisions")
            model = self.hedgers[name]
            is_guarded = isinstance(model, LearnedHedger) and model.policy.has_guard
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
        for name in self.desk_prices:
            self.warnings += about_a_bet(name, self.scores[name], self.problem, self.premium)

    def to_json(self) -> dict[str, Any]:
        """Return what `--json` writes, but with NaN for a figure that is unknown."""
        result: dict[str, Any] = {
            "settings": self.settings.to_json(brief=True),
            "contract": self.problem.contract(),
            "premium": self.premium,
            "paths": self.n_paths,
            "seed": self.seed,
            "baseline": self.baseline,
            "best_classical": self.best_classical,
            "hedgers": self.scores,
            "notes": self.notes,
            "warnings": self.warnings,
            **self._about_the_note(),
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
