"""Fit a market to a day's option quotes, and write it as a file for --config."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import write_text
from hedging_env.settings import Settings
from hedging_env.settings.config_files import configured
from hedging_lab.calibration.fit import KINDS, MAX_DAYS, MIN_DAYS, calibrate
from hedging_lab.cli.flags import Parser, add_config, check_outputs, check_picture, iso_date, keep_aside
from hedging_lab.cli.real_data import CHAIN_OPTIONS, add_chain_flags
from hedging_lab.cli.train import RECIPE_FIELDS, Run
from hedging_lab.report.output import json_text

_OF_QUOTES = ("until", "min_days", "max_days", "price", "rate", "dividend_yield", "calendar")

EXAMPLES = """--chain today.csv --market heston --calendar XNYS --out market.toml --plot fit.png
--chain today.csv --calendar XNYS --config examples/phoenix.toml
--chain today.csv --market sabr --max-days 63 --rate 0.04"""


def add_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--market", default="heston", metavar="NAME", help=f"one of {', '.join(KINDS)} [heston]")
    add("--out", default="market.toml", metavar="FILE", help="the settings to write [market.toml]")
    add_config(parser, "the product, so that the fit goes out to its maturity")
    add("--plot", nargs="?", const="fit.png", metavar="FILE", help="draw the smiles against the quotes [fit.png]")
    add("--json", nargs="?", const="-", metavar="FILE", help="write JSON with each quote, by default to the screen")
    group = parser.add_argument_group("the quotes")
    add_chain_flags(group, "whose last date is fitted")
    add = group.add_argument
    add("--until", type=iso_date, metavar="DATE", help="fit the last date up to this one")
    add("--min-days", type=int, default=MIN_DAYS, metavar="N", help=f"fewest trading days to an expiry [{MIN_DAYS}]")
    add("--max-days", type=int, default=MAX_DAYS, metavar="N", help=f"most trading days to an expiry [{MAX_DAYS}]")
    add("--price", type=float, metavar="X", help="the underlying when it was quoted [the chain's, or by parity]")
    add("--rate", type=float, metavar="X", help="interest rate [by put-call parity]")
    add("--dividend-yield", type=float, metavar="X", help="used where parity gives no forward [0]")
    add("--calendar", metavar="CODE", help="an exchange's trading days, such as XNYS, or weekdays")
    parser.keep_help_short(
        "--chain --market --config --out --plot --json --min-days --max-days --price --rate --calendar", EXAMPLES
    )


def _product(paths: list[str]) -> dict[str, Any] | None:
    """A term sheet may have keys for training too."""
    values = configured(paths, {}, [*Settings.model_fields, *RECIPE_FIELDS, *Run.model_fields])
    settings = {name: value for name, value in values.items() if name in Settings.model_fields and name != "premium"}
    return settings if paths else None


def run(arguments: argparse.Namespace) -> None:
    if not arguments.chain:
        raise InputError("give --chain FILE, with the option quotes to fit")
    to_screen = arguments.json == "-"
    outputs = [arguments.out, arguments.plot, None if to_screen else arguments.json]
    check_outputs(outputs, [*arguments.chain, *arguments.config])
    check_picture(arguments.plot)
    say = partial(print, file=sys.stderr if to_screen else None)
    keywords = {name: getattr(arguments, name) for name in (*CHAIN_OPTIONS, *_OF_QUOTES)}
    result = calibrate(arguments.chain, arguments.market, product=_product(arguments.config), say=say, **keywords)
    say(*result.summary, sep="\n")
    say(", ".join(f"{name} {value:g}" for name, value in result.values.items() if isinstance(value, float)))
    keep_aside(Path(arguments.out), say)
    result.save(arguments.out)
    if arguments.plot:
        from hedging_lab.report.plots import save

        save(result.plot(), arguments.plot)
    if to_screen:
        print(json_text(result.to_json()), end="")
    elif arguments.json:
        write_text(arguments.json, json_text(result.to_json()))
    for path in filter(None, outputs):
        say(f"wrote {path}")
