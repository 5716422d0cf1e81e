"""What the voice does on each word: its pitch, length, loudness and quality."""

import numpy as np
from numba import njit

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.functionals import span_functionals, span_sums
from k2_prosody.features.stress import syllable_stress
from k2_prosody.scorers.speaking_rate import log_stretch, phone_classes

__all__ = ["CUES", "PITCH_CUES", "word_cues"]

_WORD_PITCH = ("pitch_mean", "pitch_max", "pitch_min", "pitch_first", "pitch_last", "pitch_share")
_TUNE = ("tune_peak", "tune_low", "tune_end", "tune_after", "tune_gap")
PITCH_CUES = (*_WORD_PITCH, *_TUNE, "pitch_spread", "pitch_top")
CUES = (
    *PITCH_CUES,
    "log_frames",
    "lengthening",
    "final_lengthening",
    "stress_lengthening",
    "slowness",
    "loudness_mean",
    "loudness_max",
    "loudness_end",
    "loudness_after",
    "quiet_frames",
    "rhythmogram",
    "final_voicing",
)
"""Pitch is in semitones above the voice's median, and loudness in dB above its level. Lengthening
is the log ratio to the phones' usual lengths at the utterance's speaking rate."""

_EDGE_FRAMES = 5
_TUNE_FRAMES = 80
_AFTER_FRAMES = 40
_QUIET_DB = 22.0


def word_cues(
    alignment: Alignment,
    features: CutFeatures,
    path: np.ndarray,
    log_frames: np.ndarray,
) -> np.ndarray:
    """Measure every segment. None of the cues depends on the words beside it.

    Args:
        alignment: ``S`` segments with their phones.
        features: Of their cut.
        path: The segments that give the speaking rate.
        log_frames: From ``mean_log_frames``.

    Returns:
        ``float32[S, len(CUES)]``, all finite. A filler's row is zero.
    """
    segments = alignment.segments
    end = segments.end_frame.clip(0, features.num_frames)
    start = segments.start_frame.clip(0, end)
    pitch, periodicity = features.melody
    trusted = pitch[np.isfinite(pitch)]
    bottom, top = np.percentile(trusted, [10, 90]) if len(trusted) else (0.0, 0.0)
    spoken = features.intensity_db[np.isfinite(pitch) if len(trusted) else slice(None)]
    level = np.maximum(features.intensity_db - (np.median(spoken) if len(spoken) else 0), -40)

    def mean(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return span_functionals(values, first, last)[:, 0]

    cues = np.column_stack(
        [
            _pitch_cues(pitch, start, end),
            np.tile([top - bottom, top], (len(segments), 1)),
            _length_cues(alignment, path, log_frames),
            span_functionals(level, start, end)[:, [0, 3]],
            mean(level, np.maximum(end - 10, start), end),
            mean(level, end, end + 10),
            np.log1p(span_sums(level < -_QUIET_DB, end - 10, end + 25)),
            syllable_stress(features.p_values, start, end),
            mean(periodicity, np.maximum(end - 15, start), end),
        ]
    )
    return np.nan_to_num(cues * ~segments.is_filler[:, None]).astype(np.float32)


def _length_cues(alignment: Alignment, path: np.ndarray, log_frames: np.ndarray) -> np.ndarray:
    """Over the whole word, its last rhyme and its stressed vowels; NaN if it has no phones."""
    classes, stretch = phone_classes(alignment), log_stretch(alignment, path, log_frames)
    syllables = alignment.syllables
    in_rhyme = np.arange(len(classes)) >= syllables.nucleus[syllables.of_phone]
    is_last, is_stressed = classes % 2 == 1, alignment.is_nucleus & (alignment.stress == 1)
    parts = np.column_stack([np.ones(len(classes)), in_rhyme & is_last, is_stressed])
    actual, usual = (
        1 + alignment.sum_by_segment(parts * frames[:, None])
        for frames in (alignment.frames, np.exp(log_frames[classes] + stretch))
    )
    frames = np.log1p(alignment.segments.frames)
    return np.column_stack([frames, np.log(actual / usual), np.full(len(frames), stretch)])


@njit(cache=True)
def _pitch_cues(pitch: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The columns of ``_WORD_PITCH`` and ``_TUNE``, from the frames that can be trusted.

    The tune is the melody that leads up to the word's end, even if it began on an earlier word. It
    is summed up by where it ends, the trough before that, and the peak before the trough.
    """
    cues = np.zeros((len(start), 11), np.float32)
    frame = np.flatnonzero(np.isfinite(pitch))
    values = pitch[frame]
    smooth = values.copy()
    for n in range(len(values)):
        smooth[n] = np.median(values[max(n - 2, 0) : n + 3])
    for s in range(len(start)):
        first, last = np.searchsorted(frame, start[s]), np.searchsorted(frame, end[s])
        if last > first:
            own = smooth[first:last]
            cues[s, 0], cues[s, 1], cues[s, 2] = own.mean(), own.max(), own.min()
            cues[s, 3], cues[s, 4] = own[:_EDGE_FRAMES].mean(), own[-_EDGE_FRAMES:].mean()
            cues[s, 5] = len(own) / (end[s] - start[s])
        tune = smooth[np.searchsorted(frame, min(start[s], end[s] - _TUNE_FRAMES)) : last]
        cues[s, 10] = np.log1p(_TUNE_FRAMES)
        if len(tune):
            ending = tune[-_EDGE_FRAMES:].mean()
            tail = max(len(tune) - max(last - first, 25), 0)
            trough = tail + np.argmin(tune[tail:])
            cues[s, 6], cues[s, 7], cues[s, 8] = tune[: trough + 1].max(), tune[trough], ending
            cues[s, 10] = np.log1p(end[s] - 1 - frame[last - 1])
        following = smooth[last : np.searchsorted(frame, end[s] + _AFTER_FRAMES)]
        cues[s, 9] = following.mean() if len(following) else cues[s, 8]
    return cues
