"""Keeping threads from stalling each other.

NumPy's and torch's threads spin while they wait for the slowest of them. When another job takes one
of the cores, a run of small steps can then last many times as long as it would on one thread.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from threadpoolctl import threadpool_limits

__all__ = ["no_spinning_threads", "one_thread"]


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread, for steps that are too small to gain from more."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def no_spinning_threads() -> Iterator[None]:
    """Give NumPy one thread, and torch too unless ``OMP_NUM_THREADS`` asks for a number.

    ``OMP_WAIT_POLICY=passive`` is not enough, as the gradient of a convolution spins by itself.
    """
    is_chosen = bool(os.environ.get("OMP_NUM_THREADS"))
    with threadpool_limits(1, "blas"), nullcontext() if is_chosen else one_thread():
        yield
