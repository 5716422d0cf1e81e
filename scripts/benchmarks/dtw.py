"""The DTW kernel against dtaidistance's C path: one core each, same data, same step pattern."""

from __future__ import annotations

import argparse
import heapq
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from benchmarks._real_templates import add_corpus_options, aligned_speech, examples_by_label
from k2_prosody.support.errors import ProsodyError, require
from k2_prosody.templates.blocks import LANES, Blocks, pack_sequences
from k2_prosody.templates.search import Neighbours, Warp, all_pairs, nearest

_WARP = Warp("symmetric", "squared")  # dtaidistance's, which reports the square root.
_K = 10
_PAIR_FRAMES = {"phone": 5000, "word": 6000}
_SEARCH_CLASSES, _SEARCH_TEMPLATES, _SEARCH_QUERIES = 8, 1000, 16
_CHAINS = 6

Sequences = list[np.ndarray]


def run(args: list[str]) -> dict[str, Any]:
    """``ratio`` is the peer's time over ours for all pairs, and ``search_ratio`` for k = 10.

    Each is the lower of the figures for phones and for words. All pairs are compared in float32.
    The search is among 8-bit templates, as in a default store; ``exact_search_ratio`` is float32.
    """
    parser = argparse.ArgumentParser(prog="bench.py dtw", description=__doc__)
    add_corpus_options(parser)
    parser.add_argument("--repeats", type=int, default=3, help="the best time counts")
    options = parser.parse_args(args)
    if min(options.dims, options.repeats) < 1:
        parser.error("--dims and --repeats must be at least 1")
    require("dtaidistance.dtw_cc", "bench")
    speech, peak = aligned_speech(options), peak_gflops()
    print(f"{speech.name}, {options.dims} dimensions; the core's peak is {peak:.0f} GFLOP/s")
    pairs, search = {}, {}
    for level in ("phone", "word"):
        templates, queries = (examples_by_label(speech, s, level) for s in ("train", "dev"))
        pairs[level] = _all_pairs(templates, _PAIR_FRAMES[level], peak, options.repeats)
        search[level] = _search(templates, queries, options.repeats)
        for task, figures in (("all pairs", pairs[level]), (f"k = {_K}", search[level])):
            print(f"{level}s, {task}:", ", ".join(f"{k} {v:.4g}" for k, v in figures.items()))
    return {
        "ratio": min(figures["ratio"] for figures in pairs.values()),
        "search_ratio": min(figures["ratio"] for figures in search.values()),
        "exact_search_ratio": min(figures["exact_ratio"] for figures in search.values()),
        "corpus": speech.name,
        "peak_gflops": peak,
        "all_pairs": pairs,
        "search": search,
    }


