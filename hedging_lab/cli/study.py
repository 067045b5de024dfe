"""Train and score a grid of settings, algorithms and seeds. Run it again to resume."""

import argparse
import sys
from functools import partial

from hedging_env.basics.parallel import usable_cores
from hedging_lab.cli.flags import Parser
from hedging_lab.studies.running import MAX_JOBS, run_study
from hedging_lab.studies.spec import BUILT_IN


def add_flags(parser: Parser) -> None:
    names = ", ".join(sorted(path.stem for path in BUILT_IN.glob("*.toml")))
    parser.usage = "%(prog)s STUDY [options]"
    parser.add_argument("study", metavar="STUDY", help=f"a TOML file, or one of: {names}")
    parser.add_argument("--out", metavar="DIR", help="the results folder [results/STUDY]")
    parser.add_argument("--jobs", type=int, metavar="N", help="local processes [one per core]")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--quick", action="store_true", help="a tiny version, to check that the study runs")
    parser.add_argument("--dry-run", action="store_true", help="list the cells and stop")


def run(arguments: argparse.Namespace) -> int:
    jobs = arguments.jobs
    if jobs is None and not arguments.scheduler:
        jobs = min(usable_cores(), MAX_JOBS)
    options = {name: getattr(arguments, name) for name in ("scheduler", "quick", "dry_run")}
    say = partial(print, flush=True)
    table = run_study(arguments.study, arguments.out, jobs=jobs, progress=True, say=say, **options)
    if failures := table.attrs.get("failures"):
        print(f"error: {len(failures)} cell(s) failed; run the study again to retry them", file=sys.stderr)
    return 1 if failures else 0
