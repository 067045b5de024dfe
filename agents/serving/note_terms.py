"""Advice on a note takes the term sheet's words for two inputs: `initial` for `strike`, and `today` for `days_left`."""

from collections.abc import Mapping
from typing import Any

from hedging_env.basics.errors import InputError
from hedging_env.settings import Settings
from hedging_env.settings.notes import days_left_on

SYNONYMS = {"initial": "strike", "today": "days_left"}


def _renamed(settings: Settings, given: Mapping[str, Any], word: str) -> dict[str, Any]:
    problem, given = settings.problem, dict(given)
    if word not in given or word in problem.extras:  # or a user's feature
        return given
    flag = "--" + (usual := SYNONYMS[word]).replace("_", "-")
    if problem.book.note is None:
        raise InputError(f"--{word} is for a note; give {flag}")
    value = given.pop(word)
    value = days_left_on(settings, value) if word == "today" else value
    if given.setdefault(usual, value) != value:
        raise InputError(f"--{word} means {flag} {value:g}, and that is given as {given[usual]:g}; give one of them")
    return given


def with_days_left(settings: Settings, given: Mapping[str, Any]) -> dict[str, Any]:
    return _renamed(settings, given, "today")


def with_usual_names(settings: Settings, given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The inputs, and warnings. A note's fixing is its model's unless another is given."""
    given, note = with_days_left(settings, _renamed(settings, given, "initial")), settings.problem.book.note
    if note is None or "strike" in given:
        return given, []
    warning = f"the initial fixing is taken to be {note.strike:,.6g}, the spot in training; give yours with --initial"
    return given | {"strike": note.strike}, [warning] * (note.sheet.initial is None)
