"""Flags made from settings classes, and what the commands share."""

import argparse
import datetime as dt
import itertools
import re
import shutil
import sys
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from pydantic.fields import FieldInfo

from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.basics.files import atomic_path, check_writable
from hedging_env.settings import KINDS, Settings
from hedging_env.settings.config_files import MERGED, configured, overridden
from hedging_env.settings.underlyings import OWN
from hedging_lab.cli.by_name import ByNameFlag, named_settings

_LISTS = {"features": "NAME", "hidden": "WIDTH", "critic_hidden": "WIDTH"}
TABLES = ("legs", "history", "orders", "instruments", "note", "underlyings")
"""Settings that have no flag."""

GROUPS = {
    "market": "market spot drift vol rate dividend_yield",
    "what is sold": "payoff strike strike_defaults_to_spot quantity premium",
    "dates": "days days_per_year rebalance_days watch_days today calendar fitted_days",
    "trading the stock": "cost impact fee lot closing_cost cost_function position_limit start_holding",
    "hedging with one listed option too": "option_days option_strike option_cost option_limit",
    "several underlyings": "correlation on weights",
    "what the hedger minimises and observes": "objective features",
    "one model for a range of problems": "vol_range cost_range strike_range days_range hide_ranges",
}
"""The settings under each heading of the help. The parameters of a market, a payoff or an objective follow them."""

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")

_SHOWN: list[str] = []


class _Formatter(argparse.HelpFormatter):
    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        """Most users give such a flag one value."""
        return str(action.metavar) if isinstance(action, ByNameFlag) else super()._format_args(action, default_metavar)


class Parser(argparse.ArgumentParser):
    """Turns a bad flag into `InputError`, with the nearest spelling."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, usage="%(prog)s [options]", formatter_class=_Formatter, **options)
        self._negative_number_matcher = re.compile(r"^-(\d|\.\d|inf$)")  # the stock one misses -1e-3
        self._brief: tuple[Sequence[str], str] | None = None

    def keep_help_short(self, flags: str, examples: str) -> None:
        """--help shows these flags and examples, and --help-all everything."""
        self._brief = flags.split(), examples
        self.add_argument("--help-all", action="help", help="show every flag")

    def parse_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        if "--help-all" in (args or ()):
            self._brief = None
        arguments, rest = self.parse_known_args(args, namespace)
        if rest:
            hint = str(unknown_name("flag", rest[0].partition("=")[0], self._option_string_actions))
            self.error(hint.partition("choose from")[0].rstrip("; "))
        return arguments

    def format_help(self) -> str:
        if self._brief is None:
            return super().format_help()
        flags, examples = self._brief
        formatter = self._get_formatter()
        formatter.add_usage(self.usage, [], [])
        formatter.add_text(self.description)
        formatter.start_section("main options")
        formatter.add_arguments([self._option_string_actions[flag] for flag in (*flags, "--help-all")])
        formatter.end_section()
        lines = "".join(f"  {self.prog} {line}".rstrip() + "\n" for line in examples.split("\n"))
        return f"{formatter.format_help()}\nexamples:\n{lines}"

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def warn(message: str) -> None:
    """Say it once. A reader's warning comes again, without the file's name, among a result's."""
    if not any(shown.endswith(message) for shown in _SHOWN):
        _SHOWN.append(message)
        print(f"warning: {message}", file=sys.stderr)


def forget_warnings() -> None:
    _SHOWN.clear()


def _default(name: str, field: FieldInfo, cases: Mapping[str, Checked]) -> str:
    """As it would be typed. With `cases` it is theirs, each by its name where they differ."""
    values = {case: getattr(each, name) for case, each in cases.items() if name in type(each).model_fields}
    typed = {
        case: " ".join(map(str, value)) if isinstance(value, tuple) else "" if value is None else str(value)
        for case, value in (values or {"": None if field.is_required() else field.default}).items()
    }
    if len(set(typed.values())) > 1:
        return ", ".join(f"{case}: {value or 'none'}" for case, value in typed.items())
    return next(iter(typed.values()))


