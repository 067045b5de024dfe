"""Fitted settings as a commented file for `--config`."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hedging_env.settings import Settings

_ABOUT = {
    "market": "",
    "spot": "The underlying's price.",
    "strike_defaults_to_spot": "A product that names no strike is struck at the money.",
    "drift": "The stock's expected return. Options say nothing of it, so it is the rate.",
    "theta": "Long-run variance.",
    "today": "The date of the quotes, from which a note's calendar dates are counted.",
    "calendar": "Whose trading days count.",
    "fitted_days": "Trading days to the last expiry in the fit.",
}
"""Where a setting's own description would mislead."""


def about(name: str) -> str:
    return _ABOUT.get(name, Settings.model_fields[name].description or "")


def _comment(text: str) -> list[str]:
    printable = "".join(each if each.isprintable() else " " for each in text)
    return textwrap.wrap(printable, 116, initial_indent="# ", subsequent_indent="# ")


def _toml(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _lines(values: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[str]:
    """A table's own keys come before the tables in it."""
    own = {key: value for key, value in values.items() if not isinstance(value, Mapping)}
    if path and own:
        yield from ("", f"[{'.'.join(map(_key, path))}]")
    for key, value in own.items():
        meaning = "" if path[:1] == ("correlation",) else about(key)
        yield f"{f'{_key(key)} = {_toml(value)}':<31} {f'# {meaning}' if meaning else ''}".rstrip()
    for key in (key for key in values if key not in own):
        yield from _lines(values[key], (*path, key))


def toml_of(values: Mapping[str, Any], summary: Sequence[str], warnings: Sequence[str]) -> str:
    header = (
        line for sentence in (*summary, *(f"Warning: {each}." for each in warnings)) for line in _comment(sentence)
    )
    return (
        "\n".join([*header, *[""] * any(not isinstance(each, Mapping) for each in values.values()), *_lines(values)])
        + "\n"
    )
