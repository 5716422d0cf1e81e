"""Syllables found from the signal alone, as voiced peaks of intensity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from k2_prosody.features.grid import FRAMES_PER_S

__all__ = ["SignalSyllables", "find_syllables", "local_maximum"]

_SMOOTHING_FRAMES = 1.0
_MIN_DIP_DB = 1.0
_MIN_SPACING_FRAMES = 7
_UNVOICED_PENALTY_DB = 5.0
_NUCLEUS_RANGE_DB = 25.0
_SPEECH_RANGE_DB = 35.0
_MAX_REACH_FRAMES = 35
_CONTEXT_FRAMES = 10 * FRAMES_PER_S


class SignalSyllables(NamedTuple):
    """``[N]`` frames, in time order. Syllables do not overlap, and pauses lie between them."""

    start_frame: np.ndarray
    nucleus_frame: np.ndarray
    end_frame: np.ndarray


def local_maximum(contour: np.ndarray) -> np.ndarray:
    """Each frame's highest value within 10 s: an utterance's, even inside a long recording."""
    return ndimage.maximum_filter1d(contour, 2 * _CONTEXT_FRAMES + 1, mode="nearest")


def find_syllables(intensity_db: np.ndarray, f0_hz: np.ndarray) -> SignalSyllables:
    """A nucleus is a voiced, loud enough peak between dips of intensity.

    Its syllable reaches to the lowest point before the next nucleus, or to silence. Both contours
    are ``[T]``, and ``f0_hz`` is 0 where unvoiced.
    """
    voiced = f0_hz > 0
    if not voiced.any():
        return SignalSyllables(*np.zeros((3, 0), np.int64))
    level_db = ndimage.gaussian_filter1d(intensity_db, _SMOOTHING_FRAMES, mode="nearest")
    top_db = local_maximum(level_db)
    sonority = ndimage.gaussian_filter1d(
        intensity_db - _UNVOICED_PENALTY_DB * ~voiced, _SMOOTHING_FRAMES, mode="nearest"
    )
    from scipy.signal import find_peaks  # It is slow to import, and most commands never need it.

    peaks, _ = find_peaks(
        np.pad(sonority, 1, constant_values=-2 * _UNVOICED_PENALTY_DB),
        distance=_MIN_SPACING_FRAMES,
        prominence=_MIN_DIP_DB,
        wlen=2 * _CONTEXT_FRAMES,
    )
    peaks -= 1
    nuclei = peaks[voiced[peaks] & (level_db[peaks] > top_db[peaks] - _NUCLEUS_RANGE_DB)]
    if len(nuclei) == 0:
        return SignalSyllables(nuclei, nuclei, nuclei)
    dips = [a + 1 + level_db[a + 1 : b].argmin() for a, b in zip(nuclei, nuclei[1:])]
    edges = np.array([0, *dips, len(level_db)])
    silent = np.flatnonzero(np.pad(level_db < top_db - _SPEECH_RANGE_DB, 1, constant_values=1)) - 1
    next_silent = np.searchsorted(silent, nuclei)
    start = np.max([edges[:-1], silent[next_silent - 1] + 1, nuclei - _MAX_REACH_FRAMES], axis=0)
    end = np.min([edges[1:], silent[next_silent], nuclei + _MAX_REACH_FRAMES], axis=0)
    return SignalSyllables(start, nuclei, end)
