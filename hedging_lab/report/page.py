"""Putting the report on one self-contained page."""

from collections.abc import Mapping
from typing import Any

import jinja2
from matplotlib.figure import Figure

from agents.storage.checkpoint import library_versions
from hedging_env.basics.digits import decimals, figure, fixed
from hedging_env.basics.files import PathLike, check_writable, write_text
from hedging_env.basics.parallel import on_threads
from hedging_lab.report import correlation, note_plots, notes, plots, simulator, underlyings
from hedging_lab.report.findings import gather
from hedging_lab.report.tables import breakdown_tables, headline, metrics_tables, price_notes, price_tables
from hedging_lab.report.verdict import LIMITS, MATERIAL
from hedging_lab.scoring.lockstep import is_ours
from hedging_lab.scoring.results import Scoring

MOST_PICTURES = 11
"""Of the instruments on several underlyings."""


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped, so users' text stays text."""
    loader = jinja2.PackageLoader("hedging_lab.report", "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"figure": figure, "fixed": fixed}
    return environment.get_template(template).render(**values)


def images(figures: list[Figure]) -> list[dict[str, str]]:
    """What a template needs to show figures."""
    return [{"uri": plots.data_uri(each), "alt": each.axes[0].get_title(loc="left")} for each in figures]


def _subject_images(evaluation: Scoring, name: str, about: dict[str, Any]) -> dict[str, Any]:
    models = evaluation.models
    figures = {
        "policy": [plots.policy(name, day, models) for day in about["policy"]],
        "band": [plots.policy(name, v, models, less_delta=True) for v in about["policy"] if "delta" in v["others"]],
        "path": [] if "underlyings" in about else plots.sample_path(name, about["sample_path"], models),
        "critics": plots.critics(about["critics"]) if "critics" in about else [],
        "simulator": simulator.pictures(about["simulator"]) if "simulator" in about else [],
        "instruments": [],
        "greeks": [],
        "curve": [],
        "time": [],
    }
    if rows := about.get("underlyings"):
        figures["policy"] = [underlyings.response(each, [row["name"] for row in rows]) for each in about["responses"]]
        figures["path"] = [underlyings.paths(about["sample_path"]["day"], rows)]
        figures["path"] += [plots.instrument(name, held, models) for held in about["instruments"][:MOST_PICTURES]]
    elif evaluation.problem.needs_marks:  # with the stock against one option, the pictures above show it all
        figures["instruments"] = [plots.instrument(name, held, models) for held in about["instruments"]]
        figures["greeks"] = [plots.greek(greek, sizes) for greek, sizes in about["greeks"].items()]
    if about.get("training", {}).get("curve"):
        with_delta = evaluation.problem.book.has_formula
        figures["curve"] = [plots.learning_curve(name, about["training"], models, with_delta=with_delta)]
    if evaluation.windows is not None:
        errors = {each: evaluation.outcomes[each].errors for each in (evaluation.best_classical, name)}
        figures["time"] = [plots.errors_over_time(evaluation.windows.dates[:, 0], errors, models)]
    return {kind: images(group) for kind, group in figures.items()}


def _about_a_note(evaluation: Scoring) -> dict[str, Any] | None:
    note, prospects = evaluation.problem.book.note, evaluation.prospects
    if note is None or prospects is None:
        return None
    return {
        "terms": list(evaluation.problem.phrases()),
        "schedule": notes.schedule_tables(evaluation)[0],
        "end": notes.about_the_end(evaluation),
        "fair_coupon": notes.about_the_fair_coupon(evaluation),
        "images": images([note_plots.payoff(note), note_plots.endings(note, prospects)]),
    }


def write_report(
    evaluation: Scoring, path: PathLike, *, command: str | None = None, hashes: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Write the validation report as one HTML file, and return the figures on it.

    Args:
        evaluation: What `evaluate` or `walk_forward` returned.
        path: The file to write.
        command: How to make the page again, to be shown on it.
        hashes: The SHA-256 of each file that was read, to be shown on it.
    """
    check_writable(path)
    with on_threads(evaluation.threads, serial=not all(map(is_ours, evaluation.hedgers.values()))):
        findings = gather(evaluation)
    models, outcomes = evaluation.models, evaluation.leading_outcomes
    page = render(
        "report.html",
        evaluation=evaluation,
        headline=headline(evaluation),
        tables=metrics_tables(evaluation, list(outcomes) if models else evaluation.ranking),
        all_tables=metrics_tables(evaluation, evaluation.ranking) if models else [],
        prices=price_tables(evaluation),
        price_notes=price_notes(evaluation),
        note=_about_a_note(evaluation),
        splits=breakdown_tables(evaluation),
        settings=evaluation.settings.in_use(),
        overview=images([plots.histogram(outcomes, models), plots.loss_tail(outcomes, models)]),
        images={name: _subject_images(evaluation, name, about) for name, about in findings["subjects"].items()},
        places={name: decimals(evaluation.scores[name]["mshe"] ** 0.5, 3) for name in findings["subjects"]},
        simulator_table=simulator.table,
        underlyings_table=underlyings.table,
        correlation_table=correlation.table(findings["correlations"]) if "correlations" in findings else None,
        limits=LIMITS,
        material=MATERIAL,
        versions=library_versions(),
        command=command,
        hashes=hashes or {},
        **findings,
    )
    write_text(path, page)
    return findings
