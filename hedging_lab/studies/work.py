"""What a worker does. It takes and returns values, so it needs no shared file system."""

import threading
import time
import warnings
from typing import Any

from agents.hedger import Hedger
from agents.learning.baselines import classical_hedgers
from agents.rules.optimum import Optimum
from agents.serving.suitability import check_serves
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.parallel import on_threads
from hedging_env.paths.sampling import batches
from hedging_env.settings import Settings
from hedging_env.settings.plausibility import warnings_about
from hedging_lab.scoring.outcomes import run_hedgers
from hedging_lab.studies.spec import Cell
from hedging_lab.studies.store import Result

_ONE_AT_A_TIME = threading.Lock()
"""Training seeds torch's global generator, so two threads of one Dask worker must not overlap."""


def _classical(scoring: dict[str, Any], settings: Settings) -> dict[str, Hedger]:
    hedgers = classical_hedgers(settings, scoring["seed"], effort=scoring.get("effort", 1.0))
    try:
        return hedgers | ({"optimum": Optimum(settings)} if scoring["optimum"] else {})
    except InputError:  # none applies
        return hedgers


def _results(cells: list[Cell]) -> list[Result | str]:
    from agents.learning.loop import train

    training, model, started = cells[0].training, None, time.perf_counter()
    if training is not None:
        options = {key: training[key] for key in ("algo", "preset", "seed")}
        model = train(Settings(**training["settings"]), **options, **training["recipe"])
    seconds = time.perf_counter() - started if model else 0.0
    results: list[Result | str] = []
    for cell in cells:
        settings = Settings(**cell.scoring["settings"])
        try:
            if model is not None:
                check_serves("trained", model, settings)
            hedgers = _classical(cell.scoring, settings) if model is None else {"model": model}
            scenarios = batches(settings.problem, cell.scoring["paths"], "test", cell.scoring["seed"])
            found = warnings_about(settings) if model is None else model.warnings
            results.append(Result(*run_hedgers(hedgers, scenarios), seconds, tuple(found)))
        except InputError as error:
            results.append(str(error))
    return results


def run_job(cells: list[Cell], threads: int | None = 1) -> list[Result | str]:
    """Train once and score each of `cells`, which share their training. A failure is its message.

    A worker has one thread, since there is a worker for each core.
    """
    from agents.policies.threads import one_torch_thread

    quietly = warnings.catch_warnings(action="ignore", category=DoubtWarning)  # results carry them
    with _ONE_AT_A_TIME, one_torch_thread(), on_threads(threads), quietly:
        try:
            return _results(cells)
        except Exception as error:  # whatever went wrong, the other cells go on
            return [f"{type(error).__name__}: {error}"] * len(cells)
