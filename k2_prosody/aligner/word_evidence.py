"""What tells a right word from a wrong one, when there are no rival texts to compare it with."""

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.functionals import span_sums
from k2_prosody.lattice.segments import Segments
from k2_prosody.text.ngram import NGram, step

__all__ = ["context_evidence", "fit_evidence", "is_soundless", "over_silence"]

_LEAST_LOG_PROB, _USUAL = -16.0, -7.0
_CLEAREST_FRAMES = 20
_UNDER_CLEAREST, _UNDER_SOFTEST = 5.0, 2.0  # times the margin
_LOG_SCALE = 5.0  # brings log probabilities to the size of the other columns


def over_silence(scores: np.ndarray, aligner: Aligner) -> np.ndarray:
    """``float32[T]``: how far each frame's best state of speech lies above silence's best."""
    first = aligner.table.first_speech
    return scores[:, first:].max(axis=1) - scores[:, :first].max(axis=1)


def is_soundless(
    segments: Segments, lead: np.ndarray, margin: float | None, surely: bool = False
) -> np.ndarray:
    """``bool[segments]``: the words whose mean :func:`over_silence` is under any ``margin``.

    Heavy noise lowers every word's. So where there is speech, a word must also lie far under the
    clearest of it. To be ``surely`` soundless it must lie further under, as soft speech does not.
    """
    if margin is None or not len(lead):
        return np.zeros(len(segments), bool)
    limit = margin
    if (clearest := np.sort(lead)[-_CLEAREST_FRAMES:][0]) > margin:
        limit = min(margin, clearest - _UNDER_CLEAREST * margin)
    limit -= surely * _UNDER_SOFTEST * margin
    total = span_sums(lead, segments.start_frame, segments.end_frame)
    return (total < limit * segments.frames) & ~segments.is_filler


def fit_evidence(
    alignment: Alignment, aligner: Aligner, scores: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """Measure how well each word of a path fits its frames.

    A frame's *shortfall* is how far the score of the word's own state lies below the ``best`` one.

    Returns:
        ``float64[words, 7]``: a constant 1; the log of one plus the mean shortfall over the
        word's frames, over its worst phone's, and over all the words'; the log of its number
        of phones, and of its frames a phone; and whether its pronunciation was guessed. A
        word that has no pronunciation gets a row of zeros, and so even odds.
    """
    segments, lengths = alignment.segments, alignment.frames
    words = np.flatnonzero((alignment.num_phones > 0) & ~segments.is_filler)
    evidence, first = np.zeros((len(segments), 7)), alignment.phone_offsets[words]
    if len(words):
        states = np.concatenate(
            [*map(aligner.table.chain_of, np.split(alignment.phone, first[1:]))]
        )
        before = np.cumsum(lengths) - lengths
        frames = np.arange(lengths.sum()) + np.repeat(alignment.start_frame - before, lengths)
        shortfall = best[frames] - scores[frames, np.repeat(states, alignment.state_frames.ravel())]
        of_phone = np.add.reduceat(shortfall.astype(float), before)
        of_word, word_frames = np.add.reduceat(of_phone, first), np.add.reduceat(lengths, first)
        phones = alignment.num_phones[words]
        evidence[words] = np.column_stack(
            [
                np.ones(len(words)),
                np.log1p(of_word / word_frames),
                np.log1p(np.maximum.reduceat(of_phone / lengths, first)),
                np.full(len(words), np.log1p(shortfall.mean())),
                np.log(phones),
                np.log(word_frames / phones),
                [word not in aligner.lexicon for word in segments.words(words)],
            ]
        )
    return evidence[~segments.is_filler]


def context_evidence(path: Segments, is_speech: np.ndarray, ngram: NGram | None) -> np.ndarray:
    """Measure how well each word of a path fits what lies beside it.

    Returns:
        ``float64[words, 3]``: the log of one plus the frames of speech in the pauses on either
        side; how much commoner the word is than a usual one; and how much likelier it and the next
        word are in their contexts than out of them. The last two are 0 with no ``ngram``.
    """
    is_word = ~path.is_filler
    unclaimed = np.pad(span_sums(is_speech, path.start_frame, path.end_frame) * ~is_word, 1)
    evidence = np.zeros((is_word.sum(), 3))
    evidence[:, 0] = np.log1p(unclaimed[:-2] + unclaimed[2:])[is_word]
    if ngram:
        state, rows = ngram.start_state, []
        for word in [*ngram.word_ids(path.vocabulary)[path.word[is_word]].tolist(), ngram.end_id]:
            log_prob, state = step(ngram.tables, state, word)
            rows.append((log_prob, step(ngram.tables, 0, word)[0]))
        in_context, alone = np.maximum(rows, _LEAST_LOG_PROB).T / _LOG_SCALE
        gain = in_context - alone
        evidence[:, 1:] = np.column_stack([alone[:-1] - _USUAL / _LOG_SCALE, gain[:-1] + gain[1:]])
    return evidence
