"""Print today's trade: for one option from a model, or for a list of positions from a chain."""

import argparse
import math
import sys
from typing import Any

from agents.serving.advice import advise
from agents.serving.meanings import MEANINGS
from agents.storage.learned import LearnedHedger, load
from hedging_env.calendar import Calendar
from hedging_env.errors import InputError
from hedging_env.files import write_text
from hedging_env.settings import Settings
from hedging_lab.cli.flags import Parser, check_outputs, warn
from hedging_lab.cli.real_data import add_chain_flags, read_chain_files
from hedging_lab.output import json_text, position

ALWAYS = ("price", "strike", "days_left")
_OF_BOOKS = ("chain", "symbol", "quote_date", "date_format", "decimal", "sheet", "lot", "multiplier")
_RATES = ("rate", "dividend_yield")

EXAMPLES = """--model ckpt.zip --price 4310 --strike 4300 --days-left 12 --holding 0.55 --wealth 62
--positions book.csv --chain today.csv
--positions book.csv --chain today.csv --model ckpt.zip --lot 100"""


def add_flags(parser: Parser) -> None:
    parser.add_argument("--model", metavar="FILE", help="a checkpoint")
    parser.add_argument("--json", nargs="?", const="-", metavar="FILE", help="write JSON, by default to the screen")
    one = parser.add_argument_group("one option (the model says which of these it needs)")
    for name, meaning in MEANINGS.items():
        one.add_argument("--" + name.replace("_", "-"), type=float, metavar="X", help=meaning)
    one.add_argument("--input", action="append", default=[], metavar="NAME=X", help="any other input of the model")
    book = parser.add_argument_group("a book (--price and --holding give what the files lack)")
    book.add_argument("--positions", metavar="FILE", help="contracts and shares; sold ones have negative quantities")
    add_chain_flags(book, "whose last date is today")
    book.add_argument("--lot", type=float, metavar="X", help="shares in a lot [1]")
    book.add_argument("--multiplier", type=float, metavar="X", help="shares in a contract, if the file lacks it [100]")
    book.add_argument("--rate", type=float, metavar="X", help="interest rate [the model's, or 0]")
    book.add_argument("--dividend-yield", type=float, metavar="X", help="used where parity gives no forward [0]")
    parser.keep_help_short(
        "--model --price --strike --days-left --holding --wealth --positions --chain --json", EXAMPLES
    )


def _refuse(arguments: argparse.Namespace, names: Any, reason: str) -> None:
    for name in names:
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def _trade_words(trade: float, unit: str, form: str = ".4f") -> str:
    return "none" if abs(trade) < 5e-7 else f"{'buy' if trade > 0 else 'sell'} {abs(trade):{form}} {unit}"


def _typed_inputs(arguments: argparse.Namespace) -> dict[str, float]:
    given = {name: value for name in MEANINGS if (value := getattr(arguments, name)) is not None}
    for text in arguments.input:
        name, _, value = text.partition("=")
        try:
            given[name.replace("-", "_")] = float(value)
        except ValueError:
            raise InputError(f"--input {text!r} must be a name and a number, as option_2_holding=0.5") from None
    return given


