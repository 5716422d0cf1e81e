"""Acyclic graphs as sorted arc arrays, and the kernels that walk them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.ragged import offsets_of

if TYPE_CHECKING:
    import k2

__all__ = ["Graph", "connect"]


@dataclass(frozen=True, eq=False)
class Graph:
    """Arcs sorted by ``source``, each to a higher state; state 0 starts and the last one ends.

    Every arc lies on a complete path. A graph with no arcs has no path. Labels and scores are
    kept beside a graph, in arrays with one entry an arc. Scores are natural logs, and higher is
    better. :func:`connect` makes a graph from any arcs.
    """

    source: np.ndarray
    target: np.ndarray

    @classmethod
    def chain(cls, num_arcs: int) -> "Graph":
        """The graph with one path."""
        states = np.arange(num_arcs + 1, dtype=np.int32)
        return cls(states[:-1], states[1:])

    @property
    def num_arcs(self) -> int:
        return len(self.source)

    @property
    def num_states(self) -> int:
        return int(self.target.max()) + 1 if self.num_arcs else 0

    @property
    def first_arc(self) -> np.ndarray:
        """``int64[states + 1]``: state ``s`` has the arcs ``first_arc[s]:first_arc[s + 1]``."""
        return np.searchsorted(self.source, np.arange(self.num_states + 1, dtype=np.int32))

    def acceptor(self, labels: np.ndarray, scores: np.ndarray | None = None) -> "k2.Fsa":
        """The graph as a k2 acceptor, with a label and a score (or else 0) for each arc.

        Arc ``i`` stays arc ``i``, and k2's final arc follows them.
        """
        import torch

        last = max(self.num_states - 1, 0)
        arcs = np.zeros((self.num_arcs + 1, 4), np.int32)
        arcs[:-1, 0], arcs[:-1, 1], arcs[:-1, 2] = self.source, self.target, labels
        if scores is not None:
            arcs[:-1, 3] = scores.astype(np.float32).view(np.int32)
        arcs[-1, :3] = last, last + 1, -1
        return import_k2().Fsa(torch.from_numpy(arcs))

    def sums(self, scores: np.ndarray, best: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The forward and backward scores, each ``float64[states]``, of a graph that has arcs.

        They are logs of the sum over paths or, with ``best``, the best path's score.
        """
        return _sums(self.source, self.target, np.asarray(scores, np.float64), best)

    def arc_log_posteriors(self, scores: np.ndarray, best: bool = False) -> np.ndarray:
        """``float64[arcs]``, at most 0: the log of each arc's posterior probability.

        With ``best``, it is how far the best path through the arc lies below the best of all.
        """
        forward, backward = self.sums(scores, best)
        return forward[self.source] + scores + backward[self.target] - backward[0]

    def best_arcs(self, scores: np.ndarray) -> np.ndarray:
        """The best path's arcs in order, as ``int32``; none if the graph has none.

        This is for inner loops. Decoding uses ``k2.shortest_path``.
        """
        return viterbi(self.source, self.target, np.asarray(scores, np.float64))

    def state_frames(self, frames: np.ndarray) -> np.ndarray | None:
        """Each state's time as ``int64``, given how many frames each arc lasts.

        None if two paths to a state differ in length.
        """
        time = np.rint(self.sums(frames, best=True)[0]).astype(np.int64)
        return time if (time[self.source] + frames == time[self.target]).all() else None

    def subdivided(self, counts: np.ndarray) -> tuple["Graph", np.ndarray]:
        """Make arc ``i`` a chain of ``counts[i]`` arcs, which is at least 1.

        Returns:
            The new graph, and each of its arcs' places in all the chains laid end to end.
        """
        offsets = offsets_of(counts)
        source = self.num_states + np.arange(offsets[-1])
        target = source + 1
        source[offsets[:-1]], target[offsets[1:] - 1] = self.source, self.target
        return connect(source, target, 0, self.num_states - 1)


@njit(cache=True, inline="always")
def _combine(a: float, b: float, best: bool) -> float:
    high, low = max(a, b), min(a, b)
    if best or low == -np.inf or low - high < -30.0:
        return high
    return high + np.log1p(np.exp(low - high))


