"""The traceback of the search for word times: where each word meets those before it."""

import numpy as np
from numba import njit

from k2_prosody.aligner.search_steps import (
    Acoustics,
    Ends,
    WordGraph,
    Words,
    after_pause,
    after_word,
    earliest_start,
    still_unspoken,
)

__all__ = ["trace_back"]

_TRACE_FRAMES = 96  # How far a traceback looks at first.
_AT_ITS_BEST, _UNSPOKEN = 1, 2  # How the traceback wants a word to end at some frame.


@njit(cache=True, nogil=True)
def trace_back(acoustics: Acoustics, graph: WordGraph, words: Words, ends: Ends) -> list[int]:
    """Rows of the fields of :class:`Boundaries`, one after another."""
    last = len(graph.kind) - 1
    rows = [0 for _ in range(0)]
    if ends.high[last] < 0 or not ends.score[ends.row[last] + ends.high[last]] > -np.inf:
        return rows
    wanted = np.zeros(ends.row[last] + ends.high[last] + 1, np.int8)
    wanted[ends.row[last] + ends.high[last]] = _AT_ITS_BEST
    for word in range(last, 0, -1):
        first_pair = words.first_pair[word]
        before = graph.left[first_pair : words.first_pair[word + 1]]
        for end in range(ends.low[word], ends.high[word] + 1):
            place = ends.row[word] + end
            if not wanted[place]:
                continue
            may_speak = wanted[place] == _AT_ITS_BEST
            score = ends.score[place] if may_speak else ends.unspoken[place]
            going_on, followed = -np.inf, 0
            if len(ends.unspoken):
                going_on, followed = still_unspoken(graph, words, ends, word, before, end)
            if len(ends.unspoken) and going_on >= score:
                met, how = np.full((len(before), 2), -1), _UNSPOKEN
                met[followed] = end
            else:
                met = _meetings(acoustics, graph, words, ends, word, end, may_speak, score)
                how = _AT_ITS_BEST
            for n in range(len(before)):
                if met[n, 0] >= 0:
                    wanted[ends.row[before[n]] + met[n, 0]] = how
                    for value in (first_pair + n, met[n, 0], met[n, 1], end):
                        rows.append(value)
    return rows


@njit(cache=True, nogil=True)
def _meetings(
    acoustics: Acoustics,
    graph: WordGraph,
    words: Words,
    ends: Ends,
    word: int,
    end: int,
    may_speak: bool,
    best_score: float,
) -> np.ndarray:
    """``[pairs, 2]``: each earlier word's best end and ``word``'s start after it, or -1.

    The search looks ever further back from ``end``. It stops once every earlier word has been met,
    well inside the frames searched, and the forward sweep's ``best_score`` has been found again.
    From the end of the audio it looks all the way, as a cut-off hypothesis may end anywhere.
    """
    before, earliest = graph.left[words.first_pair[word] : words.first_pair[word + 1]], end
    for other in before:
        if ends.high[other] >= 0:
            earliest = min(earliest, ends.low[other])
    opens = min(earliest_start(graph, word), ends.low[word])
    met, backwards = np.full((len(before), 2), -1), np.int64(-1)
    reach = _TRACE_FRAMES if word < len(graph.kind) - 1 else end
    while True:
        reach = min(reach, end - earliest)
        starting = after_word(acoustics, words, word, end, backwards, _only_first(reach))
        for f in range(end - opens + 1 if may_speak else 1, reach + 1):
            starting[f] = -np.inf
        arriving = after_pause(acoustics, end, backwards, starting)
        best, leader, is_settled = -np.inf, 0, True
        for n, other in enumerate(before):
            top = -np.inf
            for t in range(max(ends.low[other], end - reach), min(ends.high[other], end) + 1):
                score = ends.score[ends.row[other] + t] + arriving[end - t]
                if score > top:
                    top, met[n, 0] = score, t
            if top > best:
                best, leader = top, n
            if ends.high[other] >= 0 and met[n, 0] < end - reach + reach // 4:
                is_settled = False
        is_settled &= best >= best_score - 1e-5
        if is_settled or reach == end - earliest:
            break
        reach *= 4
    for n in range(len(before)):
        if graph.best_only and n != leader:
            met[n, 0] = -1
        left_end = met[n, 1] = met[n, 0]
        if left_end >= 0 and arriving[end - left_end] > starting[end - left_end]:
            paused = after_pause(acoustics, left_end, np.int64(1), _only_first(end - left_end))
            top = -np.inf
            for t in range(left_end, end + 1):
                if paused[t - left_end] + starting[end - t] > top:
                    top, met[n, 1] = paused[t - left_end] + starting[end - t], t
    return met


@njit(cache=True, nogil=True)
def _only_first(frames: int) -> np.ndarray:
    """Scores for entering a run of ``frames`` at its first edge and at no other."""
    entering = np.full(frames + 1, -np.inf)
    entering[0] = 0.0
    return entering
