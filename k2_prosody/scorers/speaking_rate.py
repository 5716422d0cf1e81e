"""Speaking rate, as the stretch of an utterance's phones against their mean lengths in training."""

from collections.abc import Iterable

import numpy as np

from k2_prosody.aligner.alignment import Alignment

__all__ = ["log_stretch", "phone_classes", "smoothed_means", "mean_log_frames"]

_PRIOR_PHONES = 10  # a short utterance is drawn towards the mean rate


def phone_classes(alignment: Alignment) -> np.ndarray:
    """Split each phone four ways, by whether it is stressed and in its word's last syllable.

    The result has a class for each of the ``N`` phones. Those of id ``p`` are ``4 p`` to ``4 p +
    3``.
    """
    last = alignment.syllable[alignment.phone_offsets[alignment.segment + 1] - 1]
    return 4 * alignment.phone + 2 * (alignment.stress > 0) + (alignment.syllable == last)


def smoothed_means(
    group: np.ndarray, values: np.ndarray, prior: np.ndarray, weight: float = 5.0
) -> np.ndarray:
    """Average ``[N]`` values by their ``[N]`` groups, drawing each mean towards a prior.

    ``prior`` has a value for each group, which counts as ``weight`` observations.

    >>> smoothed_means(np.array([0]), np.array([4.0]), np.array([0.0, 1.0]), weight=1).tolist()
    [2.0, 1.0]
    """
    sums = np.bincount(group, values, len(prior))
    return (sums + weight * prior) / (np.bincount(group, minlength=len(prior)) + weight)


def mean_log_frames(alignments: Iterable[Alignment], num_phones: int) -> np.ndarray:
    """float64 ``[4 * num_phones]``: the mean log length in frames, by :func:`phone_classes`."""
    pairs = [(phone_classes(alignment), np.log(alignment.frames)) for alignment in alignments]
    classes, logs = map(np.concatenate, zip(*pairs))
    by_phone = smoothed_means(classes // 4, logs, np.full(num_phones, logs.mean()))
    return smoothed_means(classes, logs, np.repeat(by_phone, 4))


def log_stretch(alignment: Alignment, path: np.ndarray, log_frames: np.ndarray) -> float:
    """Measure how slowly the segments in ``path`` are spoken.

    This is the mean log ratio of their phones' lengths to the usual ones, drawn towards 0.
    ``log_frames`` comes from :func:`mean_log_frames`.
    """
    on_path = np.isin(alignment.segment, path)
    excess = np.log(alignment.frames[on_path]) - log_frames[phone_classes(alignment)[on_path]]
    return float(excess.sum() / (len(excess) + _PRIOR_PHONES))
