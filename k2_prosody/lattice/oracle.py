"""The errors of a lattice's paths, in words or in characters, and the path with the fewest."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Literal

import numpy as np
from numba import njit

from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.segments import Segments, number_words
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.ragged import Ragged
from k2_prosody.text.edit_distance import closest_path, edit_distance
from k2_prosody.text.words import characters, fold, is_filler

__all__ = ["ErrorCounter", "ErrorUnit", "edit_distances", "oracle"]

ErrorUnit = Literal["words", "characters"]


class ErrorCounter:
    """Compares paths through one lattice with its reference.

    Letter case and fillers are ignored.

    Example:
        >>> segments = Segments.from_words(["a", "cat", "<sil>"], [0, 5, 9], [5, 9, 12])
        >>> counter = ErrorCounter(segments, ["a", "coat"], "characters")
        >>> counter.errors(np.array([0, 1, 2, 1]), ends=np.array([3, 4])).tolist()
        [1.0, 2.0]
    """

    def __init__(self, segments: Segments, reference: Sequence[str], unit: ErrorUnit) -> None:
        def units_of(word: str) -> list[str]:
            if is_filler(word):
                return []
            return characters([word]) if unit == "characters" else [fold(word)]

        # A filler is the one empty unit. That gets the number 0, which edit distances pass over.
        rows = [units_of(word) or [""] for word in segments.vocabulary]
        lengths = np.array([len(row) for row in rows], np.int64)
        numbers = number_words(chain([""], *rows, *map(units_of, reference)))[1][1:]
        known, self._reference = np.split(numbers, [lengths.sum()])
        self._units = Ragged.from_lengths(lengths, known).take(segments.word)

    def errors(self, segment: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """``float64[paths]``: edit distances for paths that lie back to back in ``segment``."""
        units = self._units.take(segment)
        return edit_distances(units.values, units.offsets[ends], self._reference)

    def errors_of(self, paths: Iterable[np.ndarray]) -> np.ndarray:
        """As :meth:`errors`, for one or more paths that are each an array of segments."""
        paths = list(paths)
        return self.errors(np.concatenate(paths), np.cumsum([len(path) for path in paths]))

    def closest_arcs(self, graph: Graph, segment: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The arcs of the path with the fewest errors, and among those the highest score.

        ``segment`` and ``scores`` have an entry for each arc of ``graph``.
        """
        if not graph.num_arcs:
            return np.empty(0, np.int32)
        units = self._units.take(segment)
        chains, place = graph.subdivided(units.lengths)
        arc = np.repeat(np.arange(graph.num_arcs, dtype=np.int32), units.lengths)[place]
        is_first = place == units.offsets[arc]
        # No path's sum of these reaches half an error.
        tie_break = -scores[arc] * is_first / (4 * np.abs(scores).sum() + 1)
        symbols = units.values[place]
        path = closest_path(chains.source, chains.target, symbols, tie_break, self._reference)[1]
        return arc[path[is_first[path]]]


def oracle(
    lattice: WordLattice, reference: Sequence[str], scores: np.ndarray | None = None
) -> tuple[int, np.ndarray]:
    """The path that is nearest to the true words: its edit distance, and its ``int32`` arcs.

    Ties go to the higher sum of ``scores``, which are by default the first pass's.
    """
    counter = ErrorCounter(lattice.segments, reference, "words")
    scores = lattice.scores() if scores is None else scores
    arcs = counter.closest_arcs(lattice.graph, lattice.segment, scores)
    return int(counter.errors_of([lattice.segment[arcs]])[0]), arcs


@njit(cache=True)
def edit_distances(units: np.ndarray, ends: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """``float64[strings]``, for strings of word numbers that lie back to back in ``units``."""
    errors = np.empty(len(ends))
    for i, end in enumerate(ends):
        errors[i] = edit_distance(units[ends[i - 1] if i else 0 : end], reference)
    return errors
