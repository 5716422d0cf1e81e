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
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.viterbi import NO_SKIPS, Chains, Skips, viterbi
from k2_prosody.support.errors import ProsodyError

__all__ = [
    "BAND_FRAMES",
    "EXACT_FRAMES",
    "MAX_WINDOW_FRAMES",
    "REACH_FRAMES",
    "Boundaries",
    "SearchCosts",
    "WordGraph",
    "check_size",
    "search_words",
]

REACH_FRAMES = 50
"""How far a word may move from its rough times."""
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
_NEAR_FRAMES = 200  # of speech, within which a word of a rival text is sought first
_RIVAL_BEAM = 4.0  # as a multiple of the cost of an untranscribed stretch
_WIDENING_FRAMES = 200  # A word that fits badly makes the band reach this much further.
_MAX_WIDENING_FRAMES = 60_000
_GOOD_FIT = 0.22
"""Words fit well if their frames lie under the best state's scores by less than this share of the
mean state's distance. Right words lie at about 0.1 to 0.2 of it, and wrong ones at 0.35 to 0.6."""
_REDONE_WORDS = 10  # Before a jump, beside those that fitted badly.
_TRACE_FRAMES = 96  # How far a traceback looks at first.
_AT_ITS_BEST, _UNSPOKEN = 1, 2  # How the traceback wants a word to end at some frame.
_SILENCE, _UNKNOWN_WORD, _UNTRANSCRIBED = range(3)  # The first chains of every search.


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


class Boundaries(NamedTuple):
    """Where pairs of words meet, as ``int64`` arrays.

    A pair has an entry for each end that its right word takes on some path, or none if it cannot
    fit. A pause lies between ``left_end`` and ``right_start`` where they differ.
    """

    pair: np.ndarray
    left_end: np.ndarray
    right_start: np.ndarray
    right_end: np.ndarray


class _Acoustics(NamedTuple):
    scores: np.ndarray
    garbage: np.ndarray
    """``float32[T, 2]``: the frame scores of an unknown word, and of untranscribed speech."""
    chains: Chains
    mirrored: Chains
    """The same states in reverse order."""
    skips: Skips
    """Within words."""


class _Words(NamedTuple):
    first_chain: np.ndarray
    end_chain: np.ndarray
    min_frames: np.ndarray
    spoken_cost: np.ndarray
    unspoken_cost: np.ndarray
    """Of a word that opens an unspoken stretch. It includes ``stretch_cost``."""
    stretch_cost: float
    first_pair: np.ndarray
    """``[W + 1]``: where the pairs that have each word on their right begin."""


