"""Where each word of a lattice or a transcript would put its accent command."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.accents import high_morae
from k2_prosody.intonation.japanese import word_accent_type
from k2_prosody.text.languages import language_code
from k2_prosody.text.words import fold

__all__ = ["SHAPES", "WordAccents", "word_accents"]

_MAX_SYLLABLES = 4
SHAPES = _MAX_SYLLABLES * (_MAX_SYLLABLES + 1)


@dataclass(frozen=True, eq=False)
class WordAccents:
    """One entry for each of ``W`` aligned words."""

    segment: np.ndarray
    accent_s: np.ndarray
    """``[W, 2]``: the vowel onsets of the first high syllable and of the first low one after it,
    or the word's end. For a word with no accent of its own, where one would go."""
    accented: np.ndarray
    """``bool[W]``."""
    shape: np.ndarray
    """Below ``SHAPES``: the number of syllables, and the one after which pitch falls."""


def word_accents(alignment: Alignment, language: str, types: Mapping[str, int]) -> WordAccents:
    """Find where each aligned word would put its accent command.

    In Japanese that follows from the accent type. Elsewhere the syllable with primary stress is
    high. Where the lexicon marks no stress, that is the last syllable in French, and the first in
    other languages.

    ``types`` gives Japanese accent types by word, and other Japanese words are analysed.
    """
    syllables, segments = alignment.syllables, alignment.segments
    segment, first, count = np.unique(syllables.segment, return_index=True, return_counts=True)
    language = language_code(language)
    if language == "ja":
        known = np.full(len(segments.vocabulary), -1)
        for index in np.unique(segments.word[segment]):
            word = segments.vocabulary[index]
            found = types[fold(word)] if fold(word) in types else word_accent_type(word)
            known[index] = -1 if found is None else found
        accent_type = known[segments.word[segment]]
        accented = accent_type >= 0
        rise, fall = high_morae(np.maximum(accent_type, 0), count)
    else:
        primary = np.full(len(segments), -1)
        stressed = np.flatnonzero(syllables.stress == 1)[::-1]
        primary[syllables.segment[stressed]] = stressed
        marked = primary[segment] >= 0
        rise = np.where(marked, primary[segment] - first, (count - 1) * (language == "fr"))
        accented, fall = marked | (syllables.stress[first] < 0), rise + 1

    vowel = alignment.start_frame[syllables.nucleus]
    after = vowel[first + np.minimum(fall, count - 1)]
    frames = [vowel[first + rise], np.where(fall < count, after, segments.end_frame[segment])]
    shape = np.minimum(count, _MAX_SYLLABLES) - 1
    shape += _MAX_SYLLABLES * np.minimum(fall, _MAX_SYLLABLES) * accented
    return WordAccents(segment, np.stack(frames, axis=1) * FRAME_SHIFT_S, accented, shape)
