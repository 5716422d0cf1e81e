"""Forced alignment of every path of a word graph at once.

A forward sweep takes the words in order, and finds for each the best score of ending at every frame
of a window. A traceback then starts from the end of the audio. Given a word's end, it runs the word
backwards, and chooses the best boundary with each of the words that may come before it, with or
without a pause. In a prefix tree, and so in a single transcript, each path gets its own Viterbi
alignment. Where paths merge, a boundary depends on its two words and on all that follows them, but
assumes the best words before them (the word-pair approximation). For the readings of one text, the
traceback follows only the best path, which is exact.

Windows are of a bounded width, so time and memory are linear in the number of words. Rival texts
have many words, so theirs are narrower still wherever the words fit. Only a text that is too short
for its speech, and so may start anywhere, is sought everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.search_steps import (
    REACH_FRAMES,
    UNKNOWN_WORD,
    Acoustics,
    Ends,
    WordGraph,
    Words,
)
from k2_prosody.aligner.search_sweep import frames_needed_after, is_one_text, sweep
from k2_prosody.aligner.search_traceback import trace_back
from k2_prosody.aligner.viterbi import NO_SKIPS, Chains, Skips
from k2_prosody.support.errors import ProsodyError

__all__ = [
    "BAND_FRAMES",
    "EXACT_FRAMES",
    "MAX_WINDOW_FRAMES",
    "Boundaries",
    "SearchCosts",
    "check_size",
    "search_words",
]

EXACT_FRAMES = 2000
"""In audio of up to this length, a transcript's word with no times is sought everywhere."""
BAND_FRAMES = 500
"""In longer audio, it is sought this many frames of speech either side of the likeliest end of the
word before it."""
MAX_WINDOW_FRAMES = 100_000_000
"""The limit on the frames in all words' windows together. Each takes 8 bytes."""

_EXACT_RIVAL_FRAMES = 1000  # In longer audio, the windows of rival texts are narrowed.
_SLOW_PHONE_FRAMES = 11  # With more speech than this for each phone, a text may leave some out.
_MOST_EXACT_FRAMES = 20_000_000  # in all the windows of such a text, for it to be sought everywhere
_RIVAL_BEAM = 4.0  # as a multiple of the cost of an untranscribed stretch
_GOOD_FIT = 0.22
"""Words fit well if their frames lie under the best state's scores by less than this share of the
mean state's distance. Right words lie at about 0.1 to 0.2 of it, and wrong ones at 0.35 to 0.6."""


@dataclass(frozen=True)
class SearchCosts:
    """What a path pays beside its states' scores, in natural-log units."""

    pause: float = 5.0
    """For each pause, so that a stop's closure stays in its word."""
    garbage_frame: float = 4.0
    """Speech of unknown phones scores this far below the best speech state at each frame: worse
    than the right phones usually do, and better than wrong ones."""
    untranscribed: float = 100.0
    """For a pause that holds such speech."""
    unspoken_word: float = np.inf
    """For a word that takes no frames at all."""
    unspoken_phone: float = 0.0
    """For each phone of such a word."""
    unspoken_stretch: float = 0.0
    """For each run of such words, so that chance matches do not break one up."""
    other_reading: float = 5.0
    """For a written token that is not said in its usual way, so that doubt favours that way."""
    skipped_state: float | None = None
    """For each state that a hurried word passes over, down to one frame for a phone. With
    ``None``, a word takes a frame for each of its states."""

    def in_full(self) -> "SearchCosts":
        """The same costs for words that are all spoken, and none of them hurried."""
        return replace(self, unspoken_word=np.inf, skipped_state=None)


class Boundaries(NamedTuple):
    """Where pairs of words meet, as ``int64`` arrays.

    A pair has an entry for each end that its right word takes on some path, or none if it cannot
    fit. A pause lies between ``left_end`` and ``right_start`` where they differ.
    """

    pair: np.ndarray
    left_end: np.ndarray
    right_start: np.ndarray
    right_end: np.ndarray


def check_size(words: int, frames: int, is_rough: bool = False) -> None:
    """Refuse a search that would pass :data:`MAX_WINDOW_FRAMES`.

    Args:
        words: the words to align, with those of shared prefixes counted once.
        frames: the length of the audio.
        is_rough: whether the words have rough times, which narrow their windows.

    Raises:
        ProsodyError: if there are too many words.
    """
    limit = MAX_WINDOW_FRAMES // (min(frames, 2 * REACH_FRAMES if is_rough else EXACT_FRAMES) + 1)
    if words > limit:
        raise ProsodyError(
            f"{words:,} words are too many to align at once: the limit for this audio is "
            f"{limit:,}. Give fewer hypotheses, or cut the recording into parts"
        )


