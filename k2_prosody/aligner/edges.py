"""Moving the edges of aligned phones, to within a frame, to where the spectrum changes.

An acoustic model hears a wide context, so its boundaries are vague, and a word beside a pause takes
in some of the pause. The recording's own frames on either side of a boundary are a sharper guide,
and they suit any voice and room.
"""

import numpy as np
from numba import njit

from k2_prosody.aligner.alignment import Alignment

__all__ = ["refined_edges"]

_POWER = 0.15  # of the mel energies: between logs, which favour quiet sounds, and the energies
_REACH_FRAMES = 4
_PAUSE_FRAMES = 10  # show the noise beside a word
_AUDIBLE_SHARE = 0.4  # of a phone's greatest height above that noise
_KEPT_FRAMES = 2


def refined_edges(alignment: Alignment, log_mel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each phone of a path its start and end, in frames that need not be whole.

    Args:
        alignment: One path, in spoken order.
        log_mel: ``float32[T, bands]``.

    Returns:
        Two ``float64[phones]``. Phones that met still meet, and every phone keeps some length.
    """
    start, end = alignment.start_frame.astype(np.int64), alignment.end_frame.astype(np.int64)
    return _refined(np.exp(_POWER * log_mel, dtype=np.float64), start, end)


@njit(cache=True)
def _refined(
    spectra: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    new_start, new_end = start.astype(np.float64), end.astype(np.float64)
    for n in range(len(start)):
        before = end[n - 1] if n else 0
        after = start[n + 1] if n + 1 < len(start) else len(spectra)
        phone, middle = spectra[start[n] : end[n]], (start[n] + end[n] + 1) // 2
        if before < start[n]:
            pause = spectra[max(before, start[n] - _PAUSE_FRAMES) : start[n]]
            new_start[n] += _silent(phone, pause)
        elif n:
            low = max(start[n] - _REACH_FRAMES, (start[n - 1] + before) // 2)
            edge = low + _like_the_first(spectra[low : min(start[n] + _REACH_FRAMES, middle)])
            new_start[n] = new_end[n - 1] = max(edge, min(new_start[n - 1] + 1, start[n]))
        if after > end[n]:
            silent = _silent(phone[::-1], spectra[end[n] : min(after, end[n] + _PAUSE_FRAMES)])
            new_end[n] = max(end[n] - silent, min(new_start[n] + 1, end[n]))
    return new_start, new_end


@njit(cache=True)
def _like_the_first(frames: np.ndarray) -> float:
    """How many of some frames are like the first and unlike the last, counting each by degree."""
    change = frames[0] - frames[-1]
    size = (change**2).sum()
    if size == 0:
        return len(frames) / 2
    return (((frames - frames[-1]) * change).sum(axis=1) / size).clip(0.0, 1.0).sum()


@njit(cache=True)
def _silent(phone: np.ndarray, pause: np.ndarray) -> float:
    """How many of a phone's first frames pass before it rises out of the noise of a pause."""
    height = np.maximum(phone - pause.sum(axis=0) / len(pause), 0.0).sum(axis=1)
    audible = _AUDIBLE_SHARE * height.max()
    first = np.flatnonzero(height >= audible)[0]
    if first == 0:
        return 0.0
    passed = first + 0.5 - (height[first] - audible) / (height[first] - height[first - 1])
    return max(min(passed, float(len(phone) - _KEPT_FRAMES)), 0.0)
