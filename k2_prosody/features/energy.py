"""Short-time intensity, loudness and zero-crossing rate."""

from __future__ import annotations

import numpy as np
from numba import njit

from k2_prosody.features.grid import FRAMES_PER_S

__all__ = ["energy_contours", "loudness_from_db"]

_WINDOW_S = 0.032
_REFERENCE_POWER = 4e-10  # Praat's 0 dB, so that a full-scale sine reads 91 dB in both.
_UNIT_LOUDNESS_DB = 60.0
_LOUDNESS_EXPONENT = 0.3


def loudness_from_db(intensity_db: np.ndarray) -> np.ndarray:
    """Intensity to the power 0.3 (Seppi 2011, section 2), scaled to be 1 at 60 dB."""
    return 10 ** (_LOUDNESS_EXPONENT / 10 * (intensity_db - _UNIT_LOUDNESS_DB))


def energy_contours(
    samples: np.ndarray, sampling_rate: int, num_frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """Intensity in dB (0 for digital silence) and zero crossings a sample, float32 ``[T]``.

    Both are taken under a 32 ms window from which its own mean has been removed. Frames past the
    end of the float32 ``[n]`` samples are 0.
    """
    hop = sampling_rate // FRAMES_PER_S
    window = np.hamming(round(_WINDOW_S * sampling_rate)).astype(np.float32)
    power, crossings = _frame_statistics(samples, window, hop, num_frames)
    intensity_db = 10 * np.log10(np.maximum(power / _REFERENCE_POWER, 1.0))
    return intensity_db.astype(np.float32), crossings


@njit(cache=True, fastmath=True)
def _frame_statistics(
    samples: np.ndarray, window: np.ndarray, hop: int, num_frames: int
) -> tuple[np.ndarray, np.ndarray]:
    power = np.zeros(num_frames, np.float32)
    crossings = np.zeros(num_frames, np.float32)
    for frame in range(num_frames):
        origin = frame * hop + hop // 2 - len(window) // 2
        first, end = max(origin, 0), min(origin + len(window), len(samples))
        if end - first < 2:
            continue
        chunk, weights = samples[first:end], window[first - origin : end - origin]
        mean = weight = energy = np.float32(0.0)
        for i in range(len(chunk)):
            mean += weights[i] * chunk[i]
            weight += weights[i]
        mean /= weight
        for i in range(len(chunk)):
            energy += weights[i] * (chunk[i] - mean) * (chunk[i] - mean)
        power[frame] = energy / weight
        if power[frame] > _REFERENCE_POWER:
            following = chunk[1:]
            count = 0
            for i in range(len(following)):
                count += (chunk[i] < mean) != (following[i] < mean)
            crossings[frame] = count / len(following)
    return power, crossings
