"""A network's opinion of each segment: posteriors along its best state path."""

from __future__ import annotations

import numpy as np
from numba import njit

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.viterbi import Chains, Skips, align_spans
from k2_prosody.network.frame_network import PRIOR_SCALE

__all__ = ["STATE_COLUMNS", "state_scores"]

STATE_COLUMNS = ("posterior", "posterior_prior", "posterior_phones", "posterior_silence")

_SKIPS = Skips(log_prob=-3.0, max_step=STATES, always=True)


def state_scores(
    frame_scores: np.ndarray,
    log_priors: np.ndarray,
    frame_log_prior: np.ndarray,
    states: np.ndarray,
    alignment: Alignment,
) -> np.ndarray:
    """Find each segment's best path through its states, and add up the scores along it.

    Args:
        frame_scores: ``float32[T, states]``, each state's *margin* less ``PRIOR_SCALE`` times its
            log prior. A margin is a log posterior less the best of its frame.
        log_priors: ``float32[states]``.
        frame_log_prior: ``float32[T]``, the log prior of whatever each frame most likely holds.
            Every path shares it, and it makes a neutral score meaningful.
        states: ``int[phones, 3]``, for each phone of the alignment.
        alignment: The segments and their phones. The phones' own times are not used.

    Returns:
        ``float32[segments, 4]``, NaN for a word with no phones. The columns are: the sum of the
        margins; the sum of how much rarer the states are than ``frame_log_prior``; the sum over
        phones of their mean margin; and a pause's share of the first.
    """
    segments = alignment.segments
    offsets = STATES * alignment.phone_offsets.astype(np.int64)
    free = np.zeros(states.size)  # Staying in a state and leaving it cost nothing.
    chains = Chains(states.ravel().astype(np.uint32), free, free, offsets)
    each = np.arange(len(segments) + 1)
    end_frame = np.minimum(segments.end_frame, len(frame_scores))
    frames = np.minimum(segments.start_frame, end_frame), end_frame
    state_frames = align_spans(frame_scores, chains, each[:-1], each[1:], *frames, _SKIPS)[2]
    if len(state_frames) != len(states):
        raise ValueError("the log posteriors must be finite, and cover the aligned frames")
    paths = states, state_frames, alignment.phone_offsets
    scores = _sums_along_paths(frame_scores, log_priors, frame_log_prior, *paths, *frames)
    scores[alignment.is_unaligned] = np.nan
    return scores


@njit(cache=True)
def _sums_along_paths(
    frame_scores: np.ndarray,
    log_priors: np.ndarray,
    frame_log_prior: np.ndarray,
    states: np.ndarray,
    state_frames: np.ndarray,
    offsets: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
) -> np.ndarray:
    scores = np.zeros((len(start_frame), 4), np.float32)
    for segment in range(len(start_frame)):
        start, end = start_frame[segment], end_frame[segment]
        if offsets[segment] == offsets[segment + 1]:
            for t in range(start, end):
                scores[segment, 0] += frame_scores[t, 0] + PRIOR_SCALE * log_priors[0]
                scores[segment, 1] += frame_log_prior[t] - log_priors[0]
            scores[segment, 3] = scores[segment, 0]
        for phone in range(offsets[segment], offsets[segment + 1]):
            total = 0.0
            for place, state in enumerate(states[phone]):
                for t in range(start, start + state_frames[phone, place]):
                    total += frame_scores[t, state] + PRIOR_SCALE * log_priors[state]
                    scores[segment, 1] += frame_log_prior[t] - log_priors[state]
                start += state_frames[phone, place]
            scores[segment, 0] += total
            scores[segment, 2] += total / state_frames[phone].sum()
    return scores