@njit(cache=True)
def _sums(
    source: np.ndarray, target: np.ndarray, scores: np.ndarray, best: bool
) -> tuple[np.ndarray, np.ndarray]:
    forward = np.full(target.max() + 1, -np.inf)
    backward = forward.copy()
    forward[0] = backward[-1] = 0.0
    for a in range(len(source)):
        forward[target[a]] = _combine(forward[target[a]], forward[source[a]] + scores[a], best)
    for a in range(len(source) - 1, -1, -1):
        backward[source[a]] = _combine(backward[source[a]], backward[target[a]] + scores[a], best)
    return forward, backward


@njit(cache=True)
def viterbi(source: np.ndarray, target: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The arcs of the best path through the arrays of a :class:`Graph`."""
    if len(source) == 0:
        return np.empty(0, np.int32)
    last = target[-1]
    ahead = np.full(last + 1, -np.inf)
    choice = np.full(last + 1, -1, np.int32)
    ahead[last] = 0.0
    for a in range(len(source) - 1, -1, -1):
        score = scores[a] + ahead[target[a]]
        if score >= ahead[source[a]] or choice[source[a]] < 0:
            ahead[source[a]], choice[source[a]] = score, a
    path = np.empty(last, np.int32)
    state = length = 0
    while state != last:
        path[length] = choice[state]
        state = target[choice[state]]
        length += 1
    return path[:length]


def connect(
    source: np.ndarray, target: np.ndarray, start: int, end: int
) -> tuple[Graph, np.ndarray]:
    """Sort any arcs into a :class:`Graph`, dropping those on no path from ``start`` to ``end``.

    States may have any numbers from 0 up.

    Returns:
        The graph, and ``int64``: the index in the input of each of its arcs.

    Raises:
        ValueError: If the arcs form a cycle.
    """
    source, target = np.asarray(source, np.int64), np.asarray(target, np.int64)
    if len(source) and max(source.max(), target.max(), start, end) > 4 * len(source):
        states = np.unique(np.concatenate([source, target, [start, end]]))
        source, target = np.searchsorted(states, source), np.searchsorted(states, target)
        start, end = (int(np.searchsorted(states, state)) for state in (start, end))
    kept, rank = _connect(source, target, start, end)
    if rank[0] == -2:
        raise ValueError("the arcs form a cycle")
    return Graph(rank[source[kept]], rank[target[kept]]), kept


@njit(cache=True)
def _grouped(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.zeros(size + 2, np.int64)
    for key in keys:
        offsets[key + 2] += 1
    offsets = np.cumsum(offsets)
    order = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        order[offsets[key + 1]] = i
        offsets[key + 1] += 1
    return offsets, order


@njit(cache=True)
def _reachable(tail: np.ndarray, head: np.ndarray, root: int, size: int) -> np.ndarray:
    offsets, order = _grouped(tail, size)
    seen = np.zeros(size, np.bool_)
    stack = np.empty(size, np.int64)
    seen[root], stack[0], depth = True, root, 1
    while depth:
        depth -= 1
        state = stack[depth]
        for i in range(offsets[state], offsets[state + 1]):
            if not seen[head[order[i]]]:
                seen[head[order[i]]] = True
                stack[depth] = head[order[i]]
                depth += 1
    return seen


@njit(cache=True)
def _connect(
    source: np.ndarray, target: np.ndarray, start: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(source) == 0:
        return np.empty(0, np.int64), np.zeros(1, np.int32)
    size = max(source.max(), target.max(), start, end) + 1
    alive = _reachable(source, target, start, size) & _reachable(target, source, end, size)
    waiting = np.zeros(size, np.int64)
    for a in range(len(source)):
        if alive[source[a]] and alive[target[a]]:
            waiting[target[a]] += 1
    offsets, order = _grouped(source, size)
    kept = np.empty(waiting.sum(), np.int64)
    rank = np.full(size, -1, np.int32)
    queue = np.empty(size, np.int64)
    queue[0] = start
    done, queued, count = 0, int(alive[start] and waiting[start] == 0), 0
    while done < queued:
        state = queue[done]
        rank[state] = done
        done += 1
        for i in range(offsets[state], offsets[state + 1]):
            head = target[order[i]]
            if alive[head]:
                kept[count] = order[i]
                count += 1
                waiting[head] -= 1
                if waiting[head] == 0:
                    queue[queued] = head
                    queued += 1
    if count < len(kept):
        rank[0] = -2
    return kept[:count], rank
