"""How well the network's CTC output spells each word between its own frames."""

import numpy as np
from numba import njit

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.functionals import span_sums
from k2_prosody.network.frame_network import STRIDE

__all__ = ["ctc_scores"]

_WORST_PER_PHONE = 10.0  # bounds what one word can cost, in natural logs


def ctc_scores(phone_logits: np.ndarray, alignment: Alignment) -> np.ndarray:
    """Sum the probabilities of all the ways in which a segment's steps spell its phones.

    Args:
        phone_logits: ``float32[steps, phones]``, where phone 0 is the blank.
        alignment: The segments and their phones. A pause spells nothing.

    Returns:
        ``float32[segments]``: the log of that sum, less that of the best symbol at each step. It
        is NaN for a word with no phones. A word's score is bounded below by its number of
        phones, and a pause's is not, so it never pays to leave out a word that was spoken.
    """
    margins = phone_logits - phone_logits.max(axis=1, keepdims=True)
    segments = alignment.segments
    start, end = (
        np.minimum((frame + STRIDE // 2) // STRIDE, len(margins))
        for frame in (segments.start_frame, segments.end_frame)
    )
    odds = np.exp(np.maximum(margins, -50), dtype=np.float64)
    scores = _forward(odds, alignment.phone, alignment.phone_offsets, start, end)
    bounded = np.maximum(scores, -_WORST_PER_PHONE * (alignment.num_phones + 1))
    scores = np.where(segments.is_filler, span_sums(margins[:, 0], start, end), bounded)
    return np.where(alignment.is_unaligned, np.nan, scores).astype(np.float32)


@njit(cache=True)
def _forward(
    odds: np.ndarray, phone: np.ndarray, offsets: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """CTC's forward recursion. A word is short, and one that underflows is past the bound."""
    scores = np.zeros(len(start))
    # After so many phones, a path is either still in the last of them or in the blank after it.
    in_phone, in_blank = np.empty(len(phone) + 1), np.empty(len(phone) + 1)
    for segment in range(len(start)):
        word = phone[offsets[segment] : offsets[segment + 1]]
        size = len(word)
        if not size:
            continue
        in_phone[: size + 1], in_blank[: size + 1], in_blank[0] = 0.0, 0.0, 1.0
        for step in range(start[segment], end[segment]):
            for n in range(size, 0, -1):
                arriving = in_phone[n] + in_blank[n - 1]
                if n > 1 and word[n - 1] != word[n - 2]:
                    arriving += in_phone[n - 1]
                in_blank[n] = (in_blank[n] + in_phone[n]) * odds[step, 0]
                in_phone[n] = arriving * odds[step, word[n - 1]]
            in_blank[0] *= odds[step, 0]
        scores[segment] = np.log(in_phone[size] + in_blank[size] + 1e-300)
    return scores
