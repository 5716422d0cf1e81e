"""The vectors that the HMM observes."""

import numpy as np

from k2_prosody.features.cut_features import CutFeatures

__all__ = ["normalised_mfcc", "observations", "with_deltas"]


def normalised_mfcc(features: CutFeatures) -> np.ndarray:
    """``float32[T, 13]``: the MFCCs, with the voice's mean and variance removed."""
    return (features.mfcc - features.voice.mfcc_mean) / features.voice.mfcc_std


def observations(features: CutFeatures) -> np.ndarray:
    """``float32[T, 39]``: :func:`normalised_mfcc` with two orders of deltas."""
    return with_deltas(normalised_mfcc(features))


def with_deltas(static: np.ndarray) -> np.ndarray:
    """Append to ``[T, C]`` its slopes over five frames and their slopes: ``float32[T, 3C]``."""
    static = np.asarray(static, np.float32)
    delta = _slope(static)
    return np.hstack([static, delta, _slope(delta)])


def _slope(values: np.ndarray) -> np.ndarray:
    padded = np.concatenate([values[:1], values[:1], values, values[-1:], values[-1:]])
    return (padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / np.float32(10)
