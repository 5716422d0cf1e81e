"""What the voice does on each word: its pitch, length, loudness and quality."""

import numpy as np
import torch

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.functionals import span_functionals, span_sums
from k2_prosody.features.stress import syllable_stress
from k2_prosody.scorers.speaking_rate import log_stretch, phone_classes
from k2_prosody.support.threads import one_thread
from k2_prosody.word_prosody.tune_network import NUM_TUNE_CUES, TuneNetwork, frame_inputs

__all__ = ["CUES", "length_cues", "word_cues", "word_times"]

CUES = (
    *(f"tune_{number}" for number in range(NUM_TUNE_CUES)),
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
"""The first are the tune network's. Loudness is in dB above the voice's level. Lengthening is the
log ratio to the phones' usual lengths at the utterance's speaking rate."""

_QUIET_DB = 22.0


def word_cues(
    alignment: Alignment,
    features: CutFeatures,
    path: np.ndarray,
    log_frames: np.ndarray,
    tunes: TuneNetwork,
) -> np.ndarray:
    """Measure every segment. None of the cues depends on the words beside it.

    Args:
        alignment: ``S`` segments with their phones.
        features: Of their cut.
        path: The segments that give the speaking rate.
        log_frames: From ``mean_log_frames``.
        tunes: Hears the melody.

    Returns:
        ``float32[S, len(CUES)]``, all finite. A filler's row is zero.
    """
    times, periodicity = word_times(alignment, features.num_frames), features.melody[1]
    start, end = times[:, 0], times[:, 5]
    spoken = features.intensity_db[periodicity > 0 if periodicity.any() else slice(None)]
    level = np.maximum(features.intensity_db - (np.median(spoken) if len(spoken) else 0), -40)
    lengths = length_cues(alignment, path, log_frames)
    with torch.no_grad(), one_thread():
        inputs = frame_inputs(features), times, lengths[:, 1]
        of_tune = tunes.cues(*(torch.from_numpy(each)[None] for each in inputs))[0].numpy()

    def mean(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return span_functionals(values, first, last)[:, 0]

    cues = np.column_stack(
        [
            of_tune,
            lengths,
            span_functionals(level, start, end)[:, [0, 3]],
            mean(level, np.maximum(end - 10, start), end),
            mean(level, end, end + 10),
            np.log1p(span_sums(level < -_QUIET_DB, end - 10, end + 25)),
            syllable_stress(features.p_values, start, end),
            mean(periodicity, np.maximum(end - 15, start), end),
        ]
    )
    return np.nan_to_num(cues * ~alignment.segments.is_filler[:, None]).astype(np.float32)


def word_times(alignment: Alignment, num_frames: int) -> np.ndarray:
    """``int64[S, 6]``: the frames at which each segment starts, its stressed vowel starts and ends,
    its last vowel starts and ends, and the segment ends.

    Where the lexicon marks no stress, the first vowel stands in. A segment with no phones is taken
    for one vowel.
    """
    segments, syllables = alignment.segments, alignment.syllables
    times = np.column_stack([segments.start_frame, segments.end_frame])[:, [0, 0, 1, 0, 1, 1]]
    vowels = np.column_stack([alignment.start_frame, alignment.end_frame])[syllables.nucleus]
    owners, first, count = np.unique(syllables.segment, return_index=True, return_counts=True)
    stressed = np.lexsort((syllables.stress != 1, syllables.segment))[first]
    times[owners, 1:3], times[owners, 3:5] = vowels[stressed], vowels[first + count - 1]
    return times.clip(0, num_frames).astype(np.int64)


def length_cues(alignment: Alignment, path: np.ndarray, log_frames: np.ndarray) -> np.ndarray:
    """``float32[S, 5]``: the cues from ``log_frames`` to ``slowness``.

    The lengthenings are of the whole word, its last rhyme and its stressed vowels.
    """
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
    cues = np.column_stack([frames, np.log(actual / usual), np.full(len(frames), stretch)])
    return np.nan_to_num(cues).astype(np.float32)
