"""The forward sweep of the search for word times: the best score of each word at each end."""

import numpy as np
from numba import njit

from k2_prosody.aligner.search_steps import (
    REACH_FRAMES,
    Acoustics,
    Ends,
    WordGraph,
    Words,
    after_pause,
    after_word,
    earliest_start,
    still_unspoken,
)

__all__ = ["frames_needed_after", "is_one_text", "sweep"]

_NEAR_FRAMES = 200  # of speech, within which a word of a rival text is sought first
_WIDENING_FRAMES = 200  # A word that fits badly makes the band reach this much further.
_MAX_WIDENING_FRAMES = 60_000
_REDONE_WORDS = 10  # Before a jump, beside those that fitted badly.


@njit(cache=True, nogil=True)
def sweep(
    acoustics: Acoustics,
    graph: WordGraph,
    words: Words,
    fewest_after: np.ndarray,
    most_after: np.ndarray,
    background: np.ndarray,
    speech_before: np.ndarray,
    reach: int,
    beam: float,
    ends: Ends,
) -> bool:
    """Fill ``ends``, and return whether it had room.

    A word ends within ``reach`` frames of speech of the likeliest end of the word before it.

    Ends at different times are compared by their gain over ``background``. When a transcript is
    found again after long untranscribed speech, the words that were lost meanwhile are done again,
    with windows that reach that far.

    With a finite ``beam``, a window opens at the first end of the word before that lies within the
    beam. It closes soon after the likeliest, unless the word fits badly there.
    """
    count, frames = len(graph.kind), len(acoustics.scores)
    ends.score[0], stored = 0.0, 1
    likeliest_end, best_gain, widening = np.full(count, 0), np.full(count, 0.0), np.full(count, 0)
    is_transcript = is_one_text(graph) and not len(graph.rough_end)
    least_high, stored_before, word = np.full(count, 0), np.full(count, 0), 0
    first_good_end, own_gain = np.full(count, 0), np.full(count, 0.0)
    looks_near = np.full(count, beam < np.inf)
    while word < count - 1:
        word += 1
        stored_before[word] = stored
        before = graph.left[words.first_pair[word] : words.first_pair[word + 1]]
        start, latest_first, low, high, leader = frames + 1, 0, frames, least_high[word], -1
        for other in before:
            if ends.high[other] >= 0:
                start, latest_first = (
                    min(start, ends.low[other]),
                    max(latest_first, ends.low[other]),
                )
                band = _band(speech_before, likeliest_end[other], reach, widening[other])
                near = np.searchsorted(
                    speech_before, speech_before[likeliest_end[other]] + _NEAR_FRAMES
                )
                low = min(low, max(band[0], first_good_end[other]))
                high = max(high, min(band[1], near) if looks_near[word] else band[1])
                if leader < 0 or best_gain[other] > best_gain[leader]:
                    leader = other
        if word == count - 1:
            low = high = frames
        elif len(graph.rough_end):
            low = max(graph.rough_end[word] - REACH_FRAMES, latest_first)
            high = min(max(graph.rough_end[word] + REACH_FRAMES, low), frames)
        else:
            # The window always holds an end from which each path that fits can finish.
            low = max(min(low, frames - most_after[word]), start + words.min_frames[word])
            high = max(high, latest_first + words.min_frames[word])
            high = min(high, frames - fewest_after[word])
        if leader < 0 or low > high:
            ends.high[word] = -1
            continue
        ends.row[word], ends.low[word], ends.high[word] = stored - low, low, high
        stored += high + 1 - low
        if stored > len(ends.score):
            return False

        arriving = np.full(high + 1 - start, -np.inf)
        for other in before:
            for t in range(ends.low[other], min(ends.high[other], high) + 1):
                arriving[t - start] = max(arriving[t - start], ends.score[ends.row[other] + t])
        entering = after_pause(acoustics, start, np.int64(1), arriving)
        opens = min(max(start, earliest_start(graph, word)), low)
        leaving = after_word(acoustics, words, word, opens, np.int64(1), entering[opens - start :])
        gain = -np.inf
        for t in range(low, high + 1):
            if len(ends.unspoken):
                opening = entering[t - start] - words.unspoken_cost[word]
                unspoken = max(opening, still_unspoken(graph, words, ends, word, before, t)[0])
                ends.unspoken[ends.row[word] + t] = unspoken
                leaving[t - opens] = max(leaving[t - opens], unspoken)
            ends.score[ends.row[word] + t] = leaving[t - opens]
            if leaving[t - opens] - background[t] > gain:
                gain, likeliest_end[word] = leaving[t - opens] - background[t], t
        if looks_near[word] and gain < own_gain[leader]:
            looks_near[word], word, stored = False, word - 1, stored_before[word]
            continue
        if beam < np.inf:
            good = leaving[low - opens :] - background[low : high + 1] >= gain - beam
            first_good_end[word], own_gain[word] = low + good.argmax(), gain
        best_gain[word] = max(gain, best_gain[leader])
        change = _WIDENING_FRAMES if gain < best_gain[leader] else -_WIDENING_FRAMES
        widening[word] = min(max(widening[leader] + change, 0), _MAX_WIDENING_FRAMES)

        jump = speech_before[likeliest_end[word]] - speech_before[likeliest_end[leader]]
        if is_transcript and jump > reach and not least_high[word] and word < count - 1:
            first = word
            while first > 1 and (widening[first - 1] > 0 or word - first < _REDONE_WORDS):
                first -= 1
            for redone in range(first, word + 1):
                least_high[redone] = max(least_high[redone], likeliest_end[word])
            word, stored = first - 1, stored_before[first]
    return True


@njit(cache=True, nogil=True)
def _band(speech_before: np.ndarray, centre: int, reach: int, widening: int) -> tuple[int, int]:
    """The first and last frame edge of the band round ``centre``. Silence does not count."""
    frames = len(speech_before) - 1
    if frames <= reach:
        return 0, frames
    low = np.searchsorted(speech_before, speech_before[centre] - reach)
    high = np.searchsorted(speech_before, speech_before[centre] + reach + widening)
    return int(low), min(int(high), frames)


@njit(cache=True, nogil=True)
def is_one_text(graph: WordGraph) -> bool:
    """Whether the graph is one text, perhaps with several readings, and not rival texts."""
    return graph.best_only or len(graph.left) == len(graph.kind) - 1


@njit(cache=True, nogil=True)
def frames_needed_after(
    graph: WordGraph, words: Words, frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """The frames needed after each word by the shortest, and the longest, path that can fit."""
    count = len(graph.kind)
    earliest_end, fewest = np.full(count, frames + 1), np.full(count, frames + 1)
    most = np.full(count, 0)
    earliest_end[0] = fewest[-1] = 0
    for pair in range(len(graph.left)):
        left, right = graph.left[pair], graph.right[pair]
        earliest_end[right] = min(earliest_end[right], earliest_end[left] + words.min_frames[right])
    for pair in range(len(graph.left) - 1, -1, -1):
        left, right = graph.left[pair], graph.right[pair]
        if earliest_end[left] + words.min_frames[right] + fewest[right] <= frames:
            fewest[left] = min(fewest[left], words.min_frames[right] + fewest[right])
            most[left] = max(most[left], words.min_frames[right] + most[right])
    return fewest, most
