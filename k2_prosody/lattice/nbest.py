"""The best distinct word sequences of a lattice."""

import heapq

import numpy as np
from numba import njit

from k2_prosody.lattice.graph import connect
from k2_prosody.lattice.word_lattice import WordLattice

__all__ = ["nbest", "nbest_lattice"]


def nbest(lattice: WordLattice, n: int) -> list[np.ndarray]:
    """The ``int32`` arcs of the best path for each of the ``n`` best word sequences, best first.

    The lattice may hold fewer.
    """
    if not lattice.num_arcs:
        return []
    graph, segments = lattice.graph, lattice.segments
    scores = np.asarray(lattice.scores(), np.float64)
    word = np.where(segments.is_filler, -1, segments.word)[lattice.segment].astype(np.int64)
    ahead = graph.sums(scores, best=True)[1]
    return list(_a_star(graph.first_arc, graph.target, word, scores, ahead, n))


def nbest_lattice(lattice: WordLattice, n: int) -> WordLattice:
    """A lattice with one path for each of the ``n`` best word sequences. They share no arc."""
    paths = nbest(lattice, n)
    if not paths:
        return lattice
    arcs = np.concatenate(paths)
    ends = np.cumsum([len(path) for path in paths])
    source = np.arange(len(arcs))
    target = source + 1
    source[ends[:-1]] = 0
    target[ends - 1] = len(arcs)
    graph, kept = connect(source, target, 0, len(arcs))
    return lattice.rebuilt(graph, arcs[kept])


@njit(cache=True)
def _a_star(
    first_arc: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    scores: np.ndarray,
    ahead: np.ndarray,
    n: int,
) -> list[np.ndarray]:
    """The look-ahead is exact, so the first visit of a (state, word prefix) is its best."""
    paths = [np.empty(0, np.int32) for _ in range(0)]
    prefixes = {(-1, -1): 0}
    visited = {(-1, -1)}
    trail = [(-1, -1)]  # (previous entry, arc)
    heap = [(0.0, 0, 0, 0, -1)]  # (loss, -state, prefix, trail entry, arc): ties go deepest first
    while heap and len(paths) < n:
        loss, state, prefix, previous, arc = heapq.heappop(heap)
        state = -state
        if arc >= 0 and word[arc] >= 0:
            if (prefix, word[arc]) not in prefixes:
                prefixes[prefix, word[arc]] = len(prefixes)
            prefix = prefixes[prefix, word[arc]]
        if (state, prefix) in visited:
            continue
        visited.add((state, prefix))
        trail.append((previous, arc))
        for a in range(first_arc[state], first_arc[state + 1]):
            step = ahead[state] - (scores[a] + ahead[target[a]])
            heapq.heappush(heap, (loss + step, -int(target[a]), prefix, len(trail) - 1, a))
        if state == len(ahead) - 1:
            arcs = []
            while arc >= 0:
                arcs.append(arc)
                previous, arc = trail[previous]
            paths.append(np.array(arcs[::-1], np.int32))
    return paths
