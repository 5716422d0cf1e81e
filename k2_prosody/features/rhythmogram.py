"""The rhythmogram (Ludusan 2012, section 2): peaks of an envelope, followed across scales.

Each peak under the narrowest Gaussian filter starts an *event*. Under each wider filter the
event climbs to the peak of the hill that it stands on. Where two reach one peak, the one that
stood higher goes on and the other ends. An event's P-value is the sum of its peaks' heights.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit

from k2_prosody.features.config import RhythmogramConfig
from k2_prosody.features.grid import FRAMES_PER_S

__all__ = ["Peaks", "energy_envelope", "p_values", "rhythmogram"]

_KERNEL_WIDTHS = 4
_SILENT = 1e-9


class Peaks(NamedTuple):
    """The peaks under one filter, in time order."""

    width_s: float
    frame: np.ndarray
    height: np.ndarray
    event_frame: np.ndarray
    """Names each peak's event, by where it lies under the narrowest filter."""


def energy_envelope(intensity_db: np.ndarray) -> np.ndarray:
    """Short-time energy as an RMS amplitude: 1 at 60 dB, and 0 in digital silence."""
    return (10 ** (intensity_db.astype(np.float64) / 20) - 1) / 999


def rhythmogram(envelope: np.ndarray, config: RhythmogramConfig) -> Iterator[Peaks]:
    """The peaks of a non-negative ``[T]`` envelope under each filter, narrowest first.

    Time and memory are linear in ``T``: filters are finite, and one is held at a time.
    """
    if len(envelope) == 0:
        return
    peaks = None
    for width_s in np.geomspace(config.min_width_s, config.max_width_s, config.num_filters):
        smooth = _smoothed(envelope, width_s * FRAMES_PER_S)
        if peaks is None:
            around = np.pad(smooth, 1)
            is_peak = (smooth > around[:-2]) & (smooth >= around[2:]) & (smooth > _SILENT)
            frame = event_frame = np.flatnonzero(is_peak)
        else:
            frame, event_frame = _follow(smooth, peaks.frame, peaks.height, peaks.event_frame)
        peaks = Peaks(float(width_s), frame, smooth[frame], event_frame)
        yield peaks


def p_values(envelope: np.ndarray, config: RhythmogramConfig) -> np.ndarray:
    """Float32 ``[T]``: the P-value of each event of the envelope at its frame, and 0 elsewhere."""
    values = np.zeros(len(envelope))
    for peaks in rhythmogram(envelope, config):
        values[peaks.event_frame] += peaks.height
    return values.astype(np.float32)


def _smoothed(envelope: np.ndarray, width_frames: float) -> np.ndarray:
    radius = int(_KERNEL_WIDTHS * width_frames + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width_frames) ** 2)
    return np.convolve(envelope, kernel / kernel.sum())[radius : radius + len(envelope)]


@njit(cache=True)
def _follow(
    smooth: np.ndarray, frame: np.ndarray, height: np.ndarray, event_frame: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    reached, survivor = np.empty_like(frame), np.empty_like(frame)
    count = 0
    for peak in range(len(frame)):
        t = frame[peak]
        while t + 1 < len(smooth) and smooth[t + 1] > smooth[t]:
            t += 1
        while t > 0 and smooth[t - 1] > smooth[t]:
            t -= 1
        if count == 0 or reached[count - 1] != t:
            reached[count], survivor[count] = t, peak
            count += 1
        elif height[peak] > height[survivor[count - 1]]:
            survivor[count - 1] = peak
    return reached[:count], event_frame[survivor[:count]]
