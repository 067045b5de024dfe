"""What exists only for the programs and files of earlier releases."""

_FOLDERS = {
    "scoring": ("metrics",),
    "report": ("output",),
    "backtests": ("windows", "chains"),
    "legacy": ("walk_forward",),
}
MOVED = {name: f"{folder}.{name}" for folder, names in _FOLDERS.items() for name in names} | {
    "backtest": "backtests.prices",
    "refitting": "evaluation.walk_forward",
}
"""Modules of `hedging_lab`; see `hedging_env.legacy.moved`."""
