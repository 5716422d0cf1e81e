"""Consensus decoding: choosing the path that is expected to have the fewest word errors."""

import numpy as np

from k2_prosody.decoding.posteriors import WordPosteriors
from k2_prosody.decoding.search_graph import SearchGraph

__all__ = ["decision_scores"]

_SCORE_SHARE = 0.02  # of a path's own score, which settles times, pauses and boundaries
_RIVALS = 16  # A list's hypotheses are compared with this many, so that time grows linearly.


def decision_scores(search: SearchGraph, scores: np.ndarray, word_cost: float | None) -> np.ndarray:
    """The arc scores whose best path a system decodes.

    In a lattice, a word gains its posterior over the frames that it covers, less ``word_cost``.
    In an N-best list, a hypothesis pays its mean edit distance from the likeliest ones, which
    needs no times and so no audio.

    Args:
        search: A search graph with at least one path.
        scores: ``float64[arcs]``, the weighted sum of its columns.
        word_cost: ``None`` for the best path itself, and any number for consensus.

    Returns:
        ``float64[arcs]``.
    """
    if word_cost is None:
        return scores
    if search.hypotheses is None:
        return WordPosteriors(search, scores).word_gains(word_cost) + _SCORE_SHARE * scores
    hypothesis = search.lattice.origin[search.arc]
    own = np.flatnonzero(hypothesis >= 0)
    arc_posteriors = np.exp(search.graph.arc_log_posteriors(scores))
    posterior = np.bincount(hypothesis[own], arc_posteriors[own], len(search.hypotheses))
    rivals = np.argsort(-posterior)[:_RIVALS]
    expected = sum(posterior[rival] * search.hypotheses.distances_to(rival) for rival in rivals)
    return _SCORE_SHARE * scores - np.append(expected, 0.0)[hypothesis]
