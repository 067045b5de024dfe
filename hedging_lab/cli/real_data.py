"""The flags for price files and option chains, and reading them."""

import argparse
import warnings
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from hedging_env.basics.by_name import for_each
from hedging_env.basics.errors import InputError
from hedging_lab.cli.by_name import FilesByName, named
from hedging_lab.cli.flags import Parser, iso_date

if TYPE_CHECKING:
    import pandas as pd

CHAIN_OPTIONS = ("symbol", "quote_date", "date_format", "decimal", "sheet", "expiry")
"""What `add_chain_flags` adds beside --chain."""

_OF_PRICES = ("column", "vol_source", "implied_vol", "implied_vol_column")
_OF_CHAINS = ("symbol", "quote_date", "expiry")
_OF_EITHER = ("date_format", "decimal", "sheet", "since", "until", "trades", "walk_forward")


def add_chain_flags(group: Any, purpose: str) -> None:
    group.add_argument("--chain", nargs="+", action="extend", metavar="FILE", help=f"option quotes {purpose}")
    group.add_argument("--symbol", metavar="NAME", help="the underlying, if the files have several")
    group.add_argument("--quote-date", type=iso_date, metavar="DATE", help="the date of a chain that has none")
    group.add_argument("--expiry", type=iso_date, metavar="DATE", help="the expiry of a chain that has none")
    group.add_argument("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet: its name, or its position from 1")


def add_prices_flag(group: Any, purpose: str, *, by_name: bool = True) -> None:
    several = "; for several underlyings, NAME=FILE for each or one file with a column each"
    text = f"daily closes {purpose}{several if by_name else ''}"
    group.add_argument("--prices", action=FilesByName, metavar="FILE", help=text)


def has_prices(arguments: argparse.Namespace) -> bool:
    return arguments.prices is not None or bool(named(arguments, "prices"))


def price_files(arguments: argparse.Namespace) -> list[str | None]:
    return [arguments.prices, *named(arguments, "prices").values()]


def add_data_flags(parser: Parser, purpose: str, *, by_name: bool = True) -> Any:
    group = parser.add_argument_group("real data")
    add_prices_flag(group, f"{purpose}; with --chain, its underlying", by_name=by_name)
    group.add_argument("--column", help="the price column: its header, or its position from 1")
    add_chain_flags(group, purpose)
    group.add_argument("--since", type=iso_date, metavar="DATE", help="first date to use")
    group.add_argument("--until", type=iso_date, metavar="DATE", help="last date to use")
    sources = ("fixed", "trailing", "implied")
    group.add_argument("--vol-source", choices=sources, help="the volatility that hedgers go by")
    group.add_argument("--implied-vol", metavar="FILE", help="daily implied volatility, as 0.2 or in percent like VIX")
    group.add_argument("--implied-vol-column", metavar="COLUMN", help="its column")
    return group


def check_data_flags(arguments: argparse.Namespace) -> None:
    """Refuse a flag that would have no effect."""
    prices, chain = has_prices(arguments), arguments.chain is not None
    for names, met, needs in (
        (_OF_PRICES, prices, "--prices FILE"),
        (_OF_PRICES[1:], not chain, "--prices alone; a chain has volatilities of its own"),
        (_OF_CHAINS, chain, "--chain FILE"),
        (_OF_EITHER, prices or chain, "--prices FILE or --chain FILE"),
    ):
        for name in (name for name in names if not met and getattr(arguments, name, None)):
            raise InputError(f"--{name.replace('_', '-')} needs {needs}")
    if arguments.since and arguments.until and arguments.since > arguments.until:
        raise InputError(f"--since {arguments.since} is after --until {arguments.until}")


def data_files(arguments: argparse.Namespace) -> list[str | None]:
    return [*arguments.config, *price_files(arguments), arguments.implied_vol, *(arguments.chain or ())]


def read_price_files(arguments: argparse.Namespace) -> "tuple[pd.Series | None, pd.Series | None]":
    """The prices and the implied volatility, if given. Says what was read."""
    if named(arguments, "prices"):
        raise InputError("--prices NAME=FILE needs underlyings: tables such as [underlyings.NDX] in a --config file")
    if arguments.prices is None:
        return None, None
    from hedging_env.data.price_files.reader import describe, read_prices, read_volatility

    formats = arguments.date_format, arguments.decimal
    sheet = None if arguments.chain else arguments.sheet
    prices = read_prices(arguments.prices, arguments.column, *formats, sheet, adjusted=not arguments.chain)
    print(f"{arguments.prices}: {describe(prices)}")
    if arguments.implied_vol is None:
        return prices, None
    implied = read_volatility(arguments.implied_vol, arguments.implied_vol_column, *formats)
    print(f"{arguments.implied_vol}: {describe(implied)}")
    return prices, implied


def read_prices_by_name(
    arguments: argparse.Namespace, names: Collection[str] | None, say: Callable[[str], None] = print
) -> "dict[str, pd.Series]":
    """Of these underlyings, or of all that are given. Says what was read."""
    from hedging_env.data.price_files.reader import PriceFileWarning, describe, read_price_columns, read_prices

    files, formats = named(arguments, "prices"), (arguments.date_format, arguments.decimal, arguments.sheet)
    if files and arguments.prices is not None:
        raise InputError(f"--prices {arguments.prices} has no name, and the others do; give NAME=FILE for each")
    if names is not None and (files or len(names) == 1):
        files = for_each("--prices", files or arguments.prices, names)
    if not files and arguments.column is not None:
        raise InputError("--column cannot go with one file for several underlyings, whose names say the columns")
    with warnings.catch_warnings(action="ignore", category=PriceFileWarning):  # the result has them, by name
        prices = {name: read_prices(path, arguments.column, *formats) for name, path in files.items()}
    for name, series in (prices := prices or read_price_columns(arguments.prices, names, *formats)).items():
        say(f"{name}, in {files.get(name, arguments.prices)}: {describe(series)}")
    return prices


def read_chain_files(arguments: argparse.Namespace) -> "pd.DataFrame":
    """Says what was read."""
    from hedging_env.data.chain_files.chain import describe, read_chain

    options = {name: getattr(arguments, name) for name in CHAIN_OPTIONS if name != "quote_date"}
    chain = read_chain(arguments.chain, date=arguments.quote_date, **options)
    print(describe(arguments.chain, chain))
    return chain
