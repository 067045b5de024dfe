"""`evaluate`, and its result in the forms that people read."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from agents.interop.spaces import trained_on
from agents.rules.optimum import Optimum
from hedging_env.basics.digits import figure
from hedging_env.basics.display import short_repr
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import checked_threads, on_threads
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import path_size, stream
from hedging_env.settings import Settings
from hedging_env.settings.plausibility import about_the_contract, warnings_about
from hedging_lab.backtests.base import RealData, unused_settings
from hedging_lab.report import tables
from hedging_lab.report.summary import summary_page
from hedging_lab.scoring import baselines
from hedging_lab.scoring.desk_price import checked_risk_charge, has_one_price
from hedging_lab.scoring.model_checks import check_models
from hedging_lab.scoring.models import as_hedgers, opened
from hedging_lab.scoring.results import Scoring

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


PATHS, MAX_PATHS = 200_000, 20_000_000
MAX_PATH_STEPS = 2_000_000_000

JOINT_PRICES = 12_600_000
"""With several underlyings, the paths by default have no more than this many: 100,000 of two over a quarter."""

MOST_NAMED = 5
"""Hedgers in a repr."""


class Evaluation(Scoring):
    """What `evaluate` and `walk_forward` return. A notebook shows it as tables, with the verdict on each model.

    Attributes:
        scores: Each hedger's figures by its name, with the keys of the JSON, as in `scores["delta"]["mshe"]`.
        outcomes: Each hedger's result by its name. `outcomes["delta"].errors` has the error on every path.
        hedgers: The models, the classical hedgers and the optimum, by name.
        models: The names of the models.
        baseline: The name of the textbook hedger that `ratio` refers to.
        best_classical: The name of the classical hedger with the lowest objective on these paths.
        premium: The cash received at the start, or its mean over the paths.
        desk_prices: The price to quote and the first hedge, for each model and the best classical hedger. It is empty
            in a backtest.
        prospects: For a note, its `call_chances` by date, `loss_chance`, `mean_loss` and `expected_life` in years.
            `to_json()["note"]` has these, with the price in percent and the fair coupon.
        folds: In a walk forward, the evaluation of each year. `hedgers` are then the last year's.
        warnings: Reasons to doubt the result. Read them.
        notes: How the result was made.
    """

    def __repr__(self) -> str:
        names = list(self.leading_outcomes)
        figures = [f"{name} {figure(self.scores[name]['mshe'])}" for name in names[:MOST_NAMED]]
        more = ", ..." if len(names) > MOST_NAMED else ""
        return short_repr(f"Evaluation on {tables.sample(self)}; MSHE: {', '.join(figures)}{more}", self.warnings)

    def _repr_html_(self) -> str:
        return summary_page(self, False, "to_frame() has").html()

    def summary(self, all_hedgers: bool = False) -> str:
        """Return the text that `quadhedge evaluate` prints, with the warnings at its end.

        The tables have the models, the baseline, the best classical hedger and the optimum, or else `all_hedgers`.
        """
        return summary_page(self, all_hedgers, "all_hedgers=True shows").text()

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each hedger, by name, and a column for each of the JSON's figures.

        The models, the baseline, the best classical hedger and the optimum come first, and the others follow from the
        best to the worst. `attrs["warnings"]` has the warnings.
        """
        import pandas as pd

        frame = pd.DataFrame([self.scores[name] for name in self.ranking], pd.Index(self.ranking, name="hedger"))
        first = ["mshe", "mshe_se", "downside", "mean", "std", "ratio", "to_best_classical"]
        frame = frame[[*first, *frame.columns.drop(first)]]
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the leading hedgers' errors as histograms, and return the matplotlib figure.

        A notebook shows the figure, and `savefig` writes it. Any warnings stand under it. With `ax` the histograms are
        drawn on your own axes, without the warnings.
        """
        from hedging_lab.report import plots

        if ax is None:
            return plots.with_warnings(plots.histogram(self.leading_outcomes, self.models), self.warnings)
        return plots.histogram_on(ax, self.leading_outcomes, self.models)

    def trades(self) -> "pd.DataFrame":
        """Return a backtest's ledger, as `--trades` writes it, with a row for each hedger, window and date."""
        import pandas as pd

        if self.windows is None:
            raise InputError("only a backtest keeps its trades; on simulated prices use a hedger's holdings(prices)")
        folds = self.folds or [self]
        return pd.concat([fold.windows.ledger(fold.hedgers) for fold in folds if fold.windows], ignore_index=True)