class _Ends(NamedTuple):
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
    acoustics = _Acoustics(scores, garbage, chains, mirrored, skips)

    counts = np.array([*map(len, pronunciations), 0])
    first = np.where(counts > 0, 3 + np.cumsum(counts) - counts, _UNKNOWN_WORD)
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
    words = _Words(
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
    needed_after = _frames_needed_after(graph, words, len(scores))
    is_partial = _is_partial(graph, words._replace(min_frames=phones), is_speech)
    reach = len(scores) if is_partial or len(scores) <= EXACT_FRAMES else BAND_FRAMES
    window = min(len(scores) + 1, 3 * reach + 1)
    capacity = len(kind) * (2 * REACH_FRAMES + 1 if len(graph.rough_end) else window)
    is_wide = _is_transcript(graph) or len(graph.rough_end) or len(scores) <= _EXACT_RIVAL_FRAMES
    beam = np.inf if is_wide or is_partial else _RIVAL_BEAM * costs.untranscribed
    has_stretches = costs.unspoken_stretch > 0 and np.isfinite(costs.unspoken_word)
    while True:
        tables = np.empty(capacity), np.empty(capacity * has_stretches)
        ends = _Ends(*tables, *np.zeros((3, len(kind)), np.int64))
        guides = *needed_after, background, speech_before, reach, beam
        if _sweep(acoustics, graph, words, *guides, ends):
            rows = np.array(_trace_back(acoustics, graph, words, ends), np.int64)
            return Boundaries(*rows.reshape(-1, 4).T)
        if capacity >= MAX_WINDOW_FRAMES:
            raise ProsodyError(
                "the words fit the audio too badly to be aligned in one piece; check that they "
                "belong together, or cut the recording into parts"
            )
        # Long pauses and badly fitting words have widened the windows.
        capacity = min(3 * capacity, MAX_WINDOW_FRAMES)
        del tables, ends


@njit(cache=True, nogil=True)
def _is_transcript(graph: WordGraph) -> bool:
    """Whether the graph is one text, perhaps with several readings, and not rival texts."""
    return graph.best_only or len(graph.left) == len(graph.kind) - 1


def _is_partial(graph: WordGraph, words: _Words, is_speech: np.ndarray) -> bool:
    """Whether the words leave much speech over, and are few enough to be sought everywhere.

    The ``min_frames`` of ``words`` are their numbers of phones.
    """
    frames = len(is_speech)
    if len(graph.rough_end) or len(graph.kind) * frames > _MOST_EXACT_FRAMES:
        return False
    most_phones = _frames_needed_after(graph, words, frames)[1][0]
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
    """``_Acoustics.garbage``, and whether each frame's best state is one of speech."""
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


@njit(cache=True, nogil=True)
def _run_chains(
    acoustics: _Acoustics,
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
            acoustics.garbage if chain in (_UNKNOWN_WORD, _UNTRANSCRIBED) else acoustics.scores,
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
def _after_pause(
    acoustics: _Acoustics, time: int, direction: int | np.int64, entering: np.ndarray
) -> np.ndarray:
    """The scores after an optional pause, of silence or of untranscribed speech."""
    leaving = entering.copy()
    for chain in (_SILENCE, _UNTRANSCRIBED):
        if acoustics.chains.leave[acoustics.chains.offsets[chain]] > -np.inf:
            _run_chains(acoustics, chain, chain + 1, time, direction, entering, leaving)
    return leaving


@njit(cache=True, nogil=True)
def _after_word(
    acoustics: _Acoustics,
    words: _Words,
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


@njit(cache=True, nogil=True)
def _frames_needed_after(
    graph: WordGraph, words: _Words, frames: int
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
def _sweep(
    acoustics: _Acoustics,
    graph: WordGraph,
    words: _Words,
    fewest_after: np.ndarray,
    most_after: np.ndarray,
    background: np.ndarray,
    speech_before: np.ndarray,
    reach: int,
    beam: float,
    ends: _Ends,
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
    is_transcript = _is_transcript(graph) and not len(graph.rough_end)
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
        entering = _after_pause(acoustics, start, np.int64(1), arriving)
        opens = min(max(start, _earliest_start(graph, word)), low)
        leaving = _after_word(acoustics, words, word, opens, np.int64(1), entering[opens - start :])
        gain = -np.inf
        for t in range(low, high + 1):
            if len(ends.unspoken):
                opening = entering[t - start] - words.unspoken_cost[word]
                unspoken = max(opening, _still_unspoken(graph, words, ends, word, before, t)[0])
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


@njit(cache=True, inline="always")
def _still_unspoken(
    graph: WordGraph, words: _Words, ends: _Ends, word: int, before: np.ndarray, time: int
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
def _earliest_start(graph: WordGraph, word: int) -> int:
    return graph.rough_start[word] - REACH_FRAMES if len(graph.rough_start) else 0


@njit(cache=True, nogil=True)
def _trace_back(acoustics: _Acoustics, graph: WordGraph, words: _Words, ends: _Ends) -> list[int]:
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
                going_on, followed = _still_unspoken(graph, words, ends, word, before, end)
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
    acoustics: _Acoustics,
    graph: WordGraph,
    words: _Words,
    ends: _Ends,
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
    opens = min(_earliest_start(graph, word), ends.low[word])
    met, backwards = np.full((len(before), 2), -1), np.int64(-1)
    reach = _TRACE_FRAMES if word < len(graph.kind) - 1 else end
    while True:
        reach = min(reach, end - earliest)
        starting = _after_word(acoustics, words, word, end, backwards, _only_first(reach))
        for f in range(end - opens + 1 if may_speak else 1, reach + 1):
            starting[f] = -np.inf
        arriving = _after_pause(acoustics, end, backwards, starting)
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
            paused = _after_pause(acoustics, left_end, np.int64(1), _only_first(end - left_end))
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
