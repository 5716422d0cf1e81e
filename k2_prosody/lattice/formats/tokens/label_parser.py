"""Parse a lattice of tokens whose word labels have drifted, as in HLG, LG and Kaldi's HCLG.

Determinization moves a label to wherever the word becomes certain, which may be inside a
neighbouring word. Only the labels' order can be trusted. So each path's tokens are parsed with
the words' spellings, while a queue holds the labels seen ahead of their words, or else the words
finished ahead of their labels. A parse that does not end with an empty queue is dropped.
"""

import numpy as np
from numba import njit

from k2_prosody.lattice.formats.tokens.parses import BEFORE_SPEECH, ROOT, best_word_arcs, visit
from k2_prosody.lattice.formats.tokens.spellings import Spellings
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.word_lattice import TracedLattice

__all__ = ["words_from_labels"]

_MAX_WORDS_OWED = 3
_MAX_PARSE_ARCS = 20_000_000


def words_from_labels(
    id: str,
    graph: Graph,
    token: np.ndarray,
    label: np.ndarray,
    score: np.ndarray,
    spellings: Spellings,
) -> TracedLattice | None:
    """Gather token arcs into the words that their labels name.

    Args:
        graph: The lattice of tokens.
        token: ``int[arcs]``: the phone or piece that begins with the arc, or 0.
        label: ``int[arcs]``: a word's id, or 0.
        spellings: Those of every word in ``label``.

    Returns:
        What :func:`best_word_arcs` gives: None if the best path's tokens do not spell its words.
    """
    edges, ends = spellings.tables()
    keys = edges[:, 0] << 32 | edges[:, 1] & 0xFFFFFFFF
    tables = graph.first_arc, graph.target, token, label, keys, edges[:, 2], ends[:, 0], ends[:, 1]
    arcs, end = _parse(*(np.ascontiguousarray(table, np.int64) for table in tables))
    words = [spellings.words[word] if word else "" for word in ends[:, 1].tolist()]
    return best_word_arcs(id, graph, score, arcs, end, [*words, ""], np.append(ends[:, 2], -1))


@njit(cache=True)
def _settled(queue: int, item: int, index: dict, head: list, rest: list, length: list) -> int:
    """The queue after a label (``item`` > 0) or a finished word (< 0); -1 if they conflict.

    Queues are numbered, 0 being the empty one. ``rest`` is a queue without its ``head``.
    """
    if queue and (head[queue] > 0) != (item > 0):
        return rest[queue] if head[queue] == -item else -1
    if item < 0 and length[queue] == _MAX_WORDS_OWED:
        return -1
    longer = 0
    for size in range(length[queue] + 1):  # Append to each of its tails, the shortest first.
        tail = queue
        while length[tail] > size:
            tail = rest[tail]
        if (-1, tail, item) not in index:
            index[(-1, tail, item)] = len(head)
            head.append(head[tail] if tail else item)
            rest.append(longer)
            length.append(size + 1)
        longer = index[(-1, tail, item)]
    return longer


@njit(cache=True)
def _parse(
    first_arc: np.ndarray,
    target: np.ndarray,
    token: np.ndarray,
    word: np.ndarray,
    edge_key: np.ndarray,
    edge_target: np.ndarray,
    end_node: np.ndarray,
    end_word: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The parse graph's arcs and final state, as :func:`best_word_arcs` takes them.

    The entry after the spellings' last is an utterance with no speech.
    """
    last = len(first_arc) - 2
    index = {(0, BEFORE_SPEECH, 0): 0}
    parses = [(BEFORE_SPEECH, 0, -1)]
    latest = np.full(last + 1, -1)
    latest[0] = 0
    head, rest, length = [0], [0], [0]
    arcs = [0 for _ in range(0)]
    for state in range(last + 1):
        may_finish = state == last or token[first_arc[state] : first_arc[state + 1]].any()
        at = latest[state] if may_finish else -1
        while at >= 0:
            node, queue, earlier = parses[at]
            entry = int(np.searchsorted(end_node, node))
            if node == BEFORE_SPEECH and state == last:
                finished = visit(state, ROOT, queue, index, parses, latest)
                arcs.extend([at, finished, -1 - len(end_node)])
            while entry < len(end_node) and end_node[entry] == node:
                after = queue
                if end_word[entry]:
                    after = _settled(queue, -end_word[entry], index, head, rest, length)
                if after >= 0:
                    arcs.extend([at, visit(state, ROOT, after, index, parses, latest), -1 - entry])
                entry += 1
            at = earlier
        at = latest[state]
        while at >= 0:
            node, queue, earlier = parses[at]
            for arc in range(first_arc[state], first_arc[state + 1]):
                after = (
                    _settled(queue, word[arc], index, head, rest, length) if word[arc] else queue
                )
                if after < 0:
                    continue
                if token[arc]:
                    key = max(node, ROOT) << 32 | token[arc]
                    edge = np.searchsorted(edge_key, key)
                    while edge < len(edge_key) and edge_key[edge] == key:
                        to = visit(target[arc], edge_target[edge], after, index, parses, latest)
                        arcs.extend([at, to, arc])
                        edge += 1
                elif node != ROOT:
                    arcs.extend([at, visit(target[arc], node, after, index, parses, latest), arc])
            at = earlier
        if len(arcs) > 3 * _MAX_PARSE_ARCS:
            return np.empty(0, np.int64), -1
    if (last, ROOT, 0) not in index:
        return np.empty(0, np.int64), -1
    return np.array(arcs), index[(last, ROOT, 0)]
