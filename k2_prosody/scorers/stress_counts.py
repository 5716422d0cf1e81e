"""How stressed each kind of syllable is in training speech."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.stress import STRESSED, Strategy
from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.text.words import fold

__all__ = ["StressCounts"]

_FORMAT = ("stress counts", 1)
# Stress is counted in the bins between these edges. The first holds syllables with no event.
_EDGES = np.array([0.0, 0.05, 0.1, 0.2, 0.35, STRESSED, 0.75])
_IS_STRESSED = np.append(False, _EDGES >= STRESSED)
_BINS = len(_EDGES) + 1
_LEXICAL_STRESSES, _PLACES = 4, 4
_SYLLABLES = 5  # A word's later syllables are counted with its fifth.


@dataclass(frozen=True, eq=False)
class StressCounts:
    """A syllable's *class* is its lexical stress, and whether it opens and closes its word."""

    by_vowel: np.ndarray
    """``[classes, phones, bins]``."""
    by_word: np.ndarray
    """``[words + 1, syllables, bins]``. The last row, for words not in training, is empty."""
    words: WordIndex

    @classmethod
    def of(cls, spoken: Iterable[tuple[Alignment, np.ndarray]], num_phones: int) -> StressCounts:
        """Count transcripts' alignments, each with the stress of its syllables."""
        by_vowel = np.zeros((_LEXICAL_STRESSES * _PLACES, num_phones, _BINS))
        by_word: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((_SYLLABLES, _BINS)))
        for alignment, stress in spoken:
            kind, vowel, word, place = _contexts(alignment)
            bins = np.searchsorted(_EDGES, stress)
            np.add.at(by_vowel, (kind, vowel, bins), 1)
            for number, cell in zip(word, zip(place, bins)):
                by_word[fold(alignment.segments.vocabulary[number])][cell] += 1
        rows = np.array([*by_word.values(), np.zeros((_SYLLABLES, _BINS))], np.int32)
        return cls(by_vowel, rows, WordIndex(by_word))

    def save(self, path: Path) -> None:
        """Write the counts to one ``.npz`` file."""
        arrays = {"by_vowel": self.by_vowel, "by_word": self.by_word}
        save_arrays(path, *_FORMAT, {"words": self.words.words}, arrays)

    @classmethod
    def load(cls, path: Path) -> StressCounts:
        """Read what :meth:`save` wrote."""
        meta, arrays = load_arrays(path, *_FORMAT)
        return cls(**arrays, words=WordIndex(meta["words"]))

    def log_ratios(
        self, alignment: Alignment, stress: np.ndarray, strategy: Strategy, prior_count: float
    ) -> np.ndarray:
        """ln P(stress | syllable) / P(stress), for each syllable of ``alignment``.

        A word's counts are smoothed towards its vowel's, and those towards its class's. The
        constant strategy tells only stressed from unstressed.
        """
        kind, vowel, word, place = _contexts(alignment)
        row = self.words.of_words(alignment.segments.vocabulary)[word]
        group = np.arange(_BINS) if strategy == "proportional" else _IS_STRESSED
        observed_bins = group[np.searchsorted(_EDGES, stress), None] == group

        def smoothed(counts: np.ndarray, broader: np.ndarray) -> np.ndarray:
            matching = (counts * observed_bins).sum(axis=-1)
            return (matching + prior_count * broader) / (counts.sum(axis=-1) + prior_count)

        by_class = self.by_vowel.sum(axis=1)
        overall = smoothed(by_class.sum(axis=0), observed_bins.mean(axis=-1))
        of_vowel = smoothed(self.by_vowel[kind, vowel], smoothed(by_class[kind], overall))
        return np.log(smoothed(self.by_word[row, place], of_vowel) / overall)


def _contexts(alignment: Alignment) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each syllable's class, vowel (0 if it has none), word and place in the word."""
    syllables = alignment.syllables
    opens = syllables.first_phone == alignment.phone_offsets[syllables.segment]
    closes = syllables.end_phone == alignment.phone_offsets[syllables.segment + 1]
    kind = (syllables.stress.astype(np.int64) + 1) * _PLACES + 2 * opens + closes
    vowel = (alignment.phone * alignment.is_nucleus)[syllables.nucleus]
    place = np.minimum(alignment.syllable[syllables.first_phone], _SYLLABLES - 1)
    return kind, vowel, alignment.segments.word[syllables.segment], place
