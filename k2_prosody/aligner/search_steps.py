"""The tables of the search for word times, and the steps that its sweep and traceback share."""

from typing import NamedTuple

import numpy as np
from numba import njit

from k2_prosody.aligner.viterbi import NO_SKIPS, Chains, Skips, viterbi

__all__ = [
    "REACH_FRAMES",
    "UNKNOWN_WORD",
    "Acoustics",
    "Ends",
    "WordGraph",
    "Words",
    "after_pause",
    "after_word",
    "earliest_start",
    "still_unspoken",
]

REACH_FRAMES = 50
"""How far a word may move from its rough times."""
_SILENCE, UNKNOWN_WORD, _UNTRANSCRIBED = range(3)  # The first chains of every search.


class WordGraph(NamedTuple):
    """``W`` words and the ``P`` pairs of them that may be neighbours.

    Word 0 stands for the start of the audio and the last for its end. Every word comes after the
    words that may precede it.
    """

    kind: np.ndarray
    """``int64[W]``: index into the pronunciations given to :func:`search_words`."""
    left: np.ndarray
    """``int64[P]``: each pair's first word."""
    right: np.ndarray
    """``int64[P]``: its second word, in rising order."""
    rough_start: np.ndarray
    """``int64[W]`` frames, or empty for a graph with no times."""
    rough_end: np.ndarray
    is_other_reading: np.ndarray
    """``bool[W]``: the word opens a reading of a token that is not its usual one."""
    best_only: bool
    """Whether only the best path is wanted, and not the times of every path."""


class Acoustics(NamedTuple):
    scores: np.ndarray
    garbage: np.ndarray
    """``float32[T, 2]``: the frame scores of an unknown word, and of untranscribed speech."""
    chains: Chains
    mirrored: Chains
    """The same states in reverse order."""
    skips: Skips
    """Within words."""


class Words(NamedTuple):
    first_chain: np.ndarray
    end_chain: np.ndarray
    min_frames: np.ndarray
    spoken_cost: np.ndarray
    unspoken_cost: np.ndarray
    """Of a word that opens an unspoken stretch. It includes ``stretch_cost``."""
    stretch_cost: float
    first_pair: np.ndarray
    """``[W + 1]``: where the pairs that have each word on their right begin."""


class Ends(NamedTuple):
    """The best score with each word ending at each frame edge of its window.

    For word ``w`` and edge ``low[w] <= t <= high[w]``, it is ``score[row[w] + t]``.
    """

    score: np.ndarray
    unspoken: np.ndarray
    """The same with the word unspoken. It is empty unless a stretch of such words has a cost."""
    row: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """-1 for a word that lies on no path that fits."""


@njit(cache=True, nogil=True)
def _run_chains(
    acoustics: Acoustics,
    first_chain: int,
    end_chain: int,
    time: int,
    direction: int | np.int64,
    entering: np.ndarray,
    leaving: np.ndarray,
) -> None:
    """Run :func:`viterbi` for each of a range of chains, from the frame edge ``time``."""
    chains = acoustics.chains if direction > 0 else acoustics.mirrored
    for chain in range(first_chain, end_chain):
        first = min(chains.offsets[chain], chains.offsets[chain + 1])
        end = max(chains.offsets[chain], chains.offsets[chain + 1])
        viterbi(
            acoustics.garbage if chain in (UNKNOWN_WORD, _UNTRANSCRIBED) else acoustics.scores,
            time if direction > 0 else time - 1,
            direction,
            chains.column[first:end],
            chains.stay[first:end],
            chains.leave[first:end],
            chain == _SILENCE,
            acoustics.skips if chain > _UNTRANSCRIBED else NO_SKIPS,
            entering,
            leaving,
            np.empty(end - first, np.int8),
        )


@njit(cache=True, nogil=True)
def after_pause(
    acoustics: Acoustics, time: int, direction: int | np.int64, entering: np.ndarray
) -> np.ndarray:
    """The scores after an optional pause, of silence or of untranscribed speech."""
    leaving = entering.copy()
    for chain in (_SILENCE, _UNTRANSCRIBED):
        if acoustics.chains.leave[acoustics.chains.offsets[chain]] > -np.inf:
            _run_chains(acoustics, chain, chain + 1, time, direction, entering, leaving)
    return leaving


@njit(cache=True, nogil=True)
def after_word(
    acoustics: Acoustics,
    words: Words,
    word: int,
    time: int,
    direction: int | np.int64,
    entering: np.ndarray,
) -> np.ndarray:
    """The scores after a word, in its best pronunciation or unspoken."""
    leaving = np.empty_like(entering)
    for f in range(len(entering)):
        leaving[f] = entering[f] - words.unspoken_cost[word]
    if words.spoken_cost[word]:
        entering = entering - words.spoken_cost[word]
    first, end = words.first_chain[word], words.end_chain[word]
    _run_chains(acoustics, first, end, time, direction, entering, leaving)
    return leaving


@njit(cache=True, inline="always")
def still_unspoken(
    graph: WordGraph, words: Words, ends: Ends, word: int, before: np.ndarray, time: int
) -> tuple[float, int]:
    """The score of ``word`` going on with an unspoken stretch, and which of ``before`` it follows.

    Where several paths meet and all are wanted, a stretch ends.
    """
    best, chosen = -np.inf, 0
    if word < len(ends.row) - 1 and (graph.best_only or len(before) == 1):
        for n in range(len(before)):
            other = before[n]
            is_open = other > 0 and ends.low[other] <= time <= ends.high[other]
            if is_open and ends.unspoken[ends.row[other] + time] > best:
                best, chosen = ends.unspoken[ends.row[other] + time], n
    return best - words.unspoken_cost[word] + words.stretch_cost, chosen


@njit(cache=True, nogil=True)
def earliest_start(graph: WordGraph, word: int) -> int:
    return graph.rough_start[word] - REACH_FRAMES if len(graph.rough_start) else 0
