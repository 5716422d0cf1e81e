"""F0 as a listener follows it: in semitones, without octave errors and stray frames."""

import numpy as np
from numba import njit

__all__ = ["melody"]

_JUMP_ST = 3.5  # No voice moves so far from one frame to the next.
_MIN_RUN_FRAMES = 3
_OCTAVE_SLACK_ST = 3.0
_JOINED_FRAMES = 6
_CREAK_ST = -8.0
_HIGH_ST = 4.0
_STEP_UP_ST = 2.0
_PERIODIC_STRENGTH = 0.8
_ROUGH_STRENGTH = 0.55
_QUIET_DB = 8.0
_SILENT_DB = 22.0


def melody(f0_hz: np.ndarray, strength: np.ndarray, intensity_db: np.ndarray) -> np.ndarray:
    """Clean the ``[T]`` contours of a ``PitchTrack``, one unbroken run of F0 at a time.

    Phrases end in creak and breath, where the tracker finds formants and hum, and those mostly lie
    above the voice. So a run that steps up must be clearly periodic, or else loud, and one that
    steps down is taken as it comes. Creak counts as the bottom of the range.

    Returns:
        ``float32[T]``: semitones above the voice's median, and NaN where F0 cannot be trusted.
    """
    voiced = f0_hz > 0
    pitch = np.full(len(f0_hz), np.nan, np.float32)
    if not voiced.any():
        return pitch
    level = intensity_db - np.percentile(intensity_db[voiced], 80)
    pitch[voiced] = 12 * np.log2(f0_hz[voiced] / np.median(f0_hz[voiced & (level > -_QUIET_DB)]))
    edges = np.flatnonzero(~(np.abs(np.diff(pitch, prepend=np.nan, append=np.nan)) < _JUMP_ST))
    return _cleaned(pitch, strength.astype(float), level.astype(float), edges)


@njit(cache=True)
def _cleaned(
    pitch: np.ndarray, strength: np.ndarray, level: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    kept, last, last_end = np.full_like(pitch, np.nan), 0.0, -_JOINED_FRAMES - 1
    for start, end in zip(edges[:-1], edges[1:]):
        if end - start < _MIN_RUN_FRAMES:
            continue
        run = pitch[start:end].astype(np.float64)
        periodicity, loudest = strength[start:end].mean(), level[start:end].max()
        is_periodic, jump = periodicity > _PERIODIC_STRENGTH, run[0] - last
        if start - last_end <= _JOINED_FRAMES and abs(abs(jump) - 12) < _OCTAVE_SLACK_ST:
            shifted = run - 12 * np.sign(jump)
            # A high rise may pass the tracker's ceiling, but a drop from lower down is creak.
            is_halved = jump < 0 and is_periodic and last > _HIGH_ST
            if is_halved or (jump > 0 and abs(shifted.mean()) < abs(run.mean())):
                run = shifted
        is_clear = is_periodic or (
            periodicity > _ROUGH_STRENGTH and loudest > -_QUIET_DB and jump < 12
        )
        steps_up = run[:_MIN_RUN_FRAMES].mean() > last + _STEP_UP_ST
        if loudest > -_SILENT_DB and (is_clear or not steps_up):
            kept[start:end] = np.maximum(run, _CREAK_ST)
            last, last_end = float(kept[end - 1]), end
    return kept
