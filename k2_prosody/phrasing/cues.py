"""What pauses, F0, energy and lengthening say about a phrase boundary after each segment."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.functionals import span_sums
from k2_prosody.lattice.segments import Segments
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.tags import FINAL
from k2_prosody.support.logistic import fit_logistic

__all__ = [
    "CUES",
    "BoundaryCueModel",
    "boundary_cues",
    "pause_frames",
    "rhyme_frames",
    "mean_phone_frames",
]

CUES = ("pause", "pitch_fall", "pitch_valley", "energy_dip")

_LONG_PAUSE_FRAMES = 50
_SLACK_FRAMES = 4  # a lattice's words may end a little before the likeliest start of a pause


def pause_frames(segments: Segments, posterior: np.ndarray) -> np.ndarray:
    """``int[S]``: the length in frames of the pause after each segment.

    A frame is in a pause if fillers hold most of its ``[S]`` ``posterior``, so this needs no path.
    The utterance's last pause counts as a long one.
    """
    size = int(segments.end_frame.max(initial=0)) + 1
    weight = posterior * segments.is_filler
    change = np.bincount(segments.start_frame, weight, size)
    change -= np.bincount(segments.end_frame, weight, size)
    silent = np.append(np.cumsum(change)[:-1] > 0.5, np.ones(_LONG_PAUSE_FRAMES, bool))
    quiet, spoken = np.flatnonzero(silent), np.flatnonzero(np.append(~silent, True))
    start = quiet[np.searchsorted(quiet, segments.end_frame)]
    length = spoken[np.searchsorted(spoken, start)] - start
    return np.where(start - segments.end_frame <= _SLACK_FRAMES, length, 0)


def boundary_cues(segments: Segments, features: CutFeatures, posterior: np.ndarray) -> np.ndarray:
    """``[S, 4]``: the ``CUES`` to a phrase boundary at the end of each segment.

    Each is near 0 inside a phrase and rises at its end. F0 is in the voice's standard deviations,
    and its windows count voiced frames only, so they reach across a pause. Energy is in bels.
    ``posterior`` is ``[S]``, and all ones for a transcript.
    """
    voice, end = features.voice, segments.end_frame
    voiced = np.flatnonzero(features.f0_hz > 0)
    pitch = (np.log(features.f0_hz[voiced]) - voice.log_f0_mean) / max(voice.log_f0_std, 0.1)
    pitch, at = pitch.clip(-3, 3), np.searchsorted(voiced, end)
    energy = np.maximum(features.intensity_db - voice.level_db, -35) / 10
    return np.column_stack(
        [
            np.log1p(np.minimum(pause_frames(segments, posterior), _LONG_PAUSE_FRAMES) / 5),
            _window_means(pitch, at - 25, at - 8) - _window_means(pitch, at - 8, at),
            _window_means(pitch, at - 40, at + 40) - _window_means(pitch, at - 8, at + 8),
            _window_means(energy, end - 50, end + 50) - _window_means(energy, end - 15, end + 15),
        ]
    )


def _window_means(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    size = end.clip(0, len(values)) - start.clip(0, len(values))
    return span_sums(values, start, end) / np.maximum(size, 1)


def _duration_classes(alignment: Alignment) -> np.ndarray:
    return 2 * alignment.phone + (alignment.stress > 0)


def mean_phone_frames(alignments: Iterable[Alignment], num_phones: int) -> np.ndarray:
    """``[2 * num_phones]``: each phone's mean length in frames, unstressed and then stressed."""
    frames, counts = np.zeros((2, 2 * num_phones))
    for alignment in alignments:
        frames += np.bincount(_duration_classes(alignment), alignment.frames, len(frames))
        counts += np.bincount(_duration_classes(alignment), minlength=len(frames))
    return (frames + (frames.sum() + 1) / (counts.sum() + 1)) / (counts + 1)


def rhyme_frames(alignment: Alignment, mean_frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure each word's last rhyme: its last vowel and the consonants after it.

    Returns two ``[S]`` arrays in frames: the rhyme's length, and the length that its phones'
    :func:`mean_phone_frames` would give it at this transcript's speaking rate.
    """
    expected = mean_frames[_duration_classes(alignment)]
    prior = 10 * mean_frames.mean()  # a short utterance is drawn towards the mean rate
    expected = expected * (alignment.frames.sum() + prior) / (expected.sum() + prior)
    in_rhyme = PHONE_SETS["FVFC"].modes(alignment.is_nucleus, alignment.phone_offsets, FINAL) > 0
    owner, size = alignment.segment[in_rhyme], len(alignment.segments)
    return (
        np.bincount(owner, alignment.frames[in_rhyme], size),
        np.bincount(owner, expected[in_rhyme], size),
    )


@dataclass(frozen=True, eq=False)
class BoundaryCueModel:
    """Logistic regression from cues to a boundary."""

    weights: np.ndarray
    """One for each cue, then the bias."""
    prior: float

    @classmethod
    def fit(cls, cues: np.ndarray, boundary: np.ndarray) -> "BoundaryCueModel":
        """Fit ``[N, cues]`` to ``bool[N]``, with a standard normal prior on each weight."""
        prior = (boundary.sum() + 1) / (len(boundary) + 2)
        inputs = np.column_stack([cues, np.ones(len(cues))])
        return cls(fit_logistic(inputs, boundary), float(prior))

    def log_ratios(self, cues: np.ndarray) -> np.ndarray:
        """``[S, 2]``: ``ln p(cues | b) - ln p(cues)`` without and with a boundary ``b``."""
        log_odds = (cues @ self.weights[:-1] + self.weights[-1])[:, None]
        return -np.logaddexp(0, log_odds * [1, -1]) - np.log([1 - self.prior, self.prior])
