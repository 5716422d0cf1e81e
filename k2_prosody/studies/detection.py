"""Scoring detected boundaries against labelled ones, for Chen's and Hirose's studies."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

__all__ = [
    "TOLERANCE_S",
    "detection_counts",
    "detection_rates",
    "f1_difference_p",
    "matches",
    "pair_off",
]

TOLERANCE_S = 0.1
"""How far a detection may lie from its label: one mora, at the speaking rate in Hirose's paper."""

_RESAMPLES = 2000


def pair_off(distance_s: np.ndarray, limit_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of as many one-to-one pairs within ``limit_s`` as can be made."""
    near = distance_s <= limit_s
    rows, columns = linear_sum_assignment(np.where(near, distance_s, 1e3))
    kept = near[rows, columns]
    return rows[kept], columns[kept]


def matches(
    found_s: np.ndarray, labelled_s: np.ndarray, tolerance_s: float = TOLERANCE_S
) -> np.ndarray:
    """Pair off one utterance's detections with its labelled boundaries, one to one.

    Args:
        found_s: ``[B, 2]``, the start and end of each detection. They differ only for a pause.
        labelled_s: ``[R, 2]``, the same for the labels.
        tolerance_s: The widest gap between the two of a pair.

    Returns:
        ``bool[B]``: which detections are right.

    >>> matches(np.array([[0.95, 0.95], [1.02, 1.02]]), np.array([[1.0, 1.0]])).tolist()
    [False, True]
    """
    gap = np.maximum(found_s[:, :1] - labelled_s[:, 1], labelled_s[:, 0] - found_s[:, 1:])
    is_right = np.zeros(len(found_s), bool)
    is_right[pair_off(gap, tolerance_s + 1e-6)[0]] = True
    return is_right


def detection_counts(
    found_s: Iterable[np.ndarray],
    labelled_s: Iterable[np.ndarray],
    tolerance_s: float = TOLERANCE_S,
) -> np.ndarray:
    """Apply :func:`matches` to each utterance.

    Returns:
        ``[utterances, 3]``: the right detections, all detections, and the labelled boundaries.
    """
    rows = [
        (matches(found, labelled, tolerance_s).sum(), len(found), len(labelled))
        for found, labelled in zip(found_s, labelled_s, strict=True)
    ]
    return np.array(rows, float).reshape(-1, 3)


def detection_rates(counts: np.ndarray) -> dict[str, float]:
    """Turn :func:`detection_counts` into ``precision``, ``recall`` and ``f1``, in percent."""
    hits, found, labelled = counts.sum(axis=0).tolist()
    return {
        "precision": 100 * hits / max(found, 1),
        "recall": 100 * hits / max(labelled, 1),
        "f1": float(_f1(counts.sum(axis=0))),
    }


def f1_difference_p(first: np.ndarray, second: np.ndarray) -> float:
    """Test whether two detectors' :func:`detection_counts` differ in F1, by a paired bootstrap.

    The p-value is two-sided, never under 0.001, and the same on every run.
    """
    size = len(first)
    draws = np.random.default_rng(0).multinomial(size, np.full(size, 1 / size), _RESAMPLES)
    gain = _f1(draws @ second) - _f1(draws @ first)
    return float(min(1.0, 2 * (1 + min((gain <= 0).sum(), (gain >= 0).sum())) / (1 + _RESAMPLES)))


def _f1(counts: np.ndarray) -> np.ndarray:
    return 200 * counts[..., 0] / np.maximum(counts[..., 1] + counts[..., 2], 1)
