"""How much memory this process may take, and how it keeps it."""

import atexit
import contextlib
import ctypes
import gc
import math
import os
from pathlib import Path

CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3
"""Options of the GNU C library's `mallopt`."""


def tune_memory_management() -> None:
    """Spare a process the collector's passes over the libraries' objects, and let it keep the memory that it frees.

    Linux would else take back each large array, and clear fresh pages for the next, which can cost as much as its use.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    with contextlib.suppress(AttributeError, OSError, TypeError):
        for option, megabytes in ((M_MMAP_THRESHOLD, 32), (M_TRIM_THRESHOLD, 256), (M_TOP_PAD, 64)):
            ctypes.CDLL(None).mallopt(option, megabytes * 2**20)


def memory_limit() -> float:
    """In bytes: the least of the machine's, the container's and `ulimit`'s. Infinite if none is known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    with contextlib.suppress(ImportError):
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [each for each in own if each != resource.RLIM_INFINITY]
    return min(each for each in limits if each > 0)
