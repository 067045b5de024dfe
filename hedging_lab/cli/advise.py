"""Print today's trade: for one option from a model, or from a chain for a list of positions or a product."""

import argparse
import math
import sys
from functools import partial
from typing import Any

from agents.serving.advice import advise
from agents.serving.input_docs import FACTS, INPUT_DOCS
from agents.serving.note_terms import SYNONYMS
from agents.storage.learned import load
from hedging_env.basics.digits import decimals, figure
from hedging_env.basics.display import Table
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import write_text
from hedging_env.parts.problem import Problem
from hedging_env.settings.reprs import position
from hedging_lab.advice.text import page_of, trade_words
from hedging_lab.cli.by_name import ByNameFlag
from hedging_lab.cli.flags import Parser, check_outputs, iso_date, warn
from hedging_lab.cli.real_data import CHAIN_OPTIONS, add_chain_flags
from hedging_lab.report.output import json_text

ALWAYS = ("price", "strike", "days_left")
_YES_OR_NO = ("knocked_in", "called")
_BY_NAME = ("price", "holding", "option_holding", "swap_holding", "vol")
_OF_FILES = ("chain", *CHAIN_OPTIONS)
_OF_CONTRACTS = ("multiplier", "exercise", "settlement")
_OF_BOOKS = (*_OF_FILES, *_OF_CONTRACTS, "lot", "rate", "dividend_yield", "dividend", "calendar", "quantity")
_OF_EITHER = ("price", "holding", "strike", "days_left", "running", *FACTS)

EXAMPLES = """--model ckpt.zip --price 4310 --strike 4300 --days-left 12 --holding 0.55 --wealth 62
--model note.zip --price 3050 --today 2024-11-05 --knocked-in yes --missed-coupons 1 --holding 0.02 --wealth 88
--model worst-of.zip --price NDX=11200 RUT=1790 --days-left 300 --holding NDX=0.001 RUT=0.02 --wealth 96
--positions book.csv --chain today.csv --price 101.2
--positions book.csv --chain today.csv --exercise american --rate 0.04 --dividend 2026-04-14=1.50
--positions book.csv --chain today.csv --model ckpt.zip --lot 100
--model product.zip --chain today.csv --quantity 10000"""


