"""Train and score a grid of settings, algorithms and seeds. Run it again to resume."""

import argparse
import os
import sys
from contextlib import closing
from pathlib import Path

from hedging_env.basics.errors import InputError
from hedging_env.basics.files import check_writable
from hedging_lab.cli.flags import Parser, warn
from hedging_lab.cli.progress import progress_bar
from hedging_lab.studies.executors import Job, run_locally, run_on_dask
from hedging_lab.studies.keys import digest
from hedging_lab.studies.spec import BUILT_IN, Case, Cell, load_study
from hedging_lab.studies.store import load_result, save_result

MAX_JOBS = 256


def add_flags(parser: Parser) -> None:
    names = ", ".join(sorted(path.stem for path in BUILT_IN.glob("*.toml")))
    parser.usage = "%(prog)s STUDY [options]"
    parser.add_argument("study", metavar="STUDY", help=f"a TOML file, or one of: {names}")
    parser.add_argument("--out", metavar="DIR", help="the results folder [results/STUDY]")
    parser.add_argument("--jobs", type=int, metavar="N", help="local processes [one per core]")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--quick", action="store_true", help="a tiny version, to check that the study runs")
    parser.add_argument("--dry-run", action="store_true", help="list the cells and stop")


def _labelled_cells(cases: list[Case]) -> dict[str, tuple[str, Cell]]:
    """By key: a cell that several experiments share runs once."""
    cells: dict[str, tuple[str, Cell]] = {}
    for case in cases:
        for hedger, seed, cell in case.entries:
            where = " / ".join(dict.fromkeys((case.experiment.name, case.label, hedger)))
            cells.setdefault(cell.key, (where + ("" if seed is None else f", seed {seed}"), cell))
    return cells


def _jobs(cells: list[Cell]) -> list[Job]:
    """Cells that share a training form one job. The slowest learner goes first, so workers end together."""
    jobs: dict[str, Job] = {}
    for cell in cells:
        jobs.setdefault(digest(cell.training) if cell.training else cell.key, []).append(cell)
    return sorted(
        jobs.values(), key=lambda job: {"rl-qh": 0, "dtsoc": 1}.get((job[0].training or {}).get("algo", ""), 2)
    )


def _prepare(out: Path) -> None:
    try:
        (out / "cells").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    for path in (out / "cells" / "cell.npz", out / "results.csv", out / "index.html"):
        check_writable(path)


def run(arguments: argparse.Namespace) -> int:
    if arguments.jobs is not None and (arguments.scheduler or not 1 <= arguments.jobs <= MAX_JOBS):
        raise InputError(f"--jobs takes 1 to {MAX_JOBS} local processes, and does not go with --scheduler")
    study, cases = load_study(arguments.study, arguments.quick)
    out = Path(arguments.out or Path("results", Path(arguments.study).stem + "-quick" * arguments.quick))
    cells = _labelled_cells(cases)
    pending = {key: cell for key, (_, cell) in cells.items() if load_result(out / "cells", cell) is None}
    if pending or arguments.dry_run:  # the summary says it too, but that may be hours away
        for doubt in dict.fromkeys(doubt for case in cases for doubt in case.ignored):
            warn(doubt)
    if arguments.dry_run:
        for key, (label, _) in cells.items():
            print(f"{key}  {'to run' if key in pending else 'done  '}  {label}")
    print(f"{len(cells)} cells: {len(cells) - len(pending)} done, {len(pending)} to run", flush=True)
    if arguments.dry_run:
        return 0
    _prepare(out)
    jobs, failures = _jobs(list(pending.values())), []
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    finished = (
        run_on_dask(jobs, arguments.scheduler) if arguments.scheduler else run_locally(jobs, arguments.jobs or cores)
    )
    with progress_bar() as bar, closing(finished):
        done = len(cells) - len(pending)
        task = bar.add_task("cells", total=len(cells), completed=done)
        for job, results in finished:
            for cell, result in zip(job, results, strict=True):
                label = cells[cell.key][0]
                if isinstance(result, str):
                    failures.append(label := f"{label}: {result}")
                else:
                    save_result(out / "cells", cell, result)
                bar.update(task, completed=(done := done + 1))
                bar.console.print(f"[{done}/{len(cells)}] {'FAILED' if isinstance(result, str) else 'done'} {label}")

    from hedging_lab.studies.summary import write_summary

    for warning in write_summary(study, cases, out, failures, arguments.quick):
        warn(warning)
    print(f"wrote {out / 'index.html'}, results.csv and figures")
    if failures:
        print(f"error: {len(failures)} cell(s) failed; run the study again to retry them", file=sys.stderr)
    return 1 if failures else 0
