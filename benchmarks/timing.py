"""Timing a piece of work: here, or in a process of its own with today's code or the release's."""

import json
import os
import subprocess
import sys
import tarfile
import textwrap
import time
from collections.abc import Callable, Iterable
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from hedging_env.basics.parallel import on_threads

T = TypeVar("T")

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "fcf1410"

PRELUDE = """
import contextlib, json, time, warnings
import gymnasium as gym, numpy as np
import agents, hedging_env
from hedging_env import Settings
warnings.simplefilter("ignore")
with contextlib.suppress(ImportError):  # the release has one thread anyway
    from hedging_env.basics.parallel import on_threads
    (one_thread := on_threads(1)).__enter__()

def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started
"""


class Cost(NamedTuple):
    """Of one process. `seconds` are the processor's, which other work on the machine disturbs least."""

    seconds: float
    elapsed: float
    """By the clock."""
    megabytes: float
    output: str


def timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    """Its result, and the processor's seconds on one thread."""
    with on_threads(1):
        started = time.process_time()
        return work(*arguments, **keywords), time.process_time() - started


def release_checkout(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", LAST_RELEASE], cwd=ROOT)
    tarfile.open(fileobj=BytesIO(archive)).extractall(folder / LAST_RELEASE, filter="data")  # noqa: SIM115
    return folder / LAST_RELEASE


def _python(tree: Path, words: Iterable[Any], **variables: str) -> Cost:
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, words)],
        cwd=tree,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(output)
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss / 1024, output)


def command(tree: Path, *words: Any) -> Cost:
    """A quadhedge command as a user runs it: start-up included, and with every core."""
    return _python(tree, ["-m", "hedging_lab", *words])


def snippet(tree: Path, code: str) -> tuple[Any, Cost]:
    """The `result` that `code` sets, on one thread."""
    program = PRELUDE + textwrap.dedent(code) + "\nprint(json.dumps(result))"
    cost = _python(tree, ["-c", program], OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return json.loads(cost.output.splitlines()[-1]), cost
