"""The docs' tables of accuracy, payoffs, markets, frictions, objectives and ranges."""

from argparse import Namespace

from benchmarks.pages import publish
from benchmarks.studies import LEARNERS, SEED_COLUMNS, Case, cases, gap, labelled, study


def accuracy(arguments: Namespace) -> None:
    learned, rules = [], []
    for case in cases(study(arguments.out, "accuracy")):
        reference, column = ("optimum", "to_optimum") if "optimum" in case else (case.best, "to_best_classical")
        learned += labelled(case.label, [[LEARNERS[name], *case.by_seed(name, column, gap)] for name in case.learners])
        if "dtsoc" in case:  # the other case is the default problem again
            gaps = [gap(case.first(name)[column]) for name in (case.best, "delta")]
            rules.append([case.label, reference, case.mshe(reference), case.best, *gaps])
    publish("simulated.md", "accuracy", ["problem", "learner", *SEED_COLUMNS], learned)
    header = ["problem", "reference", "its MSHE", "best rule", "best rule above it", "delta above it"]
    publish("simulated.md", "references", header, rules)


def _over_the_best_rule(name: str, subject: str, chosen: list[Case]) -> None:
    rows = []
    for case in chosen:
        for at, learner in enumerate(case.learners):
            rule = [case.label.removeprefix("market="), case.best, case.mshe(case.best)] if at == 0 else [""] * 3
            ratios = case.by_seed(learner, "to_best_classical", "{:.3f}".format)
            downside = case.of(learner)["downside_to_best_classical"].max()
            rows.append(
                [*rule, LEARNERS[learner], *ratios, f"{case.margin('to_best_classical'):.3f}", f"{downside:.2f}"]
            )
    header = [subject, "best rule", "its MSHE", "learner", *SEED_COLUMNS, "margin", "downside"]
    publish("payoffs.md", name, header, rows)


def _objectives(chosen: list[Case]) -> None:
    rows = []
    for case in chosen:
        by_learner = [case.of(name)["objective"] for name in case.learners]
        means = [each.mean() for each in by_learner]
        cells = [f"**{mean:.3f}**" if mean == min(means) else f"{mean:.3f}" for mean in means]
        name = case.label.removeprefix("objective=")
        own = case.of(name)["objective"]
        rows.append([name, *cells, f"{case.first(case.best)['objective']:.3f}", f"{own.max() - own.min():.3f}"])
    header = ["scored on", *(f"trained for {name}" for name in chosen[0].learners), "best rule", "range of seeds"]
    publish("payoffs.md", "objectives", header, rows)


def _ranges(chosen: list[Case]) -> None:
    rows = []
    for case in chosen:
        terms = (f"{case.first('optimum')[name]:g}" for name in ("vol", "cost_rate", "strike"))
        gaps = case.by_seed("dtsoc", "to_optimum", gap)
        rows.append([*terms, case.mshe("optimum"), *gaps, f"{case.margin('to_optimum'):.1%}"])
    publish("payoffs.md", "ranges", ["vol", "cost", "strike", "optimum's MSHE", *SEED_COLUMNS, "margin"], rows)


def payoffs(arguments: Namespace) -> None:
    table = study(arguments.out, "products")
    for name, subject in (("payoffs", "payoff"), ("markets", "market"), ("frictions", "problem")):
        _over_the_best_rule(name, subject, cases(table, name))
    _objectives(cases(table, "objectives"))
    _ranges(cases(table, "one model", "one model, far corners"))


PARTS = {part.__name__: part for part in (accuracy, payoffs)}
