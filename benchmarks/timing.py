"""Timing a piece of work in a process of its own, with today's code or the release's."""

import json
import os
import subprocess
import sys
import tarfile
import textwrap
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "fcf1410"

PRELUDE = """
import json, time, warnings
import gymnasium as gym, numpy as np
import agents, hedging_env
from hedging_env import Settings
warnings.simplefilter("ignore")

def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started
"""


class Cost(NamedTuple):
    """Of one process: the processor's seconds, which other work on the machine disturbs least, and peak memory."""

    seconds: float
    megabytes: float
    output: str


def release_checkout(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", LAST_RELEASE], cwd=ROOT)
    tarfile.open(fileobj=BytesIO(archive)).extractall(folder / LAST_RELEASE, filter="data")  # noqa: SIM115
    return folder / LAST_RELEASE


def _python(tree: Path, *words: Any) -> Cost:
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(
        [sys.executable, *map(str, words)],
        cwd=tree,
        env=os.environ | threads,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(output)
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)


def command(tree: Path, *words: Any) -> Cost:
    """A quadhedge command, start-up included."""
    return _python(tree, "-m", "hedging_lab", *words)


def snippet(tree: Path, code: str) -> tuple[Any, Cost]:
    """The `result` that `code` sets."""
    cost = _python(tree, "-c", PRELUDE + textwrap.dedent(code) + "\nprint(json.dumps(result))")
    return json.loads(cost.output.splitlines()[-1]), cost
