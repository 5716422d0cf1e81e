"""Prior knowledge as classes of templates (Aradilla 2006, section 3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.grid import FRAME_SHIFT_S

__all__ = ["PriorConfig", "prior_values"]

_PITCH_THRESHOLD_HZ = 150.0


@dataclass(frozen=True)
class PriorConfig:
    """Which attribute sorts templates into classes, and where the classes part."""

    attribute: Literal["none", "pitch", "duration", "rate", "position"] = "pitch"
    """See :func:`prior_values`."""
    classes: int = 2
    """Of equal size in training; but two pitch classes part at the paper's 150 Hz."""
    thresholds: tuple[float, ...] = ()
    """Between the classes, in the attribute's unit. If given, ``classes`` is not used."""
    infer: bool = False
    """Decode with each class and keep the best, in place of measuring the attribute."""

    def __post_init__(self) -> None:
        if self.classes < 1:
            raise ValueError("classes must be at least 1")
        if list(self.thresholds) != sorted(set(self.thresholds)):
            raise ValueError("thresholds must ascend")
        if self.infer and self.attribute not in ("pitch", "rate"):
            raise ValueError("only a class of the whole utterance, pitch or rate, can be inferred")

    @property
    def fixed_thresholds(self) -> tuple[float, ...] | None:
        """None where they have to come from the training set."""
        if self.attribute == "none":
            return ()
        if self.thresholds:
            return self.thresholds
        return (_PITCH_THRESHOLD_HZ,) if (self.attribute, self.classes) == ("pitch", 2) else None


def prior_values(
    attribute: str, features: CutFeatures, alignment: Alignment, path: np.ndarray
) -> np.ndarray:
    """``[S]``: the value of the attribute that decides each segment's class.

    ``pitch`` is the utterance's mean F0 over voiced frames, in Hz. ``rate`` is its phones a second,
    pauses left out. ``duration`` is the word's seconds a phone. ``position`` is the word's middle,
    from 0 at the start of speech to 1 at its end. ``path`` holds the segments of the transcript, or
    of the first pass's best path.
    """
    segments = alignment.segments
    words = path[~segments.is_filler[path]]
    if attribute == "duration":
        return segments.frames * FRAME_SHIFT_S / np.maximum(alignment.num_phones, 1)
    if attribute == "position":
        start, end = 0, features.num_frames
        if len(words):
            start, end = segments.start_frame[words[0]], segments.end_frame[words[-1]]
        return ((segments.start_frame + segments.end_frame) / 2 - start) / max(end - start, 1)
    value = 0.0
    if attribute == "pitch":
        voiced = features.f0_hz[features.f0_hz > 0]
        value = voiced.mean() if len(voiced) else np.exp(features.voice.log_f0_mean)
    elif attribute == "rate":
        words = words[alignment.num_phones[words] > 0]
        seconds = max(segments.frames[words].sum(), 1) * FRAME_SHIFT_S
        value = alignment.num_phones[words].sum() / seconds
    return np.full(len(segments), value)
