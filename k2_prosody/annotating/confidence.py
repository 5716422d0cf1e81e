"""How sure it is that each word of a text is the word that was said."""

import numpy as np
from scipy.special import expit

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.annotating.frame_models import FrameModel

__all__ = ["word_confidences", "word_evidence"]


def word_evidence(frame_model: FrameModel, scores: np.ndarray, alignment: Alignment) -> np.ndarray:
    """Measure how well each word fits its frames.

    A frame's *shortfall* is how far the score of the word's own state lies below the best state's.

    Args:
        frame_model: Whose aligner made ``alignment``.
        scores: ``float32[T, columns]``, which it was made from.
        alignment: One path of words and pauses.

    Returns:
        ``float64[words, 7]``: a constant 1; the log of one plus the mean shortfall over the word's
        frames, over its worst phone's, and over all the words'; the log of its number of phones,
        and of its frames a phone; and whether its pronunciation was guessed. A word that has no
        pronunciation gets a row of zeros, and so even odds.
    """
    segments, aligner = alignment.segments, frame_model.aligner
    words = np.flatnonzero(~segments.is_filler)
    evidence, best = np.zeros((len(words), 7)), scores.max(axis=1)
    has_phones, total = alignment.num_phones[words] > 0, 0.0
    for row, s in zip(np.flatnonzero(has_phones), words[has_phones]):
        word = segments.vocabulary[segments.word[s]]
        own = slice(alignment.phone_offsets[s], alignment.phone_offsets[s + 1])
        states = aligner.table.chain_of(alignment.phone[own])
        columns = np.repeat(states, alignment.state_frames[own].ravel())
        frames = segments.start_frame[s] + np.arange(len(columns))
        shortfall, lengths = best[frames] - scores[frames, columns], alignment.frames[own]
        by_phone = np.add.reduceat(shortfall, np.cumsum(lengths) - lengths) / lengths
        total += shortfall.sum()
        evidence[row, :3] = 1, np.log1p(shortfall.mean()), np.log1p(by_phone.max())
        evidence[row, 4:] = (
            np.log(len(lengths)),
            np.log(lengths.mean()),
            word not in aligner.lexicon,
        )
    evidence[has_phones, 3] = np.log1p(total / max(alignment.frames.sum(), 1))
    return evidence


def word_confidences(
    frame_model: FrameModel, scores: np.ndarray, alignment: Alignment
) -> np.ndarray:
    """``float64[words]``: the probability that each is right. See :func:`word_evidence`."""
    weights = frame_model.thresholds.confidence_weights
    return expit(word_evidence(frame_model, scores, alignment) @ weights)
