"""The cheapest way to turn one word string into another, where either may offer alternatives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

__all__ = ["NO_WORD", "Readings", "align", "closest_path", "edit_distance"]

NO_WORD = 0
"""The word number of a pause or an empty alternative, which is passed without an error."""

_PAIR, _INSERT, _DELETE, _REFERENCE_JOIN, _HYPOTHESIS_JOIN = 0, 1, 2, 3, 5


class Readings(NamedTuple):
    """One or more word strings, as ``N`` nodes of which each follows only earlier ones.

    Node 0 is the start, and the last node the end. Any other node either holds a word, or joins
    two alternatives.

    Attributes:
        word: ``int32[N]``, a number for each word, or ``NO_WORD``.
        previous: ``int32[N]``, the node before.
        alternative: ``int32[N]``: for a join, the other node before it; otherwise -1.
        cost: ``float64[N]``, added to the cost of any alignment that passes the node's word.
        gap_cost: ``float64[N]``, the cost of inserting or deleting the node's word.
    """

    word: np.ndarray
    previous: np.ndarray
    alternative: np.ndarray
    cost: np.ndarray
    gap_cost: np.ndarray

    @classmethod
    def of_string(cls, words: ArrayLike, gap_cost: float = 1.0) -> Readings:
        """The single reading ``words`` (``int[W]``), in which word ``i`` is node ``i + 1``."""
        word = np.append(NO_WORD, words).astype(np.int32)
        previous = np.arange(-1, len(word) - 1, dtype=np.int32)
        no_joins, gap_costs = np.full(len(word), -1, np.int32), (word != NO_WORD) * float(gap_cost)
        return cls(word, previous, no_joins, np.zeros(len(word)), gap_costs)


@njit(cache=True)
def align(
    reference: Readings, hypothesis: Readings, substitution_cost: float
) -> tuple[float, np.ndarray]:
    """Choose a reading of each side, and align the two, at the least cost.

    Ties go as in NIST's sclite: to the earlier alternative, and to a pair of words before an
    insertion before a deletion. Memory is one byte for each pair of nodes.

    Returns:
        The cost, and ``int64[P, 2]``: in order, the reference's node and the hypothesis's node of
        each step, with -1 for the side that the step leaves out.
    """
    rows, columns = len(reference.word), len(hypothesis.word)
    slot = _row_slots(reference)
    costs = np.zeros((slot.max() + 1, columns))
    move = np.zeros((rows, columns), np.int8)
    insertion = hypothesis.gap_cost + hypothesis.cost
    for i in range(rows):
        row, above = costs[slot[i]], costs[slot[max(reference.previous[i], 0)]]
        if reference.alternative[i] >= 0:
            other = costs[slot[reference.alternative[i]]]
            for j in range(columns):
                row[j] = min(above[j], other[j])
                move[i, j] = _REFERENCE_JOIN + (other[j] < above[j])
            continue
        word = reference.word[i]
        deletion = reference.gap_cost[i] + reference.cost[i] if i else np.inf
        row[0], move[i, 0] = above[0] + deletion if i else 0.0, _DELETE
        for j in range(1, columns):
            left, right = hypothesis.previous[j], hypothesis.alternative[j]
            if right >= 0:
                row[j] = min(row[left], row[right])
                move[i, j] = _HYPOTHESIS_JOIN + (row[right] < row[left])
                continue
            best, kind = np.inf, _PAIR
            if word != NO_WORD and hypothesis.word[j] != NO_WORD:
                best = above[left] + substitution_cost * (word != hypothesis.word[j])
                best += reference.cost[i] + hypothesis.cost[j]
            if row[left] + insertion[j] < best:
                best, kind = row[left] + insertion[j], _INSERT
            if above[j] + deletion < best:
                best, kind = above[j] + deletion, _DELETE
            row[j], move[i, j] = best, kind
    return costs[slot[-1], -1], _trace_back(reference, hypothesis, move)


@njit(cache=True)
def _row_slots(readings: Readings) -> np.ndarray:
    """Where to keep each node's row of costs, reusing a place once no later node reads it."""
    size = len(readings.word)
    last_reader = np.arange(size)
    for node in range(1, size):
        last_reader[readings.previous[node]] = node
        if readings.alternative[node] >= 0:
            last_reader[readings.alternative[node]] = node
    slot, needed_until = np.zeros(size, np.int64), np.full(size, -1)
    for node in range(size):
        while needed_until[slot[node]] >= node:
            slot[node] += 1
        needed_until[slot[node]] = last_reader[node]
    return slot


