"""Statistics of a contour over many spans at once."""

from __future__ import annotations

import numpy as np
from numba import njit

__all__ = ["FUNCTIONALS", "span_functionals", "span_sums"]

FUNCTIONALS = ("mean", "std", "min", "max")


def span_functionals(
    contour: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
    mask: np.ndarray | None = None,
) -> np.ndarray:
    """Float32 ``[N, 4]``: the mean, standard deviation, minimum and maximum in each span.

    Only frames of the ``[T]`` contour where ``mask`` is true count. Spans are clipped to the
    contour, and one with no frame that counts gives zeros.

    Args:
        contour: ``[T]`` values.
        start_frame: ``[N]``, where each span starts.
        end_frame: ``[N]``, where each ends, exclusive.
        mask: Boolean ``[T]``; by default every frame counts.

    >>> span_functionals(np.array([1.0, 3.0, 9.0]), np.array([0]), np.array([2])).tolist()
    [[2.0, 1.0, 1.0, 3.0]]
    """
    contour = np.ascontiguousarray(contour, np.float32)
    mask = np.ones(len(contour), bool) if mask is None else np.ascontiguousarray(mask, bool)
    if contour.ndim != 1 or mask.shape != contour.shape:
        raise ValueError(f"contour {contour.shape} and mask {mask.shape} must both be [T]")
    return _functionals(contour, mask, *_clipped(start_frame, end_frame, len(contour)))


def span_sums(values: np.ndarray, start_frame: np.ndarray, end_frame: np.ndarray) -> np.ndarray:
    """Float64 sums of ``[T, ...]`` values over each span, ``[N, ...]``, from prefix sums.

    The spans are as for :func:`span_functionals`.
    """
    prefix = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, dtype=np.float64, out=prefix[1:])
    start, end = _clipped(start_frame, end_frame, len(values))
    return prefix[end] - prefix[start]


def _clipped(start: np.ndarray, end: np.ndarray, num_frames: int) -> tuple[np.ndarray, np.ndarray]:
    if np.shape(start) != np.shape(end):
        raise ValueError(f"spans have {np.shape(start)} starts and {np.shape(end)} ends")
    start = np.clip(np.asarray(start, np.int64), 0, num_frames)
    return start, np.clip(np.asarray(end, np.int64), start, num_frames)


@njit(cache=True)
def _functionals(
    contour: np.ndarray, mask: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    result = np.zeros((len(start), 4), np.float32)
    for span in range(len(start)):
        count, total, squares, lowest, highest = 0, 0.0, 0.0, np.inf, -np.inf
        for t in range(start[span], end[span]):
            if mask[t]:
                value: float = np.float64(contour[t]).item()
                count += 1
                total += value
                squares += value * value
                lowest, highest = min(lowest, value), max(highest, value)
        if count:
            mean = total / count
            result[span, 0] = mean
            result[span, 1] = np.sqrt(max(squares / count - mean * mean, 0.0))
            result[span, 2] = lowest
            result[span, 3] = highest
    return result