def _add_optimum(evaluation: Evaluation) -> None:
    try:
        if evaluation.windows is not None:
            raise InputError("no exact optimum: it is known only for simulated markets, not for real prices")
        best = evaluation.hedgers["optimum"] = evaluation.optimum = Optimum(evaluation.settings)
    except InputError as reason:
        evaluation.notes.append(str(reason))
        return
    solved = f"{figure(best.mshe)} (grid error {figure(best.grid_error, '.1g')})"
    evaluation.notes.append(f"the optimum's MSHE by its {best.method} is {solved}")
    if best.grid_error > 0.01 * best.mshe:
        share = best.grid_error / best.mshe
        evaluation.warnings.append(f"the optimum's grid error is {share:.0%} of its MSHE, so gaps to it are rough")


def _default_paths(problem: Problem) -> int:
    if (count := len(problem.by_underlying)) < 2:
        return PATHS
    return max(min(PATHS // count, round(JOINT_PRICES // path_size(problem), -3)), PATHS // 10)


def _score(evaluation: Evaluation, paths: int, optimum: bool, effort: float) -> None:
    settings, seed, backtest, models = evaluation.settings, evaluation.seed, evaluation.backtest, {**evaluation.hedgers}
    if backtest is None:
        check_models(evaluation, models)
        if (available := evaluation.problem.available("test")) < paths:
            evaluation.notes.append(f"the market has {available:,} test paths, and each was scored once")
        found = baselines.on_simulated_paths(settings, seed, effort, models)
    else:
        everything = backtest.windows(evaluation.problem)
        evaluation.windows = backtest.scored(everything)
        check_models(evaluation, models)
        found = baselines.for_backtest(settings, seed, backtest, everything, evaluation.windows, models, effort)
    evaluation.add_baselines(found)
    if optimum:
        _add_optimum(evaluation)
    evaluation.run(paths)
    evaluation.add_scores()


def evaluate(
    models: Mapping[str, Any] | None = None,
    settings: Settings | None = None,
    *,
    paths: int | None = None,
    seed: int = 1,
    optimum: bool = True,
    backtest: RealData | None = None,
    risk_charge: float | None = None,
    effort: float = 1.0,
    threads: int | None = None,
) -> Evaluation:
    """Score models and the classical hedgers on the same paths, which no training or tuning has seen.

    Args:
        models: By name. Each is a `Hedger`, a checkpoint's path, or an agent as `agents.AgentHedger` takes it: anything
            with the `predict` of Stable-Baselines3, or a function from a batch of observations to actions. With none,
            the classical hedgers are scored alone.
        settings: The problem to score on, less any training ranges. By default it is that of the first model that has
            one. An agent gets the observations of `gym.make("FinalQuadHedge-v0", settings=settings)`.
        paths: The number of simulated paths, which is 200,000 by default. With several underlyings there are
            fewer, down to 20,000 for many of them or for a long horizon.
        seed: Seeds those paths.
        optimum: Include the exact optimum where it is known.
        backtest: A `Backtest` of a price series or a `ChainBacktest` of option quotes, to score on in the place of
            simulated paths.
        risk_charge: The number of standard deviations of the error that the price to quote adds under a squared
            objective. By default it is 1.5.
        effort: A factor on the work of tuning the classical hedgers. Less than 1 is quicker, and gives weaker rules.
        threads: The number of threads, here and in `write_report`. By default there is one for each core. It changes
            no result.
    """
    checked_threads(threads)
    given = opened(models)
    is_default = settings is None and given and not any(map(trained_on, given.values()))
    models, settings = as_hedgers(given, settings)
    settings = settings.without_ranges()
    unused = unused_settings(settings, models, backtest)
    if backtest is not None and not models:
        settings = backtest.settings_for(settings)
    evaluation = Evaluation(settings, seed, list(models), dict(models), warnings=unused, backtest=backtest)
    evaluation.threads = threads
    problem = evaluation.problem
    if paths is None:
        paths = _default_paths(problem)
    most = min(MAX_PATHS, MAX_PATH_STEPS // (path_size(problem) if problem.live_contracts > 4 else settings.n_steps))
    if not 2 <= paths <= most:
        raise InputError(f"paths={paths:,} is outside the limit; use 2 to {most:,}")
    stream("test", seed)
    evaluation.notes += baselines.about_the_effort(effort)
    if risk_charge is not None:
        evaluation.risk_charge = checked_risk_charge(risk_charge)
        if backtest is not None or problem.objective.monetary or not has_one_price(problem):
            evaluation.warnings.append("risk_charge has no effect: it is for one day's price under a squared objective")
    if is_default:
        evaluation.warnings.append("no model says what problem it is for, so the default one was used; give settings")
    evaluation.warnings += warnings_about(settings)
    evaluation.notes += about_the_contract(problem)
    with on_threads(threads, serial=problem.runs_custom_code):
        _score(evaluation, paths, optimum, effort)
    return evaluation
