"""Sharing work among threads, so that no result depends on their number.

Work is cut in the same way however many there are, random numbers are drawn in one order, and results are joined in
that order. The calling thread is one of the team: it does whatever no other has begun, and it alone gets Ctrl-C.
"""

import contextlib
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from hedging_env.basics.errors import InputError
from hedging_env.basics.memory import memory_limit

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024

MOST_AHEAD, ITEM_BYTES = 16, 2**30
"""The most items that are begun before their results are wanted, and the memory that each may take."""

SHORT = 16_000
"""Elements. NumPy hands the interpreter over at every operation, so two threads that both loop over shorter arrays
take three times as long as one."""

CONTAINER_QUOTAS = (
    ["/sys/fs/cgroup/cpu.max"],
    ["/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"],
)


def usable_cores() -> int:
    """Those that this process may run on, or fewer if its container has a quota."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for paths in CONTAINER_QUOTAS:
        with contextlib.suppress(ValueError, OSError):
            quota, period = (int(word) for path in paths for word in Path(path).read_text(encoding="ascii").split())
            limits += [math.ceil(quota / period)] * (quota > 0)
    return min(limits)


def checked_threads(count: int | None) -> int | None:
    if count is not None and (
        isinstance(count, bool) or not isinstance(count, Integral) or not 0 < count <= MAX_THREADS
    ):
        raise InputError(f"threads={count!r} is not allowed; give 1 to {MAX_THREADS}, or leave it out for every core")
    return count


class _Team:
    def __init__(self, size: int) -> None:
        self.size, self.is_stopped, self.turn = size, False, threading.RLock()
        self.ahead = int(min(2 * size, MOST_AHEAD, max(memory_limit() / ITEM_BYTES, 2)))
        self.pool = ThreadPoolExecutor(max(size - 1, 1), "quadhedge")  # it starts no thread until it is given work

    def submit(self, work: Callable[[], R]) -> Future[R]:
        """A cancelled task stays in the queue while the threads are busy, so it lets go of its work and its arrays."""
        held = [work]
        task = self.pool.submit(copy_context().run, lambda: held[0]())
        task.add_done_callback(lambda _: held.clear())
        return task


_TEAM: ContextVar[_Team | None] = ContextVar("team", default=None)


def _shared() -> _Team | None:
    team = _TEAM.get()
    return team if team is not None and team.size > 1 else None


def has_other_threads() -> bool:
    return _shared() is not None


@contextlib.contextmanager
def on_threads(count: int | None = None, *, serial: bool = False) -> Iterator[None]:
    """Within the block, work is shared among this many: by default the enclosing block's, or else one for each core.

    BLAS gets one thread, since its rounding depends on their number.
    """
    outer, count = _TEAM.get(), checked_threads(count)
    count = 1 if serial else count
    if outer is not None and count in (None, outer.size):
        yield
        return
    token = _TEAM.set(team := _Team(count or usable_cores()))
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        team.is_stopped = True
        _TEAM.reset(token)
        team.pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """Long work calls this now and then, so that Ctrl-C or an error need not wait for it."""
    if (team := _TEAM.get()) is not None and team.is_stopped:
        raise CancelledError


def in_turn(length: int) -> contextlib.AbstractContextManager[Any]:
    """For a loop over arrays of this length. If they are `SHORT`, only one thread at a time runs such a loop."""
    stop_if_abandoned()
    team = _shared()
    return contextlib.nullcontext() if team is None or length >= SHORT else team.turn


def in_order(work: Callable[[T], R], items: Iterable[T], ahead: int | None = None) -> Generator[R, None, None]:
    """As `map`. The items are drawn one at a time and in order, so they may come from one random generator."""
    if (team := _shared()) is None:
        yield from map(work, items)
        return
    source, drawing, end = iter(items), threading.Lock(), object()
    results: deque[Future[Any]] = deque()
    unclaimed: deque[Future[Any]] = deque()
    tasks: deque[Future[None]] = deque()

    def do_the_next() -> None:
        try:
            with drawing:
                result = unclaimed.popleft()
                stop_if_abandoned()
                item: Any = next(source, end)
            result.set_result(end if item is end else work(item))
        except Exception as error:
            result.set_exception(error)

    try:
        while True:
            while len(results) < (ahead or team.ahead):
                results.append(Future())
                unclaimed.append(results[-1])
                tasks.append(team.submit(do_the_next))
            while tasks and not results[0].done():
                if tasks.popleft().cancel():
                    do_the_next()
            while tasks and tasks[0].done():
                tasks.popleft()
            if (found := results.popleft().result()) is end:
                return
            yield found
    finally:
        for task in tasks:
            task.cancel()


def together(*works: Callable[[], R]) -> list[R]:
    """Their results. The calling thread starts on the first at once."""
    later = [begun(work) for work in works[1:]]
    return [works[0](), *(result() for result in later)] if works else []


def begun(work: Callable[[], R]) -> Callable[[], R]:
    """Offer work to the other threads, and return a function that gives its result, once."""
    if (team := _shared()) is None:
        return work
    task = team.submit(work)
    return lambda: work() if task.cancel() else task.result()
