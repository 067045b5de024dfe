"""Flags made from settings classes, and what the commands share."""

import argparse
import datetime as dt
import re
import sys
import typing
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from hedging_env.errors import InputError, unknown_name
from hedging_env.files import check_writable, read_toml
from hedging_env.terms import Checked

if TYPE_CHECKING:
    import pandas as pd

_LISTS = {"features": "NAME", "hidden": "WIDTH", "critic_hidden": "WIDTH"}
_NO_FLAG = ("legs", "history")


class Parser(argparse.ArgumentParser):
    """Turns a bad flag into `InputError`, with the nearest spelling."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, usage="%(prog)s [options]", **options)
        self._negative_number_matcher = re.compile(r"^-(\d|\.\d|inf$)")  # the stock one misses -1e-3

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def parse_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        arguments, rest = self.parse_known_args(args, namespace)
        if rest:
            hint = str(unknown_name("flag", rest[0].partition("=")[0], self._option_string_actions))
            self.error(hint.partition("choose from")[0].rstrip("; "))
        return arguments


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def add_fields(parser: Parser, title: str, *models: type[Checked], skip: Iterable[str] = ()) -> None:
    """One flag per field. Values stay text for the model to check, and unused flags stay absent."""
    group = parser.add_argument_group(title)
    fields = {name: field for model in models for name, field in model.model_fields.items()}
    for name, field in fields.items():
        if name in (*_NO_FLAG, *skip):
            continue
        shown = (not field.is_required() and field.default not in (None, ())) or field.default == 0
        text = (field.description or "").replace("%", "%%") + (f" [{field.default}]" if shown else "")
        shape: dict[str, Any] = {"metavar": "X"}
        if field.annotation is bool:
            shape = {"action": argparse.BooleanOptionalAction}
        elif name in _LISTS:
            shape = {"nargs": "+", "metavar": _LISTS[name]}
        elif name.endswith("_range"):
            shape = {"nargs": 2, "metavar": ("LOW", "HIGH")}
        elif typing.get_origin(field.annotation) is typing.Literal:
            shape = {"metavar": "|".join(typing.get_args(field.annotation))}
        group.add_argument("--" + name.replace("_", "-"), default=argparse.SUPPRESS, help=text, **shape)


def chosen_values(arguments: argparse.Namespace, known: Iterable[str]) -> dict[str, Any]:
    """The keys of the --config file, overridden by the flags that were given."""
    names = set(known)
    values = (
        {key.replace("-", "_"): value for key, value in read_toml(arguments.config).items()} if arguments.config else {}
    )
    for key in values.keys() - names:
        raise InputError(f"{arguments.config}: {unknown_name('setting', key, names)}")
    values |= {name: value for name, value in vars(arguments).items() if name in names and value is not None}
    if isinstance(values.get("features"), list):
        values["features"] = " ".join(map(str, values["features"]))
    if isinstance(values.get("market"), str) and values["market"].endswith(".npy"):
        values["market"] = _read_paths(values["market"])
    return values


def _read_paths(path: str) -> Any:
    try:
        return np.array(np.load(path, allow_pickle=False, mmap_mode="r"))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read paths from {path}: {getattr(error, 'strerror', None) or error}") from None


def iso_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2013-12-31") from None


def add_price_flags(parser: Parser, purpose: str) -> Any:
    group = parser.add_argument_group("price file")
    group.add_argument("--prices", metavar="FILE", help=f"daily closes (CSV, TSV or xlsx) {purpose}")
    group.add_argument("--column", help="the price column: its header, or its position from 1")
    group.add_argument("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--since", type=iso_date, metavar="DATE", help="first date to use")
    group.add_argument("--until", type=iso_date, metavar="DATE", help="last date to use")
    group.add_argument(
        "--vol-source", choices=("fixed", "trailing", "implied"), help="the volatility that hedgers go by"
    )
    group.add_argument("--implied-vol", metavar="FILE", help="daily implied volatility, as 0.2 or in percent like VIX")
    group.add_argument("--implied-vol-column", metavar="COLUMN", help="its column")
    return group


def read_price_files(arguments: argparse.Namespace) -> "tuple[pd.Series | None, pd.Series | None]":
    """The prices and the implied volatility, if given. Says what was read."""
    if arguments.prices is None:
        for name in ("column", "date_format", "decimal", "since", "until", "vol_source", "implied_vol", "trades"):
            if getattr(arguments, name, None) is not None:
                raise InputError(f"--{name.replace('_', '-')} needs --prices FILE")
        return None, None
    from hedging_env.price_files.reader import describe, read_prices, read_volatility

    prices = read_prices(arguments.prices, arguments.column, arguments.date_format, arguments.decimal)
    print(f"{arguments.prices}: {describe(prices)}")
    if arguments.implied_vol is None:
        return prices, None
    implied = read_volatility(
        arguments.implied_vol, arguments.implied_vol_column, arguments.date_format, arguments.decimal
    )
    print(f"{arguments.implied_vol}: {describe(implied)}")
    return prices, implied


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file in use."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in (path for path in outputs if path is not None):
        check_writable(path)
        if Path(path).resolve() in taken:
            raise InputError(f"cannot write {path}: this command reads or writes that file already")
        taken.add(Path(path).resolve())
