"""Check a lattice's times against its audio."""

from dataclasses import replace

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.builder import EPSILON
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import ProsodyError

__all__ = ["fit_to_audio"]

# Windows, subsampling and padding move the last frame by this much.
_SLACK_FRAMES = 15


def fit_to_audio(lattice: WordLattice, num_frames: int) -> WordLattice:
    """Clip a lattice's segments to its audio. An empty or untimed one is returned as it is.

    A last word with no end, as Sphinx writes ``</s>``, gets the rest of the audio.

    Raises:
        ProsodyError: If their lengths differ so much that they cannot belong together.
    """
    if not lattice.num_arcs or not lattice.timed:
        return lattice
    segments, graph = lattice.segments, lattice.graph
    last_arcs = np.flatnonzero(graph.target == graph.target[-1])
    last = segments.take(lattice.segment[last_arcs])
    is_epsilon = np.array([word == EPSILON for word in last.vocabulary])[last.word]
    open_arcs = last_arcs[(last.frames == 0) & ~is_epsilon]
    length = lattice.num_frames
    too_long = length > 1.02 * num_frames + _SLACK_FRAMES
    too_short = length < 0.6 * num_frames - _SLACK_FRAMES and not len(open_arcs)
    if too_long or too_short:
        raise ProsodyError(
            f"lattice {lattice.id} lasts {length * FRAME_SHIFT_S:.2f} s but its audio "
            f"{num_frames * FRAME_SHIFT_S:.2f} s. Either it belongs to other audio, or its frames "
            f"are {num_frames / max(length, 1):.2g} times as long as was assumed: set "
            "--frame-shift (0.03 for Kaldi's chain models) or icefall's subsampling_factor"
        )
    if length <= num_frames and not len(open_arcs):
        return lattice
    # Each open arc gets a segment of its own, since other arcs may share the one that it had.
    segment = lattice.segment.copy()
    segment[open_arcs] = len(segments) + np.arange(len(open_arcs))
    used = np.flatnonzero(np.bincount(segment))
    kept = segments.take(np.append(np.arange(len(segments)), lattice.segment[open_arcs])[used])
    fitted, merged = replace(
        kept,
        start_frame=np.minimum(kept.start_frame, num_frames),
        end_frame=np.where(used < len(segments), kept.end_frame.clip(max=num_frames), num_frames),
    ).distinct()
    renumbered = np.zeros(used[-1] + 1, np.int32)
    renumbered[used] = merged
    return replace(lattice, segments=fitted, segment=renumbered[segment])
