"""The observed F0 contour, cleared of the pitch tracker's slips."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from k2_prosody.features.grid import FRAME_SHIFT_S, frame_centres_s
from k2_prosody.support.errors import ProsodyError

__all__ = ["Contour", "to_frames"]

_MIN_RUN_FRAMES = 3
_OUTLIER_WINDOW_FRAMES = 61
_OUTLIER_DISTANCE = 0.5  # ln Hz; an octave error is 0.69


def to_frames(duration_s: float) -> int:
    """The nearest whole number of frames."""
    return round(duration_s / FRAME_SHIFT_S)


@dataclass(frozen=True, eq=False)
class Contour:
    """ln F0 on the 10 ms grid."""

    log_f0: np.ndarray
    """``float64[T]`` in ln Hz, NaN where unvoiced."""

    @classmethod
    def from_f0(cls, f0_hz: ArrayLike) -> "Contour":
        """Take the logarithm of F0, and unvoice octave errors and runs under 30 ms.

        ``f0_hz`` is ``[T]`` on the 10 ms grid, and 0 or NaN where unvoiced.

        >>> Contour.from_f0([0, 100, 100, 100, 0, 100, 0]).voiced.astype(int).tolist()
        [0, 1, 1, 1, 0, 0, 0]
        """
        f0 = np.asarray(f0_hz, np.float64)
        if f0.ndim != 1:
            raise ProsodyError(f"F0 should have one value a frame, not the shape {f0.shape}")
        voiced = np.flatnonzero(np.isfinite(f0) & (f0 > 0))
        values = np.log(f0[voiced])
        if len(values) > _OUTLIER_WINDOW_FRAMES // 2:
            local_median = median_filter(values, _OUTLIER_WINDOW_FRAMES, mode="reflect")
            values[np.abs(values - local_median) > _OUTLIER_DISTANCE] = np.nan
        log_f0 = np.full(len(f0), np.nan)
        log_f0[voiced] = values
        runs = cls(log_f0).runs
        for start, end in runs[runs[:, 1] - runs[:, 0] < _MIN_RUN_FRAMES]:
            log_f0[start:end] = np.nan
        return cls(log_f0)

    def __len__(self) -> int:
        return len(self.log_f0)

    @property
    def times_s(self) -> np.ndarray:
        """``[T]``: the centre of each frame."""
        return frame_centres_s(len(self))

    @cached_property
    def voiced(self) -> np.ndarray:
        """``bool[T]``."""
        return ~np.isnan(self.log_f0)

    @cached_property
    def runs(self) -> np.ndarray:
        """``[R, 2]``: the first and the end frame of each voiced region."""
        return np.flatnonzero(np.diff(self.voiced, prepend=False, append=False)).reshape(-1, 2)

    @cached_property
    def smoothed(self) -> np.ndarray:
        """``log_f0`` under a 50 ms triangular window that stays inside each voiced region."""
        values = self.log_f0
        for _ in range(2):
            padded = np.pad(values, 1, constant_values=np.nan)
            mean = (padded[:-2] + values + padded[2:]) / 3
            values = np.where(np.isnan(mean), values, mean)
        return values
