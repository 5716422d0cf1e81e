"""Streaming work over an ``Executor``, with bounded memory and shards that survive a kill."""

import itertools
import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError, require

__all__ = ["batches", "evenly", "open_executor", "ordered_map", "run_shards", "usable_cores"]

T = TypeVar("T")
R = TypeVar("R")


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_worker() -> None:
    """One thread each, and no life after the parent: a pool's workers outlive a killed one."""
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """Yield a Dask cluster's executor, local processes, or ``None`` for one job in this process.

    Processes, as Praat holds the GIL; spawned, as torch's threads do not survive a fork.

    Args:
        jobs: The number of local processes; by default, one for each core.
        scheduler: The address of a Dask scheduler, which is then used instead.
    """
    if scheduler:
        distributed = require("distributed", "dask")
        try:
            client = distributed.Client(scheduler, timeout=30)
        except (OSError, ValueError) as error:
            raise ProsodyError(f"No Dask scheduler answers at {scheduler}: {error}") from error
        with client:
            if any(threads > 1 for threads in client.nthreads().values()):
                raise ProsodyError(
                    "Praat and numba cannot share a process between jobs: start the Dask workers "
                    "with one thread each (dask worker --nthreads 1 --nworkers N)"
                )
            try:
                yield client.get_executor(pure=False)
            except distributed.KilledWorker as error:
                raise ProsodyError(
                    "One batch killed several Dask workers in turn, perhaps for want of memory; "
                    "give them more, and run again to resume"
                ) from error
    elif (jobs := jobs or usable_cores()) == 1:
        yield None
    else:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(jobs, mp_context=context, initializer=_start_worker)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """Consecutive lists of ``size`` items; the last may be shorter."""
    iterator = iter(items)
    while batch := list(itertools.islice(iterator, size)):
        yield batch


def evenly(items: Sequence[T], limit: int) -> list[T]:
    """At most ``limit`` of ``items``, evenly spread."""
    count = min(limit, len(items))
    return [items[step * len(items) // count] for step in range(count)]


def ordered_map(
    function: Callable[[T], R], items: Iterable[T], executor: Executor | None = None
) -> Iterator[R]:
    """``map`` on an executor, in order, with a bounded number of items under way.

    The items are read only a little ahead of the results. They, the results and ``function`` must
    be picklable, unless ``executor`` is ``None``: then this process does the work.
    """
    if executor is None:
        yield from map(function, items)
        return
    window = 4 * getattr(executor, "_max_workers", 64)
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenProcessPool as error:
        raise ProsodyError(
            "A worker process died, perhaps out of memory; run again to resume, with fewer --jobs"
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _run_shard(job: tuple[Callable[[list[Any], Path], None], list[Any], Path]) -> tuple[Path, int]:
    write, batch, path = job
    if not path.exists():
        write(batch, path)
    return path, len(batch)


def run_shards(
    write: Callable[[list[T], Path], None],
    items: Iterable[T],
    folder: str | Path,
    suffix: str,
    key: Callable[[T], Any],
    settings: Any = None,
    executor: Executor | None = None,
    size: int = 32,
    label: str | None = None,
) -> list[Path]:
    """Call ``write(batch, path)`` for each batch whose shard is missing; return all the paths.

    Args:
        write: It must be picklable, and create ``path`` atomically as its last act.
        key: Gives JSON values that identify all that matters of an item. A shard's name holds a
            digest of its items' keys, so a rerun reuses it only for the same input.
        settings: Whatever else the results depend on. It is in the digest too.
        size: The number of items in a batch.
        label: The title of a progress bar, if one is wanted.
    """
    folder = Path(folder).absolute()
    jobs = (
        (write, batch, folder / f"{n:06d}-{fingerprint(settings, [*map(key, batch)])}{suffix}")
        for n, batch in enumerate(batches(items, size))
    )
    paths = []
    with tqdm(desc=label, unit="cut", disable=None if label else True, leave=False) as progress:
        for path, count in ordered_map(_run_shard, jobs, executor):
            paths.append(path)
            progress.update(count)
    return paths
