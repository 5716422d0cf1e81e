"""The piecewise-linear macroscopic contour, and its dips: the G candidates (section 2.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.boundary_config import BoundaryConfig
from k2_prosody.intonation.contour import Contour

__all__ = ["MacroContour", "amplitude_dips", "macro_contour"]

_MIN_LINE_FRAMES = 4
_ENVELOPE_FRAMES = 3


@dataclass(frozen=True, eq=False)
class MacroContour:
    """``L`` lines in time order. Neighbours need not meet."""

    frames: np.ndarray
    """``[L, 2]``: each line's first and last voiced frame."""
    log_f0: np.ndarray
    """``[L, 2]``: its values there."""
    error: np.ndarray
    """``[L]``: its squared error, integrated over its voiced frames, in (ln Hz)² s."""

    def dips(self) -> np.ndarray:
        """The last frame of each line after which the contour turns upwards."""
        start, end = self.log_f0.T
        falls, rises = end[:-1] < start[:-1], end[1:] > start[1:]
        steps_up = start[1:] > end[:-1]
        return self.frames[:-1, 1][np.where(steps_up, falls, rises)]


def amplitude_dips(intensity_db: np.ndarray, config: BoundaryConfig) -> np.ndarray:
    """Step 1: the frames of the major dips of the envelope."""
    envelope = uniform_filter1d(np.asarray(intensity_db, np.float64), _ENVELOPE_FRAMES)
    return find_peaks(-envelope, prominence=config.amplitude_dip_db)[0]


def macro_contour(contour: Contour, dips: np.ndarray, config: BoundaryConfig) -> MacroContour:
    """Steps 2 to 5: fit a line between each two :func:`amplitude_dips`, and split bad fits."""
    voiced = np.flatnonzero(contour.voiced)
    pending = np.split(voiced, np.searchsorted(voiced, dips))[::-1]
    lines = []
    while pending:
        frames = pending.pop()
        if len(frames) < _MIN_LINE_FRAMES:
            continue
        values = contour.log_f0[frames]
        time = frames - frames.sum() / len(frames)
        line = values.sum() / len(frames) + time * (time @ values / (time @ time))
        squared = (values - line) ** 2
        error = squared.sum() * FRAME_SHIFT_S
        if error > config.split_error and len(frames) >= 2 * _MIN_LINE_FRAMES:
            inner = squared[_MIN_LINE_FRAMES : len(frames) - _MIN_LINE_FRAMES + 1]
            worst = _MIN_LINE_FRAMES + inner.argmax()
            pending += [frames[worst:], frames[:worst]]
        else:
            lines.append((frames[0], frames[-1], line[0], line[-1], error))
    table = np.array(lines).reshape(-1, 5)
    return MacroContour(table[:, :2].astype(np.int64), table[:, 2:4], table[:, 4])
