"""Judging hedgers. Names load on first use, so that the command line starts without torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hedging_lab.advice.book import advise_book
    from hedging_lab.backtest import Backtest
    from hedging_lab.calibration.fit import calibrate
    from hedging_lab.chains.contracts import ChainBacktest
    from hedging_lab.chains.training import train_on_chain
    from hedging_lab.evaluation import evaluate
    from hedging_lab.refitting import walk_forward
    from hedging_lab.report.page import write_report

__all__ = [
    "Backtest",
    "ChainBacktest",
    "advise_book",
    "calibrate",
    "evaluate",
    "train_on_chain",
    "walk_forward",
    "write_report",
]

_HOMES = {
    "Backtest": "backtest",
    "ChainBacktest": "chains.contracts",
    "advise_book": "advice.book",
    "calibrate": "calibration.fit",
    "train_on_chain": "chains.training",
    "evaluate": "evaluation",
    "walk_forward": "refitting",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
