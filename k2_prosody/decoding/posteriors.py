"""Word posteriors over time: consensus scores for decoding, and the evidence for confidences."""

import numpy as np
from scipy.special import logit

from k2_prosody.decoding.search_graph import SearchGraph

__all__ = ["WordPosteriors", "decision_scores"]

_SCORE_SHARE = 0.02  # of a path's own score, which settles times, pauses and boundaries
_RULED_OUT = -1e20
_RIVALS = 16  # A list's hypotheses are compared with this many, so that time grows linearly.


class WordPosteriors:
    """P(word, frame), summed over all the paths of a non-empty search graph.

    Args:
        search: The graph.
        scores: ``float64[arcs]``, whose exponentials are in proportion to probabilities.
    """

    def __init__(self, search: SearchGraph, scores: np.ndarray) -> None:
        self._segment = search.segment
        self._segments = segments = search.lattice.segments
        self._word = segments.spelling
        self._end = np.maximum(segments.end_frame, segments.start_frame + (self._word > 0))
        arcs = np.exp(search.graph.arc_log_posteriors(scores))
        self._posterior = np.bincount(self._segment, arcs, len(segments))
        self._share = self._word_share()

    def _word_share(self) -> np.ndarray:
        """For each segment, the mean over its frames of its word's posterior.

        Each word has its own stretch of one time axis, on which its posterior is a step function.
        """
        offset = self._word.astype(np.int64) * (int(self._end.max()) + 1)
        times = np.concatenate([offset + self._segments.start_frame, offset + self._end])
        order = np.argsort(times)
        level = np.cumsum(np.append(self._posterior, -self._posterior)[order])
        area = np.empty(len(times))
        area[order] = np.append(0.0, np.cumsum(level[:-1] * np.diff(times[order])))
        start, end = area.reshape(2, -1)
        return (end - start) / np.maximum(self._end - self._segments.start_frame, 1)

    def word_gains(self, word_cost: float) -> np.ndarray:
        """``float64[arcs]``: how likely each arc's word is to be right, less ``word_cost``."""
        return np.where(self._word > 0, self._share - word_cost, 0.0)[self._segment]

    def evidence(self, segment: np.ndarray) -> np.ndarray:
        """``[words, 7]`` inputs of the confidence model, for a path's words in order.

        The first is the logit of the word's posterior at its middle frame.
        """
        start, end = self._segments.start_frame, self._end
        posterior, rivals = np.empty(len(segment)), np.empty(len(segment))
        middles = (start[segment] + end[segment] - 1) // 2
        # Segments are in order of their starts, so those that cover a frame lie close together.
        firsts = np.searchsorted(np.maximum.accumulate(end), middles, "right")
        lasts = np.searchsorted(start, middles, "right")
        for i, near in enumerate(map(slice, firsts, lasts)):
            covers = end[near] > middles[i]
            words = self._word[near][covers]
            posterior[i] = self._posterior[near][covers][words == self._word[segment[i]]].sum()
            rivals[i] = len(set(words.tolist()))
        own = logit(np.clip(posterior, 1e-3, 1 - 1e-3))
        beside = np.convolve(np.pad(posterior, 1, constant_values=1), [1, 0, 1])[2:-2]
        frames = np.log(end[segment] - start[segment])
        share = self._share[segment]
        return np.column_stack([own, posterior, share, beside, np.log(rivals), frames, 0 * own + 1])


def decision_scores(
    search: SearchGraph, scores: np.ndarray, word_cost: float | None, keeps_choice: bool = False
) -> np.ndarray:
    """The arc scores whose best path a system decodes.

    In a lattice, a word gains its posterior over the frames that it covers, less ``word_cost``.
    In an N-best list, a hypothesis pays its mean edit distance from the likeliest ones, which
    needs no times and so no audio.

    Args:
        search: A search graph with at least one path.
        scores: ``float64[arcs]``, the weighted sum of its columns.
        word_cost: ``None`` for the best path itself, and any number for consensus.
        keeps_choice: Take the recogniser's own choice, unless it could not be aligned.

    Returns:
        ``float64[arcs]``.
    """
    if search.hypotheses is None:
        if word_cost is None:
            return scores
        return WordPosteriors(search, scores).word_gains(word_cost) + _SCORE_SHARE * scores
    hypothesis = search.lattice.origin[search.arc]
    if keeps_choice and search.own_choice is not None and search.own_choice in hypothesis:
        return np.where(np.isin(hypothesis, [-1, search.own_choice]), scores, _RULED_OUT)
    if word_cost is None:
        return scores
    own = np.flatnonzero(hypothesis >= 0)
    arc_posteriors = np.exp(search.graph.arc_log_posteriors(scores))
    posterior = np.bincount(hypothesis[own], arc_posteriors[own], len(search.hypotheses))
    rivals = np.argsort(-posterior)[:_RIVALS]
    expected = sum(posterior[rival] * search.hypotheses.distances_to(rival) for rival in rivals)
    return _SCORE_SHARE * scores - np.append(expected, 0.0)[hypothesis]
