"""How many threads the networks get.

Products this small gain nothing from a second thread, and on a busy machine the threads wait for each
other until everything runs many times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

SMALL_PRODUCT = 50_000_000
"""Multiplications in a forward pass, about two milliseconds' worth, up to which one thread is best."""


@contextmanager
def one_torch_thread(wanted: bool = True) -> Iterator[None]:
    """Cheap enough for inner loops. The caller's own number of threads comes back afterwards."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1 if wanted else threads)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
