"""Parse a lattice of word pieces that has no word labels, as from H or a trivial graph.

Any sequence of pieces may be a word, so the prefix tree of words grows as the lattice is read.
"""

import logging

import numpy as np
from numba import njit

from k2_prosody.lattice.formats.tokens.parses import BEFORE_SPEECH, ROOT, best_word_arcs, visit
from k2_prosody.lattice.formats.tokens.spellings import Pieces
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.word_lattice import TracedLattice

__all__ = ["words_from_pieces"]

# The parse graph may have this many arcs, or this many for each token arc if that is more.
_ROOM, _ROOM_PER_ARC = 200_000, 10

_log = logging.getLogger(__name__)


def words_from_pieces(
    id: str, graph: Graph, token: np.ndarray, score: np.ndarray, pieces: Pieces
) -> TracedLattice | None:
    """Gather token arcs into the words that they spell.

    The spellings multiply with each doubtful piece of a word. Where there are too many, only
    those within a beam of the best path are kept.

    Args:
        graph: The lattice of tokens.
        token: ``int[arcs]``: the piece that begins with the arc, or 0.

    Returns:
        What :func:`best_word_arcs` gives: None only if too many paths tie with the best.
    """
    backward = graph.sums(score, best=True)[1]
    tolerance = 1e-6 * max(abs(backward[0]), 1.0)
    widest = -graph.arc_log_posteriors(score, best=True).min()
    arrays = graph.first_arc, graph.target.astype(np.int64), token.astype(np.int64), score
    limit, beam = max(_ROOM, _ROOM_PER_ARC * graph.num_arcs), np.inf
    while True:
        needed = backward[0] - beam - tolerance - backward
        arcs, end, tree = _parse(*arrays, pieces.opens_word, needed, limit)
        if end >= 0:
            break
        if beam < 1e-3:
            return None
        beam = min(beam * 0.75, widest)
    if beam < widest:
        _log.info("Lattice %s spells too many words; pruned with the beam %.1f", id, beam)

    spelled = [b""]
    for parent, piece in tree.reshape(-1, 2)[1:].tolist():
        spelled.append(spelled[parent] + pieces.text[piece])
    words = [text.decode(errors="replace") for text in spelled]
    return best_word_arcs(id, graph, score, arcs, end, words, np.full(len(words), -1))


@njit(cache=True)
def _parse(
    first_arc: np.ndarray,
    target: np.ndarray,
    token: np.ndarray,
    score: np.ndarray,
    opens_word: np.ndarray,
    needed: np.ndarray,
    limit: int,
) -> tuple[np.ndarray, int, np.ndarray]:
    """The parse graph's arcs and final state, and each tree node's parent and piece.

    A word's entry is its node. A path goes on while it has the score that its state has
    ``needed``. Past ``limit`` arcs, the final state is -1.
    """
    last = len(first_arc) - 2
    index = {(0, BEFORE_SPEECH, 0): 0}
    parses, forward = [(BEFORE_SPEECH, 0, -1)], [0.0]
    latest = np.full(last + 1, -1)
    latest[0] = 0
    children, tree = {(-1, -1): ROOT}, [-1, -1]
    arcs = [0 for _ in range(0)]

    def extend(at: int, state: int, node: int, step: int, reached: float) -> None:
        to = visit(state, node, 0, index, parses, latest)
        if to == len(forward):
            forward.append(reached)
        forward[to] = max(forward[to], reached)
        arcs.extend([at, to, step])

    for state in range(last + 1):
        may_finish = state == last
        for arc in range(first_arc[state], first_arc[state + 1]):
            may_finish |= opens_word[token[arc]]
        at = latest[state] if may_finish else -1
        while at >= 0:
            node, _, earlier = parses[at]
            if node != BEFORE_SPEECH or state == last:
                extend(at, state, ROOT, -1 - max(node, ROOT), forward[at])
            at = earlier
        at = latest[state]
        while at >= 0:
            node, _, earlier = parses[at]
            for arc in range(first_arc[state], first_arc[state + 1]):
                reached, after = forward[at] + score[arc], node
                if reached < needed[target[arc]]:
                    continue
                if node != BEFORE_SPEECH and opens_word[token[arc]] != (node == ROOT):
                    continue
                if token[arc]:
                    key = (max(node, ROOT), token[arc])
                    if key not in children:
                        children[key] = len(tree) // 2
                        tree.extend([key[0], key[1]])
                    after = children[key]
                extend(at, target[arc], after, arc, reached)
            at = earlier
        if len(arcs) > 3 * limit:
            return np.empty(0, np.int64), -1, np.empty(0, np.int64)
    return np.array(arcs), index[(last, ROOT, 0)], np.array(tree)
