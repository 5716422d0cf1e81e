"""From a word lattice to the word graph that the search takes, and back to a timed lattice."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from k2_prosody.aligner.search_steps import WordGraph
from k2_prosody.aligner.word_search import Boundaries
from k2_prosody.lattice.builder import EPSILON, LatticeBuilder
from k2_prosody.lattice.graph import connect
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.ragged import distinct_rows, join
from k2_prosody.text.words import SILENCE

__all__ = ["MAX_EXACT_PATHS", "with_aligned_times"]

MAX_EXACT_PATHS = 200
"""An untimed lattice of up to this many paths is unfolded into a tree, and so aligned exactly."""

_GAPS = {EPSILON, SILENCE, "<s>", "</s>"}


class _Exits(NamedTuple):
    """Each word arc, or -1 for the lattice's start, with a state that gaps alone lead it to.

    The scores are those of the arc and of the best such gaps together.
    """

    arc: np.ndarray
    state: np.ndarray
    am: np.ndarray
    lm: np.ndarray
    origin: np.ndarray


def with_aligned_times(
    lattice: WordLattice, search: Callable[[WordGraph, Segments], Boundaries]
) -> WordLattice:
    """Give a lattice the word times and pauses that ``search`` finds.

    Args:
        lattice: an untimed or roughly timed lattice that has arcs.
        search: aligns a word graph whose kinds of word are the given segments.

    Returns:
        The word sequences that fit, with their best scores and their words' origins.
    """
    if not lattice.timed:
        lattice = _unfolded(lattice)
    graph, segments = lattice.graph, lattice.segments
    is_gap = np.array([word in _GAPS for word in segments.vocabulary], bool)[segments.word]
    if not lattice.timed:  # With no times, nothing says how long a noise lasts.
        is_gap |= segments.is_filler
    word_arcs = np.flatnonzero(~is_gap[lattice.segment])
    exits = _exits(lattice, word_arcs)
    # A link joins an exit to the next word's arc, or to -1 for the lattice's end.
    link_exit, following = join(
        exits.state, np.append(graph.source[word_arcs], graph.num_states - 1)
    )
    left_arc, right_arc = exits.arc[link_exit], np.append(word_arcs, -1)[following]
    share = _words_by_time if lattice.timed else _words_by_history
    word_of_arc = share(lattice, word_arcs, left_arc, right_arc)
    word_graph, kinds, link_pair = _word_graph(lattice, word_of_arc, left_arc, right_arc)
    boundaries = search(word_graph, kinds)
    link, row = join(link_pair, boundaries.pair)
    met = Boundaries(*(column[row] for column in boundaries))
    return _timed_lattice(lattice, exits, link_exit[link], right_arc[link], met)


def _unfolded(lattice: WordLattice) -> WordLattice:
    """The lattice with no two paths meeting before its end, if it has few enough paths."""
    graph, last = lattice.graph, lattice.graph.num_states - 1
    is_tree = (graph.target < last).sum() == last - 1
    if is_tree or graph.sums(np.zeros(graph.num_arcs))[1][0] > np.log(MAX_EXACT_PATHS + 0.5):
        return lattice
    copies: list[list[int]] = [[0], *([] for _ in range(last))]
    rows: list[tuple[int, int, int]] = []
    for arc, (source, target) in enumerate(zip(graph.source.tolist(), graph.target.tolist())):
        for state in copies[source]:
            copies[target].append(1 if target == last else len(rows) + 2)
            rows.append((state, copies[target][-1], arc))
    sources, targets, arcs = np.array(rows).T
    tree, kept = connect(sources, targets, 0, 1)
    return lattice.rebuilt(tree, arcs[kept])


def _exits(lattice: WordLattice, word_arcs: np.ndarray) -> _Exits:
    graph = lattice.graph
    gaps = np.delete(np.arange(graph.num_arcs), word_arcs)
    columns = np.arange(graph.num_arcs), graph.target, lattice.am, lattice.lm, lattice.origin
    start = -1, 0, 0.0, 0.0, -1
    reached = _Exits(*(np.append(c[word_arcs], value) for c, value in zip(columns, start)))

    def best_of(exits: _Exits) -> _Exits:
        order = np.argsort(-(exits.am + lattice.lm_scale * exits.lm), kind="stable")
        chosen = order[distinct_rows(exits.arc[order], exits.state[order])[0]]
        return _Exits(*(column[chosen] for column in exits))

    found = [reached]
    while len((joined := join(reached.state, graph.source[gaps]))[0]):
        (arc, _, am, lm, origin), gap = (column[joined[0]] for column in reached), gaps[joined[1]]
        origin = np.where(origin < 0, lattice.origin[gap], origin)
        scores = am + lattice.am[gap], lm + lattice.lm[gap]
        reached = best_of(_Exits(arc, graph.target[gap], *scores, origin))
        found.append(reached)
    return best_of(_Exits(*map(np.concatenate, zip(*found))))


def _words_by_history(
    lattice: WordLattice, word_arcs: np.ndarray, left_arc: np.ndarray, right_arc: np.ndarray
) -> np.ndarray:
    """Number the words of the search from 1, for each arc; gaps get 0.

    Arcs share a number if they say the same after the same words, since they then align alike.
    """
    arcs_before: dict[int, list[int]] = {}
    for left, right in zip(left_arc.tolist(), right_arc.tolist()):
        arcs_before.setdefault(right, []).append(left)
    word = lattice.segments.word[lattice.segment].tolist()
    pronunciation = lattice.segments.pronunciation[lattice.segment].tolist()
    numbers: dict[tuple[int, int, frozenset[int]], int] = {}
    word_of_arc = [0] * (lattice.num_arcs + 1)  # The extra entry is for the start's -1.
    for arc in word_arcs.tolist():
        history = frozenset([word_of_arc[left] for left in arcs_before[arc]])
        key = word[arc], pronunciation[arc], history
        word_of_arc[arc] = numbers.setdefault(key, len(numbers) + 1)
    return np.array(word_of_arc[:-1])


def _words_by_time(
    lattice: WordLattice, word_arcs: np.ndarray, left_arc: np.ndarray, right_arc: np.ndarray
) -> np.ndarray:
    """As :func:`_words_by_history`, but arcs share a number if they have the same rough segment."""
    segment = lattice.segment[word_arcs]
    start, end = lattice.segments.start_frame[segment], lattice.segments.end_frame[segment]
    order_at_one_time = np.where(end > start, 0, lattice.graph.source[word_arcs])
    word_of_arc = np.zeros(lattice.num_arcs, np.int64)
    word_of_arc[word_arcs] = 1 + distinct_rows(start, end, order_at_one_time, segment)[1]
    inner = (left_arc >= 0) & (right_arc >= 0)
    if (word_of_arc[left_arc[inner]] >= word_of_arc[right_arc[inner]]).any():
        word_of_arc[word_arcs] = 1 + np.arange(len(word_arcs))  # The times run backwards somewhere.
    return word_of_arc


def _word_graph(
    lattice: WordLattice, word_of_arc: np.ndarray, left_arc: np.ndarray, right_arc: np.ndarray
) -> tuple[WordGraph, Segments, np.ndarray]:
    """The graph, a segment for each of its kinds of word, and each link's pair in it."""
    numbers, example_arc = np.unique(word_of_arc, return_index=True)
    words = lattice.segments.take(lattice.segment[example_arc[numbers > 0]])
    left = np.append(word_of_arc, 0)[left_arc]
    right = np.append(word_of_arc, len(words) + 1)[right_arc]
    example_link, link_pair = distinct_rows(right, left)
    example_word, kind = distinct_rows(words.word, words.pronunciation)

    def with_edges(values: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], values, [0]]).astype(np.int64)

    rough_start = rough_end = np.empty(0, np.int64)
    if lattice.timed:
        rough_start, rough_end = with_edges(words.start_frame), with_edges(words.end_frame)
    pairs = left[example_link], right[example_link]
    no_word = np.zeros(len(words) + 2, bool)
    graph = WordGraph(with_edges(kind), *pairs, rough_start, rough_end, no_word, best_only=False)
    return graph, words.take(example_word), link_pair


