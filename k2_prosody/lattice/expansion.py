"""Giving a lattice n-gram scores, by splitting its states by word history."""

from dataclasses import replace
from typing import Any

import numpy as np
from numba import njit

from k2_prosody.lattice.graph import connect
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.text.ngram import NGram, step

__all__ = ["expand"]

_LEAST_LM_SCALE = 1e-6
# A node is a state with a history. Nodes that end at one state form a chain through `sibling`.
_NODE = np.dtype([("forward", "f8"), ("state", "i4"), ("history", "i4"), ("sibling", "i4")], True)
_ARC = np.dtype([("lm", "f8"), ("source", "i4"), ("target", "i4"), ("origin", "i4")], True)
_START, _END = 0, 1


def expand(
    lattice: WordLattice,
    ngram: NGram,
    lm_scale: float = 10.0,
    word_penalty: float = 0.0,
    beam: float = np.inf,
    max_histories: int | None = None,
    lattice_beam: float = np.inf,
) -> WordLattice:
    """Score a lattice's paths with an n-gram. With the default limits the expansion is exact.

    Args:
        lattice: Its own LM scores are dropped. Fillers keep the history.
        lm_scale: With ``word_penalty``, ranks the paths, and is stored in the result.
        word_penalty: Added to the score for each word.
        beam: At each state, histories more than this behind the best are not continued. It is
            in the n-gram's natural-log units.
        max_histories: Nor are any past this many best ones.
        lattice_beam: Gives what ``prune(result, beam=lattice_beam)`` would, in less time.

    Returns:
        The same paths, with the n-gram's log probabilities as ``lm``, the sentence end included.
    """
    lattice = replace(
        lattice,
        lm=np.zeros_like(lattice.lm),
        has_lm=True,
        lm_scale=lm_scale,
        word_penalty=word_penalty,
    )
    if not lattice.num_arcs:
        return lattice
    graph, segments = lattice.graph, lattice.segments
    word = np.where(segments.is_filler, -1, ngram.word_ids(segments.vocabulary)[segments.word])
    unit = max(lm_scale, _LEAST_LM_SCALE)
    scores = lattice.scores() / unit
    nodes, arcs = _expand(
        graph.first_arc,
        graph.target,
        word[lattice.segment].astype(np.int32),
        scores,
        ngram.tables,
        int(ngram.start_state),
        int(ngram.end_id),
        float(beam),
        max_histories or np.iinfo(np.int32).max,
    )
    arcs = _within_beam(nodes, arcs, scores, lattice_beam * max(lm_scale, 1.0) / unit)
    expanded, kept = connect(arcs["source"], arcs["target"], _START, _END)
    return replace(lattice.rebuilt(expanded, arcs["origin"][kept]), lm=arcs["lm"][kept])


