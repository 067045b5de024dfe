"""Flags that take one value, or NAME=VALUE for each of several underlyings."""

import argparse
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.settings.underlyings import OWN


class ByNameFlag(argparse.Action):
    """It keeps a plain value as any flag does. The named ones add up, in a dictionary at `named[dest]`."""

    def __init__(self, *args: Any, convert: Callable[[str], Any] = str, **options: Any) -> None:
        super().__init__(*args, **options | {"nargs": "+"})
        self.convert = convert

    def split(self, word: str) -> tuple[str, str]:
        name, _, value = word.rpartition("=")
        return ("", word) if word.endswith(".npy") else (name, value)

    def __call__(self, parser: Any, arguments: argparse.Namespace, words: Any, flag: str | None = None) -> None:
        named, plain = vars(arguments).setdefault("named", {}), []
        for name, text in map(self.split, words):
            try:
                value = self.convert(text)
            except ValueError:
                raise argparse.ArgumentError(self, f"invalid float value: {text!r}") from None
            if name in named.get(self.dest, ()):
                raise argparse.ArgumentError(self, f"{name} is given twice")
            if name:
                named.setdefault(self.dest, {})[name] = value
            else:
                plain.append(value)
        if len(plain) > 1 and self.dest != "weights":
            raise argparse.ArgumentError(self, "give one value, or NAME=VALUE for each underlying")
        if plain:
            setattr(arguments, self.dest, plain if self.dest == "weights" else plain[0])


class FilesByName(ByNameFlag):
    """A name and a path may each have = in them, so a word is split where that leaves a file."""

    def split(self, word: str) -> tuple[str, str]:
        splits = [("", word), *((word[:at], word[at + 1 :]) for at, mark in enumerate(word) if mark == "=" and at)]
        return next((each for each in splits if _is_file(each[1])), splits[len(splits) > 1])


def _is_file(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:
        return False


def named(arguments: argparse.Namespace, flag: str) -> dict[str, Any]:
    return dict(getattr(arguments, "named", {}).get(flag, {}))


def _pair(text: str, names: Collection[str]) -> tuple[str, str]:
    """A name may have a dot of its own, as BRK.B has."""
    splits = [(text[:at], text[at + 1 :]) for at, mark in enumerate(text) if mark == "."]
    if not splits:
        raise InputError(f"--correlation {text}=... needs two names, as --correlation NDX.RUT=0.8")
    return max(splits, key=lambda pair: sum(each in names for each in pair))


def named_settings(arguments: argparse.Namespace, known: Mapping[str, Any] | None) -> dict[str, Any]:
    """The settings that flags gave by name. They may bring new underlyings only if none are `known`."""
    tables: dict[str, dict[str, Any]] = {}
    for key, by_name in getattr(arguments, "named", {}).items():
        for name, value in by_name.items() if key in OWN else ():
            if known and name not in known:
                raise InputError(f"--{key.replace('_', '-')}: {unknown_name('underlying', name, known)}")
            tables.setdefault(name, {})[key] = value
    values: dict[str, Any] = {"underlyings": tables, "correlation": {}, "weights": named(arguments, "weights")}
    for text, value in named(arguments, "correlation").items():
        first, second = _pair(text, known or tables)
        values["correlation"].setdefault(first, {})[second] = value
    for key in (key for key in ("correlation", "weights") if values[key] and getattr(arguments, key, None) is not None):
        raise InputError(f"--{key} is given both by name and without; give one of them")
    return {key: value for key, value in values.items() if value}