def search_words(
    scores: np.ndarray,
    graph: WordGraph,
    pronunciations: Sequence[Sequence[np.ndarray]],
    silence: np.ndarray,
    self_loop: np.ndarray,
    costs: SearchCosts,
) -> Boundaries:
    """Find the boundaries between the words of a graph.

    Args:
        scores: contiguous ``float32[T, columns]`` log-likelihoods.
        graph: the words.
        pronunciations: for each kind of word, the score columns of each way to say it. A word
            with none is matched by a garbage model.
        silence: the score columns of silence's three states.
        self_loop: ``float64[columns]``, the probability of staying in each column's state.
        costs: of pauses, and of words and speech that have no counterpart.

    Returns:
        The boundaries, from the last word back to the first. A path that has under a frame for
        each of its states lacks some, unless ``costs`` let words go unspoken.

    Raises:
        ProsodyError: if the search would pass :data:`MAX_WINDOW_FRAMES`.
    """
    check_size(len(graph.kind) - 2, len(scores), len(graph.rough_end) > 0)
    garbage_chains = np.zeros(STATES, int), np.ones(1, int)
    spoken = [chain for chains in pronunciations for chain in chains]
    chains = Chains.of([silence, *garbage_chains, *spoken], self_loop)
    chains.leave[STATES - 1] -= costs.pause
    chains.stay[STATES : 2 * STATES], chains.leave[STATES : 2 * STATES] = np.log([[0.9], [0.1]])
    chains.stay[2 * STATES], chains.leave[2 * STATES] = 0.0, -costs.untranscribed
    column, stay, leave = (values[::-1].copy() for values in chains[:3])
    mirrored = Chains(column, stay, leave, chains.offsets[-1] - chains.offsets)
    garbage, is_speech = _garbage_scores(scores, silence, costs.garbage_frame)
    skips = NO_SKIPS if costs.skipped_state is None else Skips(-float(costs.skipped_state))
    acoustics = Acoustics(scores, garbage, chains, mirrored, skips)

    counts = np.array([*map(len, pronunciations), 0])
    first = np.where(counts > 0, 3 + np.cumsum(counts) - counts, UNKNOWN_WORD)
    states = np.array([*(min(map(len, each), default=STATES) for each in pronunciations), 0])
    kind = graph.kind.copy()
    kind[[0, -1]] = -1
    phones = states[kind] // STATES
    unspoken = costs.unspoken_word + costs.unspoken_phone * phones
    # Of a repeated text, the first copy is the spoken one.
    unspoken += np.linspace(0.1, 0, len(kind))
    reading_cost = graph.is_other_reading * float(costs.other_reading)
    unspoken += costs.unspoken_stretch + reading_cost
    unspoken[-1] = 0.0
    words = Words(
        first[kind],
        first[kind] + np.where(kind < 0, 0, np.maximum(counts[kind], 1)),
        np.where(np.isfinite(unspoken), 0, states[kind] if skips is NO_SKIPS else phones),
        reading_cost,
        unspoken,
        float(costs.unspoken_stretch),
        np.searchsorted(graph.right, np.arange(len(kind) + 1)),
    )
    speech_before = np.append(0, np.cumsum(is_speech))
    background = _background(scores, garbage, is_speech, costs.garbage_frame)
    needed_after = frames_needed_after(graph, words, len(scores))
    is_partial = _is_partial(graph, words._replace(min_frames=phones), is_speech)
    reach = len(scores) if is_partial or len(scores) <= EXACT_FRAMES else BAND_FRAMES
    window = min(len(scores) + 1, 3 * reach + 1)
    capacity = len(kind) * (2 * REACH_FRAMES + 1 if len(graph.rough_end) else window)
    is_wide = is_one_text(graph) or len(graph.rough_end) or len(scores) <= _EXACT_RIVAL_FRAMES
    beam = np.inf if is_wide or is_partial else _RIVAL_BEAM * costs.untranscribed
    has_stretches = costs.unspoken_stretch > 0 and np.isfinite(costs.unspoken_word)
    while True:
        tables = np.empty(capacity), np.empty(capacity * has_stretches)
        ends = Ends(*tables, *np.zeros((3, len(kind)), np.int64))
        guides = *needed_after, background, speech_before, reach, beam
        if sweep(acoustics, graph, words, *guides, ends):
            rows = np.array(trace_back(acoustics, graph, words, ends), np.int64)
            return Boundaries(*rows.reshape(-1, 4).T)
        if capacity >= MAX_WINDOW_FRAMES:
            raise ProsodyError(
                "the words fit the audio too badly to be aligned in one piece; check that they "
                "belong together, or cut the recording into parts"
            )
        # Long pauses and badly fitting words have widened the windows.
        capacity = min(3 * capacity, MAX_WINDOW_FRAMES)
        del tables, ends


def _is_partial(graph: WordGraph, words: Words, is_speech: np.ndarray) -> bool:
    """Whether the words leave much speech over, and are few enough to be sought everywhere.

    The ``min_frames`` of ``words`` are their numbers of phones.
    """
    frames = len(is_speech)
    if len(graph.rough_end) or len(graph.kind) * frames > _MOST_EXACT_FRAMES:
        return False
    most_phones = frames_needed_after(graph, words, frames)[1][0]
    return is_speech.sum() > _SLOW_PHONE_FRAMES * most_phones + BAND_FRAMES


def _background(
    scores: np.ndarray, garbage: np.ndarray, is_speech: np.ndarray, garbage_cost: float
) -> np.ndarray:
    """``float64[T + 1]``: the running score that right words beat and wrong ones do not.

    It is better than the garbage model's, so that a chance match far ahead gains nothing.
    """
    sample = scores[np.flatnonzero(is_speech)[::20]]
    spread = (sample.max(axis=1) - sample.mean(axis=1)).mean() if len(sample) else np.inf
    cost = np.fmin(_GOOD_FIT * spread, 0.9 * garbage_cost)
    return np.append(0, np.cumsum(garbage[:, 1] + (garbage_cost - cost) * is_speech, dtype=float))


@njit(cache=True, nogil=True)
def _garbage_scores(
    scores: np.ndarray, silence: np.ndarray, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """``Acoustics.garbage``, and whether each frame's best state is one of speech."""
    garbage, is_speech = np.empty((len(scores), 2), np.float32), np.empty(len(scores), np.bool_)
    first_speech = silence.max() + 1
    for t in range(len(scores)):
        quiet = speech = np.float32(-np.inf)
        for column in range(first_speech):
            quiet = max(quiet, scores[t, column])
        for column in range(first_speech, scores.shape[1]):
            speech = max(speech, scores[t, column])
        garbage[t, 0], garbage[t, 1] = speech - cost, max(speech - cost, quiet)
        is_speech[t] = speech > quiet
    return garbage, is_speech