def _yes_or_no(text: str) -> float:
    try:
        return float({"true": 1, "yes": 1, "false": 0, "no": 0}.get(text.lower(), text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not yes or no") from None


def add_flags(parser: Parser) -> None:
    parser.add_argument("--model", metavar="FILE", help="a checkpoint")
    parser.add_argument("--json", nargs="?", const="-", metavar="FILE", help="write JSON, by default to the screen")
    one = parser.add_argument_group(
        "one option (the model says which of these it needs; for several underlyings give NAME=VALUE)"
    )
    for name, meaning in INPUT_DOCS.items():
        shape: dict[str, Any] = {"action": ByNameFlag, "convert": float} if name in _BY_NAME else {"type": float}
        shape = {"type": _yes_or_no, "nargs": "?", "const": 1.0} if name in _YES_OR_NO else shape
        one.add_argument("--" + name.replace("_", "-"), metavar="X", help=meaning, **shape)
    one.add_argument(
        "--initial",
        action=ByNameFlag,
        convert=float,
        metavar="X",
        help="a note's initial fixing, or each underlying's [its model's]",
    )
    one.add_argument("--today", type=iso_date, metavar="DATE", help="for a note with calendar dates: for --days-left")
    one.add_argument("--input", action="append", default=[], metavar="NAME=X", help="any other input of the model")
    book = parser.add_argument_group("a book (--price is the price now; --holding gives shares that the file lacks)")
    book.add_argument("--positions", metavar="FILE", help="options, shares and futures: a list or a broker's export")
    add_chain_flags(book, "whose last date is today")
    book.add_argument("--lot", type=float, metavar="X", help="shares in a lot [1]")
    book.add_argument("--multiplier", type=float, metavar="X", help="shares in a contract, if the file lacks it [100]")
    book.add_argument(
        "--rate", type=float, metavar="X", help="interest rate [by put-call parity; else the model's, or 0]"
    )
    book.add_argument("--dividend-yield", type=float, metavar="X", help="used where parity gives no forward [0]")
    book.add_argument(
        "--dividend", action="append", metavar="DATE=AMOUNT", help="an ex-date and its cash; may be repeated"
    )
    book.add_argument(
        "--exercise", type=str.lower, metavar="american|european", help="[what the files say, or the quotes show]"
    )
    book.add_argument(
        "--settlement", type=str.lower, metavar="cash|shares", help="of what expires today [cash for an index]"
    )
    book.add_argument("--calendar", metavar="CODE", help="an exchange's trading days, such as XNYS [weekdays]")
    product = parser.add_argument_group(
        "a product from train --chain (with --chain; once it is under way, also --days-left, --strike, --running, and "
        "its hedges in --positions)"
    )
    product.add_argument("--quantity", type=float, metavar="X", help="how many were sold [the model's]")
    parser.keep_help_short(
        "--model --price --strike --days-left --holding --wealth --positions --chain --json", EXAMPLES
    )


def _refuse(arguments: argparse.Namespace, names: Any, reason: str) -> None:
    for name in names:
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def _typed_inputs(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name in (*INPUT_DOCS, *SYNONYMS) if (value := getattr(arguments, name)) is not None}
    named = getattr(arguments, "named", {})
    for name in sorted(given.keys() & named.keys()):
        raise InputError(f"--{name.replace('_', '-')} is given both by name and without; give each underlying's name")
    given |= named
    for text in arguments.input:
        name, _, value = text.rpartition("=")
        keeps_dashes = named and name.endswith("_holding")  # an underlying's name may have them
        try:
            given[name if keeps_dashes else name.replace("-", "_")] = float(value)
        except ValueError:
            raise InputError(f"--input {text!r} must be a name and a number, as option_2_holding=0.5") from None
    return given


def _about_a_note(problem: Problem, advice: dict[str, Any]) -> list[str]:
    """Its schedule, and where the user says that it stands."""
    if problem.book.note is None:
        return []
    inputs = advice["inputs"]
    initial = advice.get("initial_level") or inputs["strike"]
    (schedule,) = problem.schedule(initial / problem.strike)
    day, share = problem.calendar.days - inputs["days_left"], advice.get("level", inputs["price"]) / initial
    facts = ", ".join(f"{fact.name} {inputs[fact.name]:g}" for fact in problem.book.facts)
    return ["", *schedule.lines(), "", f"today           day {day:g}, at {share:.2%} of the initial fixing; {facts}"]


def _one_option(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    _refuse(arguments, _OF_BOOKS, "needs --chain FILE, and --positions FILE or a model of a product")
    given = _typed_inputs(arguments)
    model = load(arguments.model) if arguments.model is not None and "price" in given else None
    names_the_rest = model and (model.problem.book.note or model.problem.by_underlying)
    missing = [] if arguments.model is not None else ["--model"]
    missing += [f"--{name.replace('_', '-')}" for name in ALWAYS if name not in given and not names_the_rest]
    if missing:
        raise InputError(f"give {', '.join(missing)}; or --positions and --chain for a whole book")
    assert model is not None
    advice = advise(model, **given)
    side, payoff = position(model.settings.to_json(brief=True)).split(" ", 1)
    lines = [f"position        {side} {abs(model.settings.quantity):g} {payoff}"]
    lines += [f"contract        {advice['contract']}"] if advice["contract"] else []
    lines += _about_a_note(model.problem, advice)
    return advice, lines + (_trades_by_name if model.problem.by_underlying else _trades)(model.problem, advice)


def _trades_by_name(problem: Problem, advice: dict[str, Any]) -> list[str]:
    """Shares of an index can be small fractions, so each figure has its own digits."""
    rows = [["instrument", "trade", "target holding", "worth", "without giveaway", "own delta"]]
    deltas = advice["delta"] or advice.get("learned_delta") or {}
    for each in problem.instruments:
        name, prefix = each.underlying, each.own_prefix
        target, trade = advice[f"target_{prefix}holding"][name], advice[f"{prefix}trade"][name]
        plain = advice[f"target_{prefix}without_giveaway"][name]
        form = f".{max(decimals(max(abs(target), abs(trade)) or 1.0, 4), 0)}f"
        worth = f"{abs(advice['trade_value'][name]):,.2f}" if each.linear else ""
        own = f"{deltas[name]:{form}}" if each.linear and deltas else ""
        words = trade_words(trade, "shares" if each.linear else "of them", form)
        rows.append([each.label, words, f"{target:{form}}", worth, f"{plain:{form}}", own])
    for name in (name for name, part in problem.by_underlying.items() if part.stock is None and deltas.get(name)):
        rows.append([f"{name} stock", "not traded", "", "", "", figure(deltas[name])])
    level = [] if problem.book.note else [f"level           {advice['level']:,.6g}"]
    return [*level, "", *Table(rows, n_words=2).lines()]


def _trades(problem: Problem, advice: dict[str, Any]) -> list[str]:
    lines = []
    places = 4 if problem.book.note is None else max(decimals(problem.book.size, 4), 4)
    form = f".{places}f"
    for instrument in problem.instruments:
        prefix = instrument.prefix
        target, trade = advice[f"target_{prefix}holding"], advice[f"{prefix}trade"]
        if instrument.linear:
            worth = f", worth {abs(advice['trade_value']):,.2f}" if abs(trade) >= 5e-7 else ""
            lines.append(f"target holding  {target:{form}} shares")
            lines.append(f"trade           {trade_words(trade, 'shares', form)}{worth}")
        else:
            lines.append(f"{instrument.label}: hold {target:{form}}; trade: {trade_words(trade, 'of them', form)}")
        if not math.isclose(plain := advice[f"target_{prefix}without_giveaway"], target, abs_tol=0.5 * 10**-places):
            lines.append(f"target_{prefix}without_giveaway  {plain:{form}}")
    if advice["delta"] is not None:
        lines.append(f"delta           {advice['delta']:.4f} shares")
    if "learned_delta" in advice:
        lines.append(f"learned delta   {advice['learned_delta']:{form}} shares")
    return lines


def _whole_book(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    if getattr(arguments, "named", None):
        raise InputError("--positions and --chain are for one underlying, and cannot go with NAME=VALUE")
    of_one_option = INPUT_DOCS.keys() - {*_OF_EITHER} | {"input", *SYNONYMS}
    _refuse(arguments, of_one_option, "is for one option, not for --positions or --chain")
    if not arguments.chain:
        raise InputError("--positions needs --chain FILE, with today's quotes")
    from hedging_lab.advice.book import advise_book

    keywords = {name: getattr(arguments, name) for name in (*_OF_BOOKS, *_OF_EITHER)}
    say = partial(print, file=sys.stderr if arguments.json == "-" else None)
    advice = advise_book(arguments.positions, model=arguments.model, say=say, **keywords)
    return advice, [page_of(advice)._replace(warnings=()).text()]


def run(arguments: argparse.Namespace) -> None:
    if arguments.json != "-":
        check_outputs([arguments.json], [arguments.model, arguments.positions, *(arguments.chain or ())])
    advice, lines = _whole_book(arguments) if arguments.positions or arguments.chain else _one_option(arguments)
    for warning in advice["warnings"]:
        warn(warning)
    if arguments.json == "-":
        print(json_text(advice), end="")
        return
    if arguments.json:
        write_text(arguments.json, json_text(advice))
    print(*lines, sep="\n")
