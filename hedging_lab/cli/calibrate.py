"""Fit a market to a day's option quotes, or a correlation to price histories, and write a file for --config."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import write_text
from hedging_env.settings import Settings
from hedging_env.settings.config_files import configured
from hedging_lab.calibration.fit import KINDS, MAX_DAYS, MIN_DAYS, calibrate
from hedging_lab.calibration.prices import PriceCalibration, calibrate_prices
from hedging_lab.calibration.result import Calibration
from hedging_lab.cli.flags import Parser, add_config, check_outputs, check_picture, iso_date, keep_aside
from hedging_lab.cli.real_data import (
    CHAIN_OPTIONS,
    add_chain_flags,
    add_prices_flag,
    has_prices,
    price_files,
    read_prices_by_name,
)
from hedging_lab.cli.train import RECIPE_FIELDS, Run
from hedging_lab.report.output import json_text

_OF_QUOTES = ("until", "min_days", "max_days", "price", "rate", "dividend_yield", "calendar")
_OF_A_CHAIN_ALONE = ("name", "plot", "symbol", "quote_date", "expiry", *_OF_QUOTES[1:])

EXAMPLES = """--chain today.csv --market heston --calendar XNYS --out market.toml --plot fit.png
--chain today.csv --calendar XNYS --config examples/phoenix.toml
--chain today.csv --market sabr --max-days 63 --rate 0.04
--chain ndx.csv --name NDX --calendar XNYS --rate 0.04 --out ndx.toml
--prices NDX=ndx_closes.csv RUT=rut_closes.csv --since 2018-01-01 --out correlation.toml"""


def add_flags(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--market",
        metavar="NAME",
        help=f"one of {', '.join(KINDS)} [heston]; with --prices, bs fits spots and vols too",
    )
    add("--name", metavar="NAME", help="write the chain's market as that of this one among several underlyings")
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
    group = parser.add_argument_group("the price histories (--until and the files' formats are as above)")
    add_prices_flag(group, "to fit a correlation to")
    group.add_argument("--column", help="each file's price column: its header, or its position from 1")
    group.add_argument("--since", type=iso_date, metavar="DATE", help="first date to use")
    parser.keep_help_short(
        "--chain --name --prices --market --config --out --plot --json --min-days --max-days --price --rate --calendar",
        EXAMPLES,
    )


def _product(paths: list[str]) -> dict[str, Any] | None:
    """A term sheet may have keys for training too."""
    values = configured(paths, {}, [*Settings.model_fields, *RECIPE_FIELDS, *Run.model_fields])
    settings = {name: value for name, value in values.items() if name in Settings.model_fields and name != "premium"}
    return settings if paths else None


def _check_flags(arguments: argparse.Namespace) -> None:
    if bool(arguments.chain) == has_prices(arguments):
        raise InputError(
            "give --chain FILE with the option quotes to fit, or else --prices NAME=FILE for a correlation"
        )
    needs, others = ("--prices", ("column", "since")) if arguments.chain else ("--chain", _OF_A_CHAIN_ALONE)
    unset = {"min_days": MIN_DAYS, "max_days": MAX_DAYS}
    for name in (name for name in others if getattr(arguments, name) != unset.get(name)):
        raise InputError(f"--{name.replace('_', '-')} needs {needs}")


def _of_a_chain(arguments: argparse.Namespace, say: Callable[..., None]) -> Calibration:
    keywords = {name: getattr(arguments, name) for name in ("name", *CHAIN_OPTIONS, *_OF_QUOTES)}
    market = arguments.market or "heston"
    result = calibrate(arguments.chain, market, product=_product(arguments.config), say=say, **keywords)
    say(*result.summary, sep="\n")
    say(", ".join(f"{name} {value:g}" for name, value in result.flat_values.items() if isinstance(value, float)))
    return result


def _of_prices(arguments: argparse.Namespace, say: Callable[..., None]) -> PriceCalibration:
    """With a product, one file may have more columns than its underlyings."""
    names = None if arguments.prices is None else (_product(arguments.config) or {}).get("underlyings")
    prices = read_prices_by_name(arguments, names, say)
    result = calibrate_prices(prices, arguments.market, since=arguments.since, until=arguments.until)
    say(*result.summary, sep="\n")
    return result


def run(arguments: argparse.Namespace) -> None:
    _check_flags(arguments)
    to_screen = arguments.json == "-"
    outputs = [arguments.out, arguments.plot, None if to_screen else arguments.json]
    check_outputs(outputs, [*(arguments.chain or ()), *price_files(arguments), *arguments.config])
    check_picture(arguments.plot)
    say = partial(print, file=sys.stderr if to_screen else None)
    result = _of_a_chain(arguments, say) if arguments.chain else _of_prices(arguments, say)
    keep_aside(Path(arguments.out), say)
    result.save(arguments.out)
    if arguments.plot and isinstance(result, Calibration):
        from hedging_lab.report.plots import save

        save(result.plot(), arguments.plot)
    if to_screen:
        print(json_text(result.to_json()), end="")
    elif arguments.json:
        write_text(arguments.json, json_text(result.to_json()))
    for path in filter(None, outputs):
        say(f"wrote {path}")
