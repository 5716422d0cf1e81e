"""CPU time and memory, as the benchmarks measure them."""

import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from lhotse.cut import Cut


def cpu_seconds(work: Callable[[], Any]) -> float:
    """The CPU time of one call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most memory that Python, NumPy and numba hold at once during one call."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def race(
    passes: Mapping[str, Callable[[Cut], Any]], warm_up: Cut, cuts: Sequence[Cut]
) -> dict[str, float]:
    """Run the passes in turn on each cut, print their speeds, and return their CPU seconds."""
    for decode in passes.values():
        decode(warm_up)
    seconds = dict.fromkeys(passes, 0.0)
    for cut in cuts:
        for name, decode in passes.items():
            seconds[name] += cpu_seconds(partial(decode, cut))
    audio_s = sum(cut.duration for cut in cuts)
    for name, total in seconds.items():
        print(f"{name:<14}{1000 * total / audio_s:7.1f} ms for a second of audio")
    return seconds
