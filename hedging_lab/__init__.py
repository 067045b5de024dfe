"""Judging hedgers. Names load on first use, so that the command line starts without torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hedging_env.legacy.moved import keep_old_names
from hedging_lab.legacy import MOVED

if TYPE_CHECKING:
    from hedging_lab.advice.book import advise_book
    from hedging_lab.advice.text import Advice
    from hedging_lab.backtests.chains.contracts import ChainBacktest
    from hedging_lab.backtests.chains.training import train_on_chain
    from hedging_lab.backtests.prices import Backtest
    from hedging_lab.calibration.fit import calibrate
    from hedging_lab.calibration.prices import calibrate_prices
    from hedging_lab.calibration.result import Calibration
    from hedging_lab.evaluation.holdout import Evaluation, evaluate
    from hedging_lab.evaluation.walk_forward import walk_forward
    from hedging_lab.report.page import write_report
    from hedging_lab.studies.running import run_study

__all__ = [
    "Advice",
    "Backtest",
    "Calibration",
    "ChainBacktest",
    "Evaluation",
    "advise_book",
    "calibrate",
    "calibrate_prices",
    "evaluate",
    "run_study",
    "train_on_chain",
    "walk_forward",
    "write_report",
]

keep_old_names(__name__, MOVED)

_HOMES = {
    "Advice": "advice.text",
    "Calibration": "calibration.result",
    "Evaluation": "evaluation",
    "run_study": "studies.running",
    "Backtest": "backtests.prices",
    "ChainBacktest": "backtests.chains.contracts",
    "advise_book": "advice.book",
    "calibrate": "calibration.fit",
    "calibrate_prices": "calibration.prices",
    "train_on_chain": "backtests.chains.training",
    "evaluate": "evaluation",
    "walk_forward": "evaluation.walk_forward",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
