"""From every way of dividing a lattice's tokens into words, to one arc for each word.

A parser makes a parse graph. Its states are states of the token lattice, each with the part of a
word that has been read so far. Its arcs either follow a token arc or finish a word.
"""

import heapq
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numba import njit

from k2_prosody.lattice.builder import LatticeBuilder
from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.word_lattice import TracedLattice
from k2_prosody.support.ragged import Ragged

__all__ = ["BEFORE_SPEECH", "ROOT", "best_word_arcs", "visit"]

ROOT = 0
"""The node of a prefix tree at which a word has just ended, so a token must come next."""
BEFORE_SPEECH = -1
"""Like ``ROOT``, but time may pass there."""

_ROOM_FOR_WORDS = 100_000  # Arcs; or as many as the token lattice has.

_log = logging.getLogger(__name__)


@njit(cache=True)
def visit(state: int, node: int, queue: int, index: dict, parses: list, latest: np.ndarray) -> int:
    """The number of a parse state, which is added to ``index`` and ``parses`` if it is new.

    The parse states at one lattice state form a chain, which begins at ``latest[state]``.
    """
    key = (state, node, queue)
    if key not in index:
        index[key] = len(parses)
        parses.append((node, queue, latest[state]))
        latest[state] = index[key]
    return index[key]


def best_word_arcs(
    id: str,
    graph: Graph,
    score: np.ndarray,
    parse_arcs: np.ndarray,
    end: int,
    words: Sequence[str],
    pronunciation: np.ndarray,
) -> TracedLattice | None:
    """Keep each word's best run of token arcs between each pair of word boundaries.

    A run lasts from the word's first token, or the lattice's start, up to the next word's first.

    Args:
        graph: The lattice of tokens.
        score: ``float[arcs of graph]``.
        parse_arcs: ``int64[3 * parse arcs]``: source, target and step for each in turn. A step
            is an arc of ``graph``, or ``-1 - entry`` for finishing ``words[entry]``.
        end: The parse graph's final state, or -1 if it has none.
        words: Each entry's word; an empty one is a silence.
        pronunciation: ``int[entries]``.

    Returns:
        A lattice with no times, whose ``am`` is the sum of ``score`` over each run, and whose
        ``parts[i]`` is the run of arc ``i``. None if the best path of ``graph`` has no parse.
    """
    if end < 0:
        return None
    source, target, step = parse_arcs.reshape(-1, 3).T
    parsed, kept = connect(source, target, 0, end)
    step = step[kept]
    step_score = np.where(step >= 0, score[step.clip(0)], 0.0)
    best = graph.sums(score, best=True)[0][-1]
    forward, backward = parsed.sums(step_score, best=True)
    tolerance = 1e-6 * max(abs(best), 1.0)
    if forward[-1] < best - tolerance:
        return None
    states = parsed.source.astype(np.int64), parsed.target.astype(np.int64)

    # A word has an arc for each start with each end, so a dense lattice needs a beam.
    limit, beam = max(_ROOM_FOR_WORDS, graph.num_arcs), np.inf
    widest = -graph.arc_log_posteriors(score, best=True).min()
    while True:
        needed = forward[-1] - beam - tolerance - forward
        rows, steps = _best_runs(
            parsed.first_arc, *states, step, step_score, needed, backward, limit
        )
        if len(rows):
            break
        if beam < 1e-3:
            return None
        beam = min(beam * 0.75, widest)
    if beam < np.inf:
        _log.warning("Lattice %s has over %d word arcs; pruned with the beam %.1f", id, limit, beam)

    source, target, entry, length = rows.reshape(-1, 4).T
    runs = Ragged.from_lengths(length, steps)
    builder = LatticeBuilder(["", *words])
    label = np.where([bool(word) for word in words], np.arange(len(words)) + 1, 0)[entry]
    total = runs.reduce(np.add, score)
    builder.add(source, target, 0, 0, label, pronunciation[entry], total, origin=range(len(runs)))
    lattice = builder.lattice(id, 0, parsed.num_states - 1, timed=False)
    in_order = np.arange(lattice.num_arcs, dtype=np.int32)
    return TracedLattice(replace(lattice, origin=in_order), runs.take(lattice.origin))


@njit(cache=True)
def _best_runs(
    first_arc: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    step: np.ndarray,
    score: np.ndarray,
    needed: np.ndarray,
    backward: np.ndarray,
    limit: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Viterbi from each word boundary to the next: (from, to, entry, length), and the runs.

    Only paths that score ``needed[boundary]`` from there to the end are followed. Past ``limit``
    words, nothing is returned.
    """
    size = len(first_arc) - 1
    is_boundary = np.zeros(size, np.bool_)
    is_boundary[0] = True
    best, back, reached_from = np.zeros(size), np.zeros(size, np.int64), np.full(size, -1)
    words, runs = [0 for _ in range(0)], [0 for _ in range(0)]
    for origin in range(size):
        if not is_boundary[origin]:
            continue
        if len(words) > 4 * limit:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        best[origin] = 0.0
        waiting = [origin]
        while waiting:
            state = heapq.heappop(waiting)
            for arc in range(first_arc[state], first_arc[state + 1]):
                to = target[arc]
                if best[state] + score[arc] + backward[to] < needed[origin]:
                    continue
                if step[arc] < 0:
                    is_boundary[to] = True
                    length, at = 0, state
                    while at != origin:
                        runs.append(step[back[at]])
                        length, at = length + 1, source[back[at]]
                    for i in range(1, length // 2 + 1):
                        runs[-i], runs[i - 1 - length] = runs[i - 1 - length], runs[-i]
                    words.extend([origin, to, -1 - step[arc], length])
                elif reached_from[to] != origin or best[state] + score[arc] > best[to]:
                    if reached_from[to] != origin:
                        heapq.heappush(waiting, to)
                    best[to], back[to], reached_from[to] = best[state] + score[arc], arc, origin
    return np.array(words), np.array(runs)