def _timed_lattice(
    lattice: WordLattice, exits: _Exits, exit: np.ndarray, next_arc: np.ndarray, met: Boundaries
) -> WordLattice:
    """Build the result, from a row for each way that an exit meets the next word's arc."""
    if not (next_arc < 0).any():
        return replace(WordLattice.empty(lattice.id), has_lm=lattice.has_lm)
    arc, state = exits.arc[exit], exits.state[exit]
    is_first, has_pause = arc < 0, (met.left_end < met.right_start) & (arc >= 0)
    # A new state is an old one at a time; before a pause, also with the time that the pause ends.
    keys = np.tile(state, 2), np.tile(met.right_start, 2)
    pause_start = np.append(np.where(has_pause, met.left_end, -1), np.full(len(exit), -1))
    ended, resumed = 1 + distinct_rows(*keys, pause_start)[1].reshape(2, -1)
    segments = lattice.segments
    arcs = LatticeBuilder(["", *segments.vocabulary])

    pauses = np.flatnonzero(has_pause)[distinct_rows(ended[has_pause])[0]]
    arcs.add(ended[pauses], resumed[pauses], met.left_end[pauses], met.right_start[pauses])

    outs = distinct_rows(exit, ended)[0]
    first = outs[is_first[outs]]
    scores = (column[exit[first]] for column in (exits.am, exits.lm, exits.origin))
    arcs.add(0, ended[first], 0, met.right_start[first], 0, -1, *scores)

    # A word's arc goes from each of its starts to the end for which that start was found.
    outs, ins = outs[~is_first[outs]], distinct_rows(next_arc, resumed, met.right_end)[0]
    span = met.right_end.max() + 1
    i, j = join(arc[outs] * span + met.left_end[outs], next_arc[ins] * span + met.right_end[ins])
    out, into = outs[i], ins[j]
    segment = lattice.segment[arc[out]]
    times = met.right_start[into], met.left_end[out]
    labels = segments.word[segment] + 1, segments.pronunciation[segment]
    scores = (column[exit[out]] for column in (exits.am, exits.lm, exits.origin))
    arcs.add(resumed[into], ended[out], *times, *labels, *scores)

    final = int(resumed[next_arc < 0][0])
    weights = {"lm_scale": lattice.lm_scale, "word_penalty": lattice.word_penalty}
    return arcs.lattice(lattice.id, 0, final, lattice.has_lm, **weights)
