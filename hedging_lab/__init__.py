"""Judging hedgers. Names load on first use, so that the command line starts without torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hedging_lab.evaluation import evaluate
    from hedging_lab.report.page import write_report

__all__ = ["evaluate", "write_report"]

_HOMES = {"evaluate": "evaluation", "write_report": "report.page"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
