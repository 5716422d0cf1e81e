"""Letting the audio tell whether a speaker's name or a note in a text was read out."""

from collections.abc import Sequence

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.word_evidence import over_silence
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.functionals import span_sums
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.asides import possible_asides, without_asides
from k2_prosody.text.normalise import Token, words_of

__all__ = ["heard_asides"]

_CONTEXT_WORDS = 2
_DOUBT = 5.0  # What an aside must gain by being spoken, times the cost of an unusual reading.


def heard_asides(tokens: Sequence[Token], aligner: Aligner, scores: np.ndarray) -> list[Token]:
    """Take the words from each of a text's ``possible_asides``, unless the audio needs them.

    The text is aligned without any of them. Each is then tried between the words beside it.
    """
    places, read = list(possible_asides(tokens)), without_asides(tokens)
    if not places or (path := _aligned(aligner, scores, words_of(read), aligner.costs)) is None:
        return list(tokens)
    timed, first_word = path.take(~path.is_filler), np.cumsum([0, *(len(t.words) for t in read)])
    words, doubt = words_of(read), _DOUBT * aligner.costs.other_reading
    for choices in places:
        own, word = slice(choices[0].start, choices[0].stop), first_word[choices[0].start]
        low, high = max(word - _CONTEXT_WORDS, 0), min(word + _CONTEXT_WORDS, len(words))
        start = timed.end_frame[low - 1] if low else 0
        end = timed.start_frame[high] if high < len(words) else len(scores)
        kept = [*(each.start for each in choices), own.stop]
        trials = [[*tokens[own.start : first], *read[first : own.stop]] for first in kept]
        merits = [
            _merit(aligner, scores[start:end], [*words[low:word], *said, *words[word:high]])
            - doubt * bool(said)
            for said in map(words_of, trials)
        ]
        read[own] = trials[int(np.argmax(merits))]
    return read


def _aligned(
    aligner: Aligner, scores: np.ndarray, words: Sequence[str], costs: SearchCosts
) -> Segments | None:
    try:
        return aligner.align_words(scores, words, costs)
    except ProsodyError:
        return None


def _merit(aligner: Aligner, scores: np.ndarray, words: Sequence[str]) -> float:
    """The score of all the words, and of silence or unknown speech wherever they leave a pause."""
    costs = aligner.costs.in_full()
    if (path := _aligned(aligner, scores, words, costs)) is None:
        return -np.inf
    silence = scores[:, : aligner.table.first_speech].max(axis=1)
    pause = silence + np.maximum(over_silence(scores, aligner) - costs.garbage_frame, 0)
    own = aligner.align_segments(scores, path).score
    is_open = path.is_filler | np.isnan(own)
    return np.where(is_open, span_sums(pause, path.start_frame, path.end_frame), own).sum()
