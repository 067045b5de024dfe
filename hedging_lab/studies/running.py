"""Running a study's cells, and keeping each as it finishes."""

import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from agents.learning.bar import Bar
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike, check_writable
from hedging_lab.studies.executors import Finished, Job, run_here, run_locally, run_on_dask
from hedging_lab.studies.keys import digest
from hedging_lab.studies.spec import Case, Cell, load_study
from hedging_lab.studies.store import load_result, save_result

if TYPE_CHECKING:
    import pandas as pd

MAX_JOBS = 256


class Planned(NamedTuple):
    """A cell, its place in the study in words, and whether its result is in the folder."""

    cell: Cell
    label: str
    is_done: bool


def _plan(cases: list[Case], folder: Path) -> dict[str, Planned]:
    """By key: a cell that several experiments share runs once."""
    plan: dict[str, Planned] = {}
    for case in cases:
        for hedger, seed, cell in case.entries:
            if cell.key not in plan:
                where = " / ".join(dict.fromkeys((case.experiment.name, case.label, hedger)))
                label = where if seed is None else f"{where}, seed {seed}"
                plan[cell.key] = Planned(cell, label, load_result(folder, cell) is not None)
    return plan


def _jobs(cells: list[Cell]) -> list[Job]:
    """Cells that share a training form one job. The slowest learner goes first, so workers end together."""
    jobs: dict[str, Job] = {}
    for cell in cells:
        jobs.setdefault(digest(cell.training) if cell.training else cell.key, []).append(cell)
    order = {"rl-qh": 0, "dtsoc": 1}
    return sorted(jobs.values(), key=lambda job: order[job[0].training["algo"]] if job[0].training else len(order))


def _prepare(out: Path) -> None:
    try:
        (out / "cells").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    for path in (out / "cells" / "cell.npz", out / "results.csv", out / "index.html"):
        check_writable(path)


def _started(cells: list[Cell], n_workers: int | None, scheduler: str | None) -> Finished:
    if scheduler:
        return run_on_dask(_jobs(cells), scheduler)
    return run_here(_jobs(cells)) if n_workers is None else run_locally(_jobs(cells), n_workers)


def _collect(finished: Finished, plan: dict[str, Planned], folder: Path, progress: bool) -> list[str]:
    """Save the results, and return the failures."""
    failures, done = [], sum(each.is_done for each in plan.values())
    with Bar(progress) as bar, closing(finished):
        bar.update(done, len(plan), "cells")
        for job, results in finished:
            for cell, result in zip(job, results, strict=True):
                label, done = plan[cell.key].label, done + 1
                if isinstance(result, str):
                    failures.append(f"{label}: {result}")
                    bar.say(f"[{done}/{len(plan)}] FAILED {failures[-1]}")
                else:
                    save_result(folder, cell, result)
                    bar.say(f"[{done}/{len(plan)}] done {label}")
                bar.update(done, len(plan), "cells")
    return failures


def _warn(messages: list[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, DoubtWarning, stacklevel=3)


def run_study(
    study: PathLike,
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    quick: bool = False,
    dry_run: bool = False,
    progress: bool = False,
    say: Callable[[str], None] = lambda _: None,
) -> "pd.DataFrame":
    """Train and score a grid of settings, algorithms and seeds, as `quadhedge study` does.

    It writes `results.csv`, `index.html` and `figures/`. Finished cells are kept, so a second call resumes the first.

    Args:
        study: A TOML file, or the name of a built-in study.
        out: The results folder. By default it is `results/` and the study's name.
        jobs: The number of worker processes. By default the cells run in this process. With workers, a script must
            make the call under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to run on.
        quick: Run only each experiment's first case, barely trained, to check that the study works.
        dry_run: Run nothing, and return each cell's `key`, `label` and whether it is `done`.
        progress: Show a progress bar, and name each cell as it finishes.
        say: A function that is told how many cells are left, and what was written.

    Returns:
        The table of `results.csv`, with a row for each case, hedger and seed. A cell that failed is left out with a
            warning, and is listed in the table's `attrs["failures"]`.
    """
    import pandas as pd  # slow to import, and refused flags do without

    if jobs is not None and (scheduler or not 1 <= jobs <= MAX_JOBS):
        raise InputError(f"--jobs takes 1 to {MAX_JOBS} local processes, and does not go with --scheduler")
    spec, cases = load_study(str(study), quick)
    out = Path(out or Path("results", Path(study).stem + ("-quick" if quick else "")))
    plan = _plan(cases, out / "cells")
    pending = [each.cell for each in plan.values() if not each.is_done]
    if pending or dry_run:  # the summary says it too, but that may be hours away
        _warn([message for case in cases for message in case.ignored])
    if dry_run:
        for key, each in plan.items():
            say(f"{key}  {'done  ' if each.is_done else 'to run'}  {each.label}")
    say(f"{len(plan)} cells: {len(plan) - len(pending)} done, {len(pending)} to run")
    if dry_run:
        return pd.DataFrame([{"key": key, "label": each.label, "done": each.is_done} for key, each in plan.items()])
    _prepare(out)
    failures = _collect(_started(pending, jobs, scheduler), plan, out / "cells", progress)

    from hedging_lab.studies.summary import write_summary

    table, messages = write_summary(spec, cases, out, failures, quick)
    _warn([*messages, *(f"a cell failed, and is left out: {each}" for each in failures)])
    say(f"wrote {out / 'index.html'}, results.csv and figures")
    table.attrs["failures"] = failures
    return table
