"""First word times, from the few frames on which a neural model emits each token.

CTC and transducers mark a token on a frame or two somewhere inside it. The rule here only has to
come near enough for the aligner, which then finds the true boundaries.
"""

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.builder import LatticeBuilder
from k2_prosody.lattice.formats.icefall.k2_arcs import K2Arcs
from k2_prosody.lattice.formats.icefall.options import IcefallOptions
from k2_prosody.lattice.word_lattice import TracedLattice, WordLattice
from k2_prosody.support.ragged import distinct_rows

__all__ = ["with_rough_times"]

# A word starts up to LEAD frames before its first peak, and lasts until the next word, unless
# that leaves over LONGEST_TAIL frames after its last peak; then a pause begins after TAIL.
_LEAD_FRAMES, _TAIL_FRAMES, _LONGEST_TAIL_FRAMES = 4, 12, 24


def with_rough_times(
    found: TracedLattice,
    arcs: K2Arcs,
    sounds: np.ndarray,
    options: IcefallOptions,
    duration_s: float,
) -> WordLattice:
    """Give words times that tile the audio, with pauses in the long gaps.

    Args:
        found: Untimed words, each with its run of the batch's arcs.
        sounds: ``bool[tokens]``: whether the token belongs to a word.
        duration_s: The length of the audio, to which padding is clipped.

    Returns:
        The same paths and origins with ``rough_times``. The pauses have the origin -1.
    """
    words, runs = found.lattice, found.parts
    source, target, last = words.graph.source, words.graph.target, words.graph.num_states - 1
    first_peak, last_peak, length = _peaks(found, arcs, sounds, options, duration_s)
    is_silent = (first_peak == length) & (last_peak == 0)

    # Where the words that leave each state begin, and so where those that enter it must end.
    boundary = np.full(last + 1, length)
    boundary[source] = first_peak
    lead = np.full(last + 1, _LEAD_FRAMES)
    np.minimum.at(lead, target, (boundary[target] - last_peak) // 2)
    boundary[:-1] -= lead[:-1]
    start = np.where(source == 0, (first_peak - _LEAD_FRAMES).clip(0), boundary[source])
    start[is_silent & (source == 0)] = 0
    until = boundary[target]
    has_pause_after = (until - last_peak > _LONGEST_TAIL_FRAMES) & ~is_silent
    end = np.where(has_pause_after, last_peak + _TAIL_FRAMES, until)

    # The states between a pause and its word are numbered after the words' own.
    has_pause_before = (source == 0) & (start > 0)
    word_source = np.where(has_pause_before, last + 1 + start, source)
    example, rank = distinct_rows(target[has_pause_after], end[has_pause_after])
    word_target = target.astype(np.int64)
    word_target[has_pause_after] = last + length + 2 + rank

    segments = words.segments
    builder = LatticeBuilder(["", *segments.vocabulary])
    labels = segments.word[words.segment] + 1, segments.pronunciation[words.segment]
    scores = runs.reduce(np.add, arcs.am), runs.reduce(np.add, arcs.lm)
    builder.add(word_source, word_target, start, end, *labels, *scores, words.origin)
    first_frames = np.unique(start[has_pause_before])
    builder.add(0, last + 1 + first_frames, 0, first_frames)
    paused = np.flatnonzero(has_pause_after)[example]
    builder.add(word_target[paused], target[paused], end[paused], until[paused])
    return builder.lattice(
        words.id, 0, last, options.has_lm, lm_scale=options.lm_scale, rough_times=True
    )


def _peaks(
    found: TracedLattice,
    arcs: K2Arcs,
    sounds: np.ndarray,
    options: IcefallOptions,
    duration_s: float,
) -> tuple[np.ndarray, np.ndarray, int]:
    """In 10 ms frames: where each word's first token begins, where its last ends, and the end."""
    graph, runs = found.lattice.graph, found.parts
    run_steps = runs.reduce(np.add, (arcs.label >= 0) * 1)
    state_step = graph.sums(run_steps, best=True)[0]
    length = round(state_step[-1] * options.step_s / FRAME_SHIFT_S)
    place = np.arange(len(runs.values)) - np.repeat(runs.offsets[:-1], runs.lengths)
    is_peak = sounds[arcs.label[runs.values].clip(0)]
    first = np.minimum.reduceat(np.where(is_peak, place, state_step[-1]), runs.offsets[:-1])
    after = np.maximum.reduceat(np.where(is_peak, place + 1, 0), runs.offsets[:-1])

    def frames(steps: np.ndarray) -> np.ndarray:
        seconds = (state_step[graph.source] + steps) * options.step_s - options.delay_s
        return np.rint(seconds / FRAME_SHIFT_S).clip(0, length).astype(np.int64)

    first_peak, last_peak = frames(first), frames(after)
    audio_frames = round(duration_s / FRAME_SHIFT_S)
    if 0 < length - audio_frames <= round(options.max_padding_s / FRAME_SHIFT_S):
        # A word that was emitted on the padding keeps a frame, before the words that follow it.
        length = audio_frames
        words_ahead = graph.sums(after > 0, best=True)[1].astype(np.int64)
        latest = (length - words_ahead).clip(0)
        first_peak = np.minimum(first_peak, latest[graph.source])
        last_peak = np.minimum(last_peak, latest[graph.target])
    return np.where(after > 0, first_peak, length), np.where(after > 0, last_peak, 0), length
