"""A note in the summary and the report: its schedule, how it may end, its price in percent, and its fair coupon."""

import math
from collections.abc import Iterator
from typing import Any

from hedging_env.basics.digits import fixed
from hedging_env.basics.display import Table
from hedging_env.parts.payoffs.notes.read_back import coupons_a_year
from hedging_lab.scoring.notes import fair_terms, in_percent
from hedging_lab.scoring.results import Scoring


def schedule_tables(scoring: Scoring) -> list[Table]:
    """Empty for any other payoff."""
    if (prospects := scoring.prospects) is None:
        return []
    assert scoring.problem.book.note is not None
    rows = zip(scoring.problem.book.note.sheet.schedule, prospects.call_chances, strict=True)
    cells = [f"{chance:.1%}" if math.isfinite(date.call_level) else "" for date, chance in rows]
    return scoring.problem.schedule(1.0, **{"chance of a call": cells})


def about_the_end(scoring: Scoring) -> list[str]:
    if (prospects := scoring.prospects) is None:
        return []
    where = f"On {prospects.paths:,} paths with drift={scoring.problem.market.drift:.3g}"
    if scoring.windows is not None:
        where = f"On these {prospects.paths:,} overlapping windows"
    size = f", and that loss is {prospects.mean_loss:.1%} of it on average" if prospects.loss_chance else ""
    return [
        f"{where}, the chance of a call is {sum(prospects.call_chances):.1%}, and the expected life is "
        f"{prospects.expected_life:.2f} years.",
        f"The chance of a loss of principal is {prospects.loss_chance:.1%}{size}.",
    ]


def percent_tables(scoring: Scoring) -> list[Table]:
    if scoring.problem.book.note is None or not scoring.desk_prices:
        return []
    rows = [["percent of the notional", "model value", "cost of hedging", "charge for risk", "price to quote"]]
    for name, price in scoring.desk_prices.items():
        rows.append([name, *(f"{fixed(part, 2)}%" for part in in_percent(scoring.problem, price).values())])
    return [Table(rows)]


def _in_words(terms: dict[str, Any], frequency: float | None) -> Iterator[str]:
    if coupon := terms["coupon"]:
        yield f"{coupon:.2%} a date" + ("" if frequency is None else f" ({coupon * frequency:.2%} a year)")
    if premiums := [each for each in terms["call_premium"] if each]:
        first, last = (f"{each:.2%}" for each in (premiums[0], premiums[-1]))
        yield f"a call premium of {first}" if first == last else f"call premiums from {first} to {last}"
    if terms["final_coupon"]:
        yield f"a final coupon of {terms['final_coupon']:.2%}"


def about_the_fair_coupon(scoring: Scoring) -> list[str]:
    """A sentence for each price, and one on the method. A running note is not sold at par, and has none."""
    problem, note, sentences = scoring.problem, scoring.problem.book.note, []
    if note is None or note.is_running or not scoring.desk_prices:
        return []
    for name, price in scoring.desk_prices.items():
        if (terms := fair_terms(problem, price)) is None:
            sentences.append(f"Hedged by {name}, there is no fair coupon: no coupon brings the price to par.")
            continue
        words = ", and ".join(_in_words(terms, coupons_a_year(note.sheet, problem.calendar))) or "0"
        share = f", which is {terms['factor']:.1%} of what is stated" if math.isfinite(terms["factor"]) else ""
        sentences.append(f"Hedged by {name}, the fair coupon is {words}{share}.")
    held = "The cost and the charge are those of the stated terms, so train again if you change them much."
    return [*sentences, held]