def _all_pairs(
    examples: dict[Any, Sequences], frames: int, peak: float, repeats: int
) -> dict[str, float]:
    """Two random sets against each other. Our time includes packing the templates."""
    every = [example for group in examples.values() for example in group]
    every = [every[n] for n in np.random.default_rng(0).permutation(len(every))]
    count = min(frames * len(every) // sum(map(len, every)), len(every) // 2)
    queries, templates = every[:count], every[count : 2 * count]
    (ours, found), (peer, expected) = _race(
        repeats,
        partial(all_pairs, queries, templates, _WARP, threads=1),
        partial(_peer_matrix, _doubles(queries), _doubles(templates)),
    )
    _check(found, expected)
    cells = sum(map(len, queries)) * sum(map(len, templates))
    return {
        "ratio": peer / ours,
        "mean_frames": float(np.mean([len(template) for template in templates])),
        "our_mcells_per_s": cells / ours / 1e6,
        "peer_mcells_per_s": cells / peer / 1e6,
        # Only the multiply-adds of true cells count: no padding, and not the recursion.
        "share_of_peak": 2 * every[0].shape[1] * cells / ours / 1e9 / peak,
    }


def _search(
    templates: dict[Any, Sequences], queries: dict[Any, Sequences], repeats: int
) -> dict[str, float]:
    """Held-out examples of the commonest classes, each against its own class's templates.

    That is the hard case for pruning, as all templates are near. The peer is timed both
    exhaustively and with its own pruning (``max_dist``), and the faster counts. ``recall`` is
    the share of the exact lists that the 8-bit search finds.
    """
    labels = sorted(queries.keys() & templates.keys(), key=lambda c: (-len(templates[c]), c))
    seconds, cells, sizes = np.zeros(4), 0, []
    recalled, errors = [], []
    for label in labels[:_SEARCH_CLASSES]:
        own, asked = templates[label][:_SEARCH_TEMPLATES], queries[label][:_SEARCH_QUERIES]
        k, doubles = min(_K, len(own)), (_doubles(asked), _doubles(own))
        results = _race(
            repeats,
            partial(_our_search, pack_sequences(own, exact=False), asked, k),
            partial(_our_search, pack_sequences(own), asked, k),
            partial(_peer_exhaustive, *doubles, k),
            partial(_peer_pruned, *doubles, k),
        )
        coded_lists, exact_lists, expected = (result for _, result in results[:3])
        _check(exact_lists.distances, expected)
        recalled += [np.isin(a, b).mean() for a, b in zip(exact_lists.ids, coded_lists.ids)]
        errors.append(np.abs(coded_lists.distances / expected - 1).mean())
        seconds += [time_s for time_s, _ in results]
        cells += sum(map(len, asked)) * sum(map(len, own))
        sizes.append(len(own))
    ours, exact, exhaustive, pruned = seconds.tolist()
    return {
        "ratio": min(exhaustive, pruned) / ours,
        "ratio_to_exhaustive": exhaustive / ours,
        "ratio_to_pruned": pruned / ours,
        "exact_ratio": min(exhaustive, pruned) / exact,
        "recall": float(np.mean(recalled)),
        "mean_distance_error": float(np.mean(errors)),
        "mean_templates": float(np.mean(sizes)),
        "our_mcells_per_s": cells / ours / 1e6,
    }


def _our_search(blocks: Blocks, queries: Sequences, k: int) -> Neighbours:
    lengths = np.array([len(query) for query in queries])
    ends, frames = np.cumsum(lengths), np.concatenate(queries)
    return nearest(blocks, frames, ends - lengths, ends, 0 * ends, k, _WARP, threads=1)


def _peer_matrix(queries: Sequences, templates: Sequences) -> np.ndarray:
    from dtaidistance import dtw_ndim

    block = (0, len(queries)), (len(queries), len(queries) + len(templates))
    flat = dtw_ndim.distance_matrix_fast(
        queries + templates, block=block, compact=True, parallel=False
    )
    return np.reshape(flat, (len(queries), len(templates))) ** 2


def _peer_exhaustive(queries: Sequences, templates: Sequences, k: int) -> np.ndarray:
    return np.sort(_peer_matrix(queries, templates), axis=1)[:, :k]


def _peer_pruned(queries: Sequences, templates: Sequences, k: int) -> np.ndarray:
    from dtaidistance import dtw_cc

    lengths, lists = np.array([len(template) for template in templates]), []
    for query in queries:
        heap = [-1e9] * k
        for n in np.argsort(np.abs(lengths - len(query))).tolist():
            heapq.heappushpop(heap, -dtw_cc.distance_ndim(query, templates[n], max_dist=-heap[0]))
        lists.append(np.sort(np.square(heap)))
    return np.array(lists)


def _doubles(sequences: Sequences) -> Sequences:
    return [sequence.astype(np.float64) for sequence in sequences]


def _check(found: np.ndarray, expected: np.ndarray) -> None:
    if not np.allclose(found, expected, rtol=1e-3, atol=1e-2):
        raise ProsodyError("Our distances differ from dtaidistance's")


def _race(repeats: int, *contenders: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Each one's best CPU time and its result. They take turns, after the first has warmed up."""
    contenders[0]()
    best: list[tuple[float, Any]] = [(np.inf, None)] * len(contenders)
    for _ in range(repeats):
        for number, contender in enumerate(contenders):
            start = time.process_time()
            result = contender()
            best[number] = min(best[number][0], time.process_time() - start), result
    return best


def peak_gflops() -> float:
    """The rate of independent float32 multiply-adds that never leave the registers."""
    steps = 20_000_000
    ((seconds, _),) = _race(5, partial(_spin, steps, np.float32(0.5)))
    return 2 * LANES * _CHAINS * steps / seconds / 1e9


@intrinsic
def _multiply_adds(typing: Any, steps: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        fma = ir.FunctionType(vector, [vector] * 3)
        fma = cgutils.get_or_insert_function(builder.module, fma, f"llvm.fmuladd.v{LANES}f32")
        factors = vector(None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, args[1], cgutils.int32_t(lane))
        starts = [
            vector([float(n * LANES + lane) for lane in range(LANES)]) for n in range(_CHAINS)
        ]
        chains = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, args[0]):
            for chain in chains:
                builder.store(builder.call(fma, [builder.load(chain), factors, factors]), chain)
        total = args[1]
        for chain in chains:  # Every lane is used, so that none is optimised away.
            for lane in range(LANES):
                value = builder.extract_element(builder.load(chain), cgutils.int32_t(lane))
                total = builder.fadd(total, value)
        return total

    return types.float32(types.intp, types.float32), emit


@njit
def _spin(steps: int, factor: float) -> float:
    return _multiply_adds(steps, factor)