@njit(cache=True)
def _expand(
    first_arc: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    scores: np.ndarray,
    tables: Any,
    start_history: int,
    end_word: int,
    beam: float,
    max_histories: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the arcs between them in topological order."""
    last = len(first_arc) - 2
    nodes, arcs = np.empty(2 * len(target) + 2, _NODE), np.empty(8 * len(target), _ARC)
    _set_node(nodes[_START], 0, start_history, -1)
    _set_node(nodes[_END], last, 0, -1)
    nodes[_START].forward = 0.0
    num_nodes, num_arcs = 2, 0
    newest = np.full(last + 1, -1, np.int32)
    newest[0] = _START
    slots = np.zeros(1, np.int32)
    for state in range(last):
        continued = _best_nodes(nodes, newest[state], beam, max_histories)
        most = len(continued) * (first_arc[state + 1] - first_arc[state])
        nodes, arcs = _with_room(nodes, num_nodes, most), _with_room(arcs, num_arcs, most)
        if 2 * (num_nodes + most) > len(slots):
            slots = _hash_table(nodes[:num_nodes], max(4 * (num_nodes + most), len(nodes)))
        for node in continued:
            history, forward = nodes[node].history, nodes[node].forward
            previous_word, log_prob, after = -1, 0.0, history
            for a in range(first_arc[state], first_arc[state + 1]):
                if word[a] != previous_word:
                    previous_word, log_prob, after = word[a], 0.0, history
                    if word[a] >= 0:
                        log_prob, after = step(tables, history, word[a])
                lm, head = log_prob, _END
                if target[a] == last:
                    lm += step(tables, after, end_word)[0]
                else:
                    # The search is written out, as a call would count references to the arrays.
                    slot = _first_slot(target[a], after, len(slots))
                    head = slots[slot]
                    while head != 0:
                        if nodes[head].state == target[a] and nodes[head].history == after:
                            break
                        slot = (slot + 1) & (len(slots) - 1)
                        head = slots[slot]
                    if not head:
                        _set_node(nodes[num_nodes], target[a], after, newest[target[a]])
                        head = slots[slot] = newest[target[a]] = num_nodes
                        num_nodes += 1
                nodes[head].forward = max(nodes[head].forward, forward + scores[a] + lm)
                arc = arcs[num_arcs]
                arc.source, arc.target, arc.origin, arc.lm = node, head, a, lm
                num_arcs += 1
    return nodes[:num_nodes], arcs[:num_arcs]


@njit(cache=True, inline="always")
def _set_node(node: Any, state: int, history: int, sibling: int) -> None:
    node.state, node.history, node.sibling, node.forward = state, history, sibling, -np.inf


@njit(cache=True)
def _best_nodes(nodes: np.ndarray, newest: int, beam: float, limit: int) -> np.ndarray:
    """Of the chain that begins at ``newest``, at most ``limit`` within ``beam`` of its best."""
    best, count, node = -np.inf, 0, newest
    while node >= 0:
        best, count, node = max(best, nodes[node].forward), count + 1, nodes[node].sibling
    chosen, costs = np.empty(count, np.int32), np.empty(count)
    count, node = 0, newest
    while node >= 0:
        if nodes[node].forward >= best - beam:
            chosen[count], costs[count] = node, -nodes[node].forward
            count += 1
        node = nodes[node].sibling
    return chosen[:count] if count <= limit else chosen[np.argsort(costs[:count])[:limit]]


@njit(cache=True)
def _with_room(rows: np.ndarray, used: int, more: int) -> np.ndarray:
    if used + more <= len(rows):
        return rows
    longer = np.empty(2 * (used + more), rows.dtype)
    for row in range(used):
        longer[row] = rows[row]
    return longer


@njit(cache=True)
def _hash_table(nodes: np.ndarray, least_size: int) -> np.ndarray:
    """Node numbers by state and history, 0 being free. numba's own dict is several times slower."""
    slots = np.zeros(1 << int(np.ceil(np.log2(least_size))), np.int32)
    for node in range(_END + 1, len(nodes)):
        slot = _first_slot(nodes[node].state, nodes[node].history, len(slots))
        while slots[slot]:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = node
    return slots


@njit(cache=True)
def _first_slot(state: int, history: int, size: int) -> int:
    """Where to begin looking for a node, in a hash table whose size is a power of two."""
    return (history * 0x9E3779B1 + state * 0x85EBCA6B >> 12) & (size - 1)


@njit(cache=True)
def _within_beam(
    nodes: np.ndarray, arcs: np.ndarray, scores: np.ndarray, beam: float
) -> np.ndarray:
    """The arcs on complete paths within ``beam`` of the best. They overwrite the last ``arcs``."""
    best = nodes[_END].forward
    needed = best - beam - 1e-12 * abs(best)
    backward = np.full(len(nodes), -np.inf)
    backward[_END] = 0.0
    first_kept = len(arcs)
    for i in range(len(arcs) - 1, -1, -1):
        arc = arcs[i]
        ahead = scores[arc.origin] + arc.lm + backward[arc.target]
        if nodes[arc.source].forward + ahead >= needed:
            backward[arc.source] = max(backward[arc.source], ahead)
            first_kept -= 1
            arcs[first_kept] = arc
    return arcs[first_kept:]
