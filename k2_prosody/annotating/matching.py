"""Aligning a text that may be wrong: which words were never spoken, and which speech has none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.annotating.frame_models import FrameModel
from k2_prosody.lattice.formats.nbest.conversion import SpokenHypothesis, list_lattice
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice

__all__ = ["Match", "match_words", "runs_of", "untranscribed_spans"]

_MIN_UNSPOKEN_WORDS = 2  # One word that fits badly only gets a low confidence.
_MAX_STRAY_WORDS = 2  # So many words between unspoken ones have found their sounds by chance.
_MAX_QUIET_FRAMES = 100  # A longer silence parts two stretches of untranscribed speech.
_MIN_RANGE_DB = 6.0  # Steady noise varies less, and once it is normalised it can score as speech.
_MIN_BURST_FRAMES = 5  # A shorter sound between silences is no speech.


@dataclass(frozen=True, eq=False)
class Match:
    """How ``W`` words line up with a stretch of audio.

    Attributes:
        is_spoken: ``bool[W]``.
        lattice: One timed path, of the spoken words and the pauses between them.
        untranscribed: The start and end frames of the speech that lies in those pauses.
    """

    is_spoken: np.ndarray
    lattice: WordLattice
    untranscribed: list[tuple[int, int]]

    @property
    def segments(self) -> Segments:
        """The path's words and pauses, in order."""
        return self.lattice.segments.take(self.lattice.segment)


def match_words(
    frame_model: FrameModel, scores: np.ndarray, intensity_db: np.ndarray, words: Sequence[str]
) -> Match:
    """Align words as a list of one hypothesis, letting any go unspoken at a cost.

    A word that is left out alone is put back, and the words that remain are aligned again.

    Args:
        frame_model: Gives the aligner and the thresholds.
        scores: ``float32[T, columns]`` from ``frame_model.scores``.
        intensity_db: ``float32[T]``.
        words: Spoken words, without fillers.

    Returns:
        The match. Some match is always found, if need be with no word spoken.
    """

    def aligned(chosen: np.ndarray, costs: SearchCosts) -> WordLattice:
        kept = tuple(word for word, is_chosen in zip(words, chosen) if is_chosen)
        untimed = list_lattice("", [SpokenHypothesis(kept, "", 0.0, 0.0, ())])
        return frame_model.aligner_with(costs).align_lattice(scores, untimed)

    costs = frame_model.thresholds.costs
    lattice = aligned(np.ones(len(words), bool), costs)
    path = lattice.segments.take(lattice.segment)
    is_spoken = took_time = path.frames[~path.is_filler] > 0
    if not took_time.all():
        all_spoken = replace(costs, unspoken_word=np.inf)
        is_spoken = ~_in_unspoken_stretch(~took_time)
        if not (lattice := aligned(is_spoken, all_spoken)).num_arcs:
            is_spoken, lattice = took_time, aligned(took_time, all_spoken)
        path = lattice.segments.take(lattice.segment)
    pauses = zip(path.start_frame[path.is_pause].tolist(), path.end_frame[path.is_pause].tolist())
    spans = [
        span
        for pause in pauses
        for span in untranscribed_spans(frame_model, scores, intensity_db, *pause)
    ]
    return Match(is_spoken, lattice, spans)


def untranscribed_spans(
    frame_model: FrameModel,
    scores: np.ndarray,
    intensity_db: np.ndarray,
    start_frame: int,
    end_frame: int,
) -> list[tuple[int, int]]:
    """The start and end frames of each stretch of speech between two frames that have no words."""
    thresholds = frame_model.thresholds
    if end_frame - start_frame < thresholds.min_speech_frames:
        return []
    pause, first_speech = scores[start_frame:end_frame], frame_model.aligner.table.first_speech
    garbage = pause[:, first_speech:].max(axis=1) - thresholds.costs.garbage_frame
    is_speech = garbage > pause[:, :first_speech].max(axis=1)
    for start, end in runs_of(is_speech):
        is_speech[start:end] = end - start >= _MIN_BURST_FRAMES
    return [
        (start_frame + start, start_frame + end)
        for start, end in runs_of(is_speech, _MAX_QUIET_FRAMES)
        if is_speech[start:end].sum() >= thresholds.min_speech_frames
        and np.ptp(np.percentile(intensity_db[start_frame:][start:end], [2, 98])) >= _MIN_RANGE_DB
    ]


def runs_of(flags: np.ndarray, max_gap: int = 0) -> list[tuple[int, int]]:
    """The start and end of each run of true flags, bridging up to ``max_gap`` false ones.

    >>> runs_of(np.array([1, 1, 0, 1, 0, 0, 1], bool), max_gap=1)
    [(0, 4), (6, 7)]
    """
    places = np.flatnonzero(flags)
    runs = np.split(places, 1 + np.flatnonzero(np.diff(places) > max_gap + 1))
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _in_unspoken_stretch(is_left_out: np.ndarray) -> np.ndarray:
    is_unspoken = np.zeros_like(is_left_out)
    for start, end in runs_of(is_left_out, _MAX_STRAY_WORDS):
        count = is_left_out[start:end].sum()
        is_unspoken[start:end] = count >= min(_MIN_UNSPOKEN_WORDS, len(is_left_out))
    return is_unspoken
