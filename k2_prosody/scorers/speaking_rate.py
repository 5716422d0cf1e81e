"""Speaking rate, as the stretch of an utterance's phones against their mean lengths in training."""

from collections.abc import Iterable

import numpy as np

from k2_prosody.aligner.alignment import Alignment

__all__ = ["log_stretch", "phone_classes", "smoothed_means", "mean_log_frames"]

_PRIOR_PHONES = 10  # a short utterance is drawn towards the mean rate


def phone_classes(alignment: Alignment) -> np.ndarray:
    """Split each phone four ways, by whether it is stressed and in its word's last syllable.

    Args:
        alignment: With ``N`` phones.

    Returns:
        ``[N]`` classes; those of phone ``p`` are ``4 p`` to ``4 p + 3``.
    """
    last = alignment.syllable[alignment.phone_offsets[alignment.segment + 1] - 1]
    return 4 * alignment.phone + 2 * (alignment.stress > 0) + (alignment.syllable == last)


def smoothed_means(
    group: np.ndarray, values: np.ndarray, prior: np.ndarray, weight: float = 5.0
) -> np.ndarray:
    """Average values by group, drawing each mean towards a prior.

    Args:
        group: ``[N]``, each value's group.
        values: ``[N]``.
        prior: ``[groups]``, the mean of a group with no values.
        weight: How many observations the prior counts as.

    Returns:
        float64 ``[groups]``.

    >>> smoothed_means(np.array([0]), np.array([4.0]), np.array([0.0, 1.0]), weight=1).tolist()
    [2.0, 1.0]
    """
    sums = np.bincount(group, values, len(prior))
    return (sums + weight * prior) / (np.bincount(group, minlength=len(prior)) + weight)


def mean_log_frames(alignments: Iterable[Alignment], num_phones: int) -> np.ndarray:
    """Learn how long each class of phone is.

    Args:
        alignments: Of the training transcripts.
        num_phones: The size of the aligner's phone set.

    Returns:
        float64 ``[4 * num_phones]``: the mean log length in frames, by :func:`phone_classes`.
    """
    pairs = [(phone_classes(alignment), np.log(alignment.frames)) for alignment in alignments]
    classes, logs = map(np.concatenate, zip(*pairs))
    by_phone = smoothed_means(classes // 4, logs, np.full(num_phones, logs.mean()))
    return smoothed_means(classes, logs, np.repeat(by_phone, 4))


def log_stretch(alignment: Alignment, path: np.ndarray, log_frames: np.ndarray) -> float:
    """Measure how slowly an utterance is spoken.

    Args:
        alignment: The aligned segments.
        path: The ids of the segments that count.
        log_frames: From :func:`mean_log_frames`.

    Returns:
        The mean log ratio of their phones' lengths to those in training, drawn towards 0.
    """
    on_path = np.isin(alignment.segment, path)
    excess = np.log(alignment.frames[on_path]) - log_frames[phone_classes(alignment)[on_path]]
    return float(excess.sum() / (len(excess) + _PRIOR_PHONES))