@njit(cache=True)
def _trace_back(reference: Readings, hypothesis: Readings, move: np.ndarray) -> np.ndarray:
    i, j = move.shape[0] - 1, move.shape[1] - 1
    steps = np.full((i + j, 2), -1, np.int64)
    first = len(steps)
    while i + j:
        taken = move[i, j]
        if taken >= _HYPOTHESIS_JOIN:
            j = hypothesis.previous[j] if taken == _HYPOTHESIS_JOIN else hypothesis.alternative[j]
        elif taken >= _REFERENCE_JOIN:
            i = reference.previous[i] if taken == _REFERENCE_JOIN else reference.alternative[i]
        else:
            first -= 1
            if taken != _INSERT:
                steps[first, 0], i = i, reference.previous[i]
            if taken != _DELETE:
                steps[first, 1], j = j, hypothesis.previous[j]
    return steps[first:]


def closest_path(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    arc_cost: np.ndarray,
    reference: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Find the path through a lattice that has the fewest word errors.

    Args:
        source: ``int[A]``, each arc's first state. State 0 is the start, and reaches every state.
        target: ``int[A]``, a higher state than the source. The highest is the end.
        word: ``int[A]``, each arc's word number, or ``NO_WORD``.
        arc_cost: ``float[A]``, added for each arc taken. Small values break ties.
        reference: ``int[W]``, the words that were said.

    Returns:
        The path's edit distance plus its arcs' costs, and its arcs in order as ``int32[P]``.

    >>> source, target, word = np.array([[0, 0, 1], [1, 1, 2], [7, 8, 9]])
    >>> cost, arcs = closest_path(source, target, word, np.zeros(3), np.array([8, 5]))
    >>> cost, arcs.tolist()
    (1.0, [1, 2])
    """
    # Each arc is a node. Each but the first into a state is followed by a join with those before.
    arcs = np.argsort(target, kind="stable").astype(np.int32)
    joined = np.append(False, np.diff(target[arcs]) == 0)
    last_node = np.cumsum(1 + joined)
    arc_node = last_node - joined
    node_of_state = np.zeros(target.max() + 1, np.int32)
    np.maximum.at(node_of_state, target[arcs], last_node)
    lattice = Readings.of_string(np.full(last_node[-1], NO_WORD))
    lattice.word[arc_node], lattice.cost[arc_node] = word[arcs], arc_cost[arcs]
    lattice.gap_cost[:] = lattice.word != NO_WORD
    lattice.previous[arc_node] = node_of_state[source[arcs]]
    lattice.previous[last_node[joined]] = arc_node[joined] - 1
    lattice.alternative[last_node[joined]] = arc_node[joined]
    cost, steps = align(Readings.of_string(reference), lattice, 1.0)
    return cost, arcs[np.searchsorted(arc_node, steps[steps[:, 1] >= 0, 1])]


@njit(cache=True)
def edit_distance(words: np.ndarray, reference: np.ndarray) -> int:
    """Count word errors without finding the alignment, for compiled inner loops.

    Both sides are arrays of word numbers. ``NO_WORD`` is skipped in ``words``.

    >>> int(edit_distance(np.array([1, 0, 2, 3]), np.array([1, 3])))
    1
    """
    words = words[words != NO_WORD]
    rows, columns = len(reference), len(words)
    # Ukkonen's method, whose time grows with the length and the square of the errors. It keeps the
    # furthest row that so many errors can reach on each diagonal of the usual table.
    furthest, middle = np.full(rows + columns + 3, -2), rows + 1
    furthest[middle] = -1
    for errors in range(max(rows, columns)):
        lowest = -min(errors, rows)
        below = furthest[middle + lowest - 1]
        for diagonal in range(lowest, min(errors, columns) + 1):
            here, last = furthest[middle + diagonal], min(rows, columns - diagonal)
            row = min(max(below, here + 1, furthest[middle + diagonal + 1] + 1), last)
            while row < last and reference[row] == words[row + diagonal]:
                row += 1
            below, furthest[middle + diagonal] = here, row
        if furthest[middle + columns - rows] == rows:
            return errors
    return max(rows, columns)
