"""Running jobs in this process, on local ones or on a Dask cluster. Each way yields (job, results) as jobs finish."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from hedging_env.basics.errors import InputError
from hedging_lab.studies.spec import Cell
from hedging_lab.studies.store import Result
from hedging_lab.studies.work import run_job

Job = list[Cell]
Finished = Generator[tuple[Job, list[Result | str]], None, None]

CONNECT_SECONDS, POLL_SECONDS = 10, 0.05
POOL_SIZES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def run_here(jobs: list[Job]) -> Finished:
    return ((job, run_job(job, None)) for job in jobs)


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _starting_without_thread_pools() -> Iterator[None]:
    """On import, BLAS and OpenMP would start a thread for each core, in every worker."""
    before = {name: os.environ.pop(name) for name in POOL_SIZES if name in os.environ}
    os.environ.update(dict.fromkeys(POOL_SIZES, "1"))
    try:
        yield
    finally:
        for name in POOL_SIZES:
            del os.environ[name]
        os.environ.update(before)


def run_locally(jobs: list[Job], n_workers: int) -> Finished:
    """Each worker is a pool of its own, so that one that dies takes only its own job with it."""

    def new_worker() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)

    others = set(multiprocessing.active_children())
    waiting, idle = jobs[::-1], [new_worker() for _ in range(min(n_workers, len(jobs)))]
    running: dict[Future[list[Result | str]], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                job, worker = waiting.pop(), idle.pop()
                with _starting_without_thread_pools():
                    running[worker.submit(run_job, job)] = job, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(new_worker() if died else worker)
                lost: list[Result | str] = ["its worker process died, perhaps for want of memory"]
                yield job, lost * len(job) if died else future.result()
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        for worker in (*idle, *(worker for _, worker in running.values())):
            worker.shutdown(cancel_futures=True)


def run_on_dask(jobs: list[Job], address: str) -> Finished:
    """The scheduler gives a lost worker's job to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs an extra: pip install '.[dask]' in the project's folder") from None
    for handler in logging.getLogger("distributed").handlers:  # they log tracebacks for what is reported below
        handler.setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for some", stacklevel=1)
        futures = {client.submit(run_job, job, pure=False, priority=-i): job for i, job in enumerate(jobs)}
        while futures:
            finished = [future for future in futures if future.done()]
            if client.status != "running" or any(future.status == "cancelled" for future in finished):
                raise ConnectionError(
                    f"lost the Dask scheduler at {address}; finished cells are kept, so run the study again to go on"
                )
            for future in finished:
                job = futures[future]
                try:
                    results = future.result(CONNECT_SECONDS)
                except Exception as error:  # a worker without quadhedge, or a job that keeps killing its worker
                    if client.status != "running" or future.status in ("cancelled", "finished"):
                        break
                    results = [f"{type(error).__name__}: {error}"] * len(job)
                del futures[future]
                future.release()
                yield job, results
            time.sleep(POLL_SECONDS)
