"""Collect arcs in batches, and sort them into a word lattice."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.lattice.segments import Segments, number_words
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.text.words import SILENCE

__all__ = ["EPSILON", "LatticeBuilder"]

EPSILON = "<eps>"


class LatticeBuilder:
    """Takes arcs in any order, with any numbers for their states.

    Args:
        words: The word that each label stands for; entries may repeat. The first is not used,
            since label 0 is no word: a silence if it takes time, and otherwise an epsilon.

    >>> builder = LatticeBuilder(["", "yes", "no"])
    >>> builder.add(0, 1, start_frame=0, end_frame=20)
    >>> builder.add(1, 2, start_frame=20, end_frame=50, word=[1, 2], am=[-7.0, -5.0])
    >>> lattice = builder.lattice("utt", start=0, end=2)
    >>> lattice.words(lattice.best_path())
    ['no']
    """

    def __init__(self, words: Sequence[str]) -> None:
        self.words = words
        self._batches: list[list[np.ndarray]] = []

    def add(
        self,
        source: ArrayLike,
        target: ArrayLike,
        start_frame: ArrayLike,
        end_frame: ArrayLike,
        word: ArrayLike = 0,
        pronunciation: ArrayLike = -1,
        am: ArrayLike = 0.0,
        lm: ArrayLike = 0.0,
        origin: ArrayLike = -1,
    ) -> None:
        """Append arcs. Each argument is a vector with an entry for each arc, or one for them all.

        ``word`` indexes ``words``. The others are as in ``Segments`` and ``WordLattice``.
        """
        columns = (source, target, start_frame, end_frame, word, pronunciation, am, lm, origin)
        self._batches.append(list(np.broadcast_arrays(*map(np.atleast_1d, columns))))

    def lattice(
        self, id: str, start: int, end: int, has_lm: bool = True, **settings: Any
    ) -> WordLattice:
        """Sort the arcs into a lattice, as ``WordLattice.from_arcs`` does.

        Without ``has_lm``, the arcs' ``lm`` scores are dropped.
        """
        source, target, start_frame, end_frame, label, pronunciation, am, lm, origin = (
            np.concatenate(column) for column in zip(*self._batches)
        )
        vocabulary, numbers = number_words([EPSILON, SILENCE, EPSILON, *self.words[1:]])
        epsilon, silence, word = numbers[0], numbers[1], numbers[2:][label]
        word[(word == epsilon) & (end_frame > start_frame)] = silence
        segments = Segments(vocabulary, word, pronunciation, start_frame, end_frame)
        segments.pronunciation[segments.is_filler] = -1
        lattice = WordLattice.from_arcs(
            id, source, target, segments, am, lm if has_lm else None, start, end, **settings
        )
        return replace(lattice, origin=origin[lattice.origin].astype(np.int32))