def _add_flag(
    group: Any, name: str, field: FieldInfo, more: str = "", cases: Mapping[str, Checked] | None = None
) -> None:
    """Values stay text for the model to check, and unused flags stay absent."""
    default = _default(name, field, cases or {})
    text = (field.description or "").replace("%", "%%") + more + (f" [{default}]" if default else "")
    shape: dict[str, Any] = {"metavar": "X"}
    if field.annotation is bool:
        shape = {"action": argparse.BooleanOptionalAction}
    elif name in _LISTS:
        shape = {"nargs": "+", "metavar": _LISTS[name]}
    elif name in (*OWN, "correlation", "weights"):
        shape |= {"action": ByNameFlag}
    elif name.endswith("_range"):
        shape = {"nargs": 2, "metavar": ("LOW", "HIGH")}
    elif typing.get_origin(field.annotation) is typing.Literal:
        shape = {"metavar": "|".join(typing.get_args(field.annotation))}
    group.add_argument("--" + name.replace("_", "-"), default=argparse.SUPPRESS, help=text, **shape)


def add_fields(
    parser: Parser,
    title: str,
    model: type[Checked],
    skip: Iterable[str] = (),
    cases: Mapping[str, Checked] | None = None,
) -> None:
    """One flag per field. The defaults are those of the `cases`, if there are any, and else the fields' own."""
    group = parser.add_argument_group(title)
    for name, field in model.model_fields.items():
        if name not in skip:
            _add_flag(group, name, field, cases=cases)


def _heading(name: str) -> str:
    for heading, names in GROUPS.items():
        if name in names.split():
            return heading
    for setting, registry in KINDS.items():
        if kinds := [each for each, kind in registry.built_in.items() if name in kind.model_fields]:
            return f"{setting} {', '.join(kinds)}"
    return "other settings"


def add_settings(parser: Parser, about_the_premium: str, skip: Iterable[str] = ()) -> None:
    """The problem's flags, in groups."""
    about = {
        "what is sold": f"A note, legs, orders and instruments are tables in a --config file. {about_the_premium}",
        "several underlyings": "Each is a table in a --config file, and takes flags as in --vol NDX=0.3 RUT=0.25.",
    }
    groups = {}
    for name in dict.fromkeys((*" ".join(GROUPS.values()).split(), *Settings.model_fields)):
        if name in (*TABLES, *skip):
            continue
        if (heading := _heading(name)) not in groups:
            groups[heading] = parser.add_argument_group(heading, about.get(heading))
        names = f" One of {', '.join(KINDS[name].built_in)}." if name in KINDS else ""
        _add_flag(groups[heading], name, Settings.model_fields[name], names)


def add_config(parser: Parser, more: str) -> None:
    text = f"TOML settings; may be repeated, and later files win; {more}"
    parser.add_argument("--config", action="append", default=[], metavar="FILE", help=text)


def add_threads(parser: Parser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="it changes no result [one for each core]")


def chosen_values(arguments: argparse.Namespace, known: Iterable[str], model: Settings | None = None) -> dict[str, Any]:
    """The keys of the --config files, each overridden by the later ones and by the flags that were given.

    What they say of some of a `model`'s underlyings leaves the rest as it was.
    """
    names = set(known)
    flags = {name: value for name, value in vars(arguments).items() if name in names and value is not None}
    values = configured(filter(None, arguments.config), flags, names)
    earlier = {} if model is None else {key: getattr(model, key) for key in MERGED}
    tables = overridden(earlier, values).get("underlyings")
    values = overridden(values, named_settings(arguments, tables if isinstance(tables, Mapping) else None))
    values = overridden({key: own for key, own in earlier.items() if key in values}, values)
    if isinstance(values.get("features"), list):
        values["features"] = " ".join(map(str, values["features"]))
    return values


def iso_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2013-12-31") from None


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file in use."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in (path for path in outputs if path is not None):
        check_writable(path)
        if Path(path).resolve() in taken:
            raise InputError(f"cannot write {path}: this command reads or writes that file already")
        taken.add(Path(path).resolve())


def keep_aside(out: Path, say: Callable[[str], None] = print) -> None:
    """Give a file that is about to be replaced a second name, so that at no moment is either file missing."""
    if out.exists():
        aside = next(p for n in itertools.count(1) if not (p := out.with_name(f"{out.stem}.{n}{out.suffix}")).exists())
        with atomic_path(aside) as scratch:
            shutil.copy2(out, scratch)
        say(f"moved the existing {out} aside to {aside}")


def check_picture(path: str | None) -> None:
    if path and Path(path).suffix.lower() not in PICTURES:
        raise InputError(f"--plot {path} must end in one of {', '.join(PICTURES)}")
