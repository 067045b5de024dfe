"""The short form of the report, for a terminal or a notebook."""

from hedging_env.basics.display import Page, Table
from hedging_lab.report.notes import about_the_end, about_the_fair_coupon, schedule_tables
from hedging_lab.report.tables import headline, metrics_tables, price_notes, price_tables
from hedging_lab.report.verdict import comparison, sources_of_gain
from hedging_lab.scoring.results import Scoring


def summary_page(scoring: Scoring, all_hedgers: bool, how_to_see_all: str) -> Page:
    """With no model the classical hedgers are the subject, so all of them are shown."""
    names = scoring.ranking if all_hedgers or not scoring.models else list(scoring.leading_outcomes)
    tables: list[str | Table] = [*schedule_tables(scoring), *about_the_end(scoring), *metrics_tables(scoring, names)]
    tables += [*price_tables(scoring), *about_the_fair_coupon(scoring)]
    verdicts = [f"{comparison(scoring, name)[1]} {sources_of_gain(scoring, name)}" for name in scoring.models]
    notes = [*price_notes(scoring), *scoring.notes]
    if n_others := len(scoring.scores) - len(names):
        notes.insert(0, f"{how_to_see_all} the {n_others} other classical hedger{'s' * (n_others > 1)} too")
    return Page([headline(scoring), *tables, *verdicts], scoring.warnings, notes, bold=scoring.models)
