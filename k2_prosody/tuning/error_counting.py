"""Counting the errors of a lattice's paths, in words or in characters."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numba import njit

from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.ragged import Ragged
from k2_prosody.text.edit_distance import closest_path, edit_distance
from k2_prosody.text.words import characters, fold, is_filler

__all__ = ["ErrorCounter", "ErrorUnit"]

ErrorUnit = Literal["words", "characters"]


class ErrorCounter:
    """Compares paths through one lattice with its reference.

    Args:
        segments: The lattice's segments.
        reference: The true words. Letter case and fillers are ignored.
        unit: What is counted.

    Example:
        >>> segments = Segments.from_words(["a", "cat", "<sil>"], [0, 5, 9], [5, 9, 12])
        >>> counter = ErrorCounter(segments, ["a", "coat"], "characters")
        >>> counter.errors(np.array([0, 1, 2, 1]), ends=np.array([3, 4])).tolist()
        [1.0, 2.0]
    """

    def __init__(self, segments: Segments, reference: Sequence[str], unit: ErrorUnit) -> None:
        numbers: dict[str, int] = {}

        def numbered(word: str) -> list[int]:
            units = characters([word]) if unit == "characters" else [fold(word)]
            return [numbers.setdefault(each, len(numbers) + 1) for each in units]

        # A filler is the single number 0, which the edit distance passes over.
        rows = [[0] if is_filler(word) else numbered(word) or [0] for word in segments.vocabulary]
        flat = np.array([number for row in rows for number in row], np.int32)
        self._units = Ragged.from_lengths(np.array(list(map(len, rows))), flat).take(segments.word)
        spoken = (word for word in reference if not is_filler(word))
        self._reference = np.array([n for word in spoken for n in numbered(word)], np.int32)

    def errors(self, segment: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The edit distance of each of several paths.

        Args:
            segment: The paths' segments, back to back.
            ends: ``int[paths]``, where each path ends in ``segment``.

        Returns:
            ``float64[paths]``.
        """
        units = self._units.take(segment)
        return _distances(units.values, units.offsets[ends], self._reference)

    def closest_arcs(self, graph: Graph, segment: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The path with the fewest errors, and among those the highest score.

        Args:
            graph: Has at least one path.
            segment: ``int[arcs]``, each arc's segment.
            scores: ``float[arcs]``.

        Returns:
            The path's arcs, in order.
        """
        units = self._units.take(segment)
        chains, place = graph.subdivided(units.lengths)
        arc = np.repeat(np.arange(graph.num_arcs), units.lengths)[place]
        is_first = place == units.offsets[arc]
        # No path's sum of these reaches half an error.
        tie_break = -scores[arc] * is_first / (4 * np.abs(scores).sum() + 1)
        symbols = units.values[place]
        path = closest_path(chains.source, chains.target, symbols, tie_break, self._reference)[1]
        return arc[path[is_first[path]]]


@njit(cache=True)
def _distances(units: np.ndarray, ends: np.ndarray, reference: np.ndarray) -> np.ndarray:
    errors = np.empty(len(ends))
    for i, end in enumerate(ends):
        errors[i] = edit_distance(units[ends[i - 1] if i else 0 : end], reference)
    return errors