def _one_option(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    _refuse(arguments, (*_OF_BOOKS, *_RATES), "needs --positions FILE")
    if missing := [f"--{name.replace('_', '-')}" for name in ("model", *ALWAYS) if getattr(arguments, name) is None]:
        raise InputError(f"give {', '.join(missing)}; or --positions and --chain for a whole book")
    model = load(arguments.model)
    advice = advise(model, **_typed_inputs(arguments))
    side, payoff = position(model.settings).split(" ", 1)
    lines = [f"position        {side} {abs(model.settings.quantity):g} {payoff}"]
    for instrument in model.problem.instruments:
        prefix = instrument.prefix
        target, trade = advice[f"target_{prefix}holding"], advice[f"{prefix}trade"]
        if instrument.linear:
            worth = f", worth {abs(advice['trade_value']):,.2f}" if abs(trade) >= 5e-7 else ""
            lines += [f"target holding  {target:.4f} shares", f"trade           {_trade_words(trade, 'shares')}{worth}"]
        else:
            lines.append(f"{instrument.label}: hold {target:.4f}; trade: {_trade_words(trade, 'of them')}")
        if not math.isclose(plain := advice[f"target_{prefix}without_giveaway"], target, abs_tol=5e-5):
            lines.append(f"target_{prefix}without_giveaway  {plain:.4f}")
    if advice["delta"] is not None:
        lines.append(f"delta           {advice['delta']:.4f} shares")
    return advice, lines


def _calendar(arguments: argparse.Namespace, model: LearnedHedger | None) -> Calendar:
    rates = {name: value for name in _RATES if (value := getattr(arguments, name)) is not None}
    Settings(**rates)
    return (Calendar.of(Settings()) if model is None else model.problem.calendar)._replace(**rates)


def _book_lines(advice: dict[str, Any]) -> list[str]:
    greeks = ("value", "delta", "gamma", "vega", "theta")
    lines = [f"{advice['date']}: underlying {advice['price']:,.6g}, {advice['holding']:,.10g} shares held", ""]
    lines.append(f"{'contract':<26}{'quantity':>9}{'vol':>8}" + "".join(f"{name:>13}" for name in greeks))
    for row in advice["positions"]:
        contract = f"{row['type']} {row['strike']:g} {row['expiry']}"
        lines.append(
            f"{contract:<26}{row['quantity']:>9g}{row['vol']:>8.1%}" + "".join(f"{row[g]:>13,.2f}" for g in greeks)
        )
    lines += [f"{'all options':<43}" + "".join(f"{advice['book'][name]:>13,.2f}" for name in greeks), ""]
    for name, hedge in advice["hedges"].items():
        lots = f" ({abs(hedge['lots']):,} x {advice['lot']:g})" * (advice["lot"] != 1 and hedge["lots"] != 0)
        trade = _trade_words(hedge["trade"], "shares", ",.10g")
        lines.append(f"{name:<13} hold {hedge['target_holding']:>12,.1f} shares; trade: {trade}{lots}")
    return lines + [f"note: {note}" for note in advice["notes"]]


def _whole_book(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    _refuse(arguments, MEANINGS.keys() - {"price", "holding"} | {"input"}, "is for one option, not for --positions")
    if not arguments.chain:
        raise InputError("--positions needs --chain FILE, with today's quotes")
    options = {name: getattr(arguments, name) for name in ("price", "holding", "multiplier", "lot")}
    for name, value in options.items():
        if value is not None and not (math.isfinite(value) and (value > 0 or name == "holding")):
            raise InputError(
                f"--{name} {value:g} is not allowed; give a {'finite' if name == 'holding' else 'positive'} number"
            )
    from hedging_env.chain_files import read_positions
    from hedging_lab.chains.book_advice import advise_book

    model = None if arguments.model is None else load(arguments.model)
    calendar, positions = (
        _calendar(arguments, model),
        read_positions(arguments.positions, arguments.date_format, arguments.decimal),
    )
    chain = read_chain_files(arguments, sys.stderr if arguments.json == "-" else None)
    advice = advise_book(positions, chain, calendar, model, **options | {"lot": arguments.lot or 1.0})
    return advice, _book_lines(advice)


def run(arguments: argparse.Namespace) -> None:
    if arguments.json != "-":
        check_outputs([arguments.json], [arguments.model, arguments.positions, *(arguments.chain or ())])
    advice, lines = _one_option(arguments) if arguments.positions is None else _whole_book(arguments)
    for warning in advice["warnings"]:
        warn(warning)
    if arguments.json == "-":
        print(json_text(advice), end="")
        return
    if arguments.json:
        write_text(arguments.json, json_text(advice))
    print(*lines, sep="\n")
