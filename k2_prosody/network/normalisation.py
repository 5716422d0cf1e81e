"""The network's input: log-mel energies without the level and colour of their recording."""

import numpy as np
from scipy.ndimage import uniform_filter1d

__all__ = ["normalised", "normalised_over_cut"]

_SCALE = np.float32(1 / 3)  # brings the result to about unit variance
_REACH_FRAMES = 300
_LOUDNESS_POWER = 0.3  # A frame that is 33 dB quieter than another counts a tenth as much.
_FLOOR_BELOW_MEAN = 14.0  # in natural logs, or 60 dB
_FLOOR_BELOW_PEAKS = 16.0


def normalised(log_mel: np.ndarray) -> np.ndarray:
    """Subtract from ``float32[T, bands]`` log energies their mean over the loud frames nearby.

    So the result depends neither on how much of a cut is silent, nor on sounds that are more than
    a few seconds away. Digital silence is first raised to a floor.

    >>> speech = np.random.default_rng(0).normal(size=(900, 40)).astype("float32")
    >>> with_music = np.vstack([speech, 5 + speech])
    >>> bool(np.abs(normalised(with_music)[:300] - normalised(speech)[:300]).max() < 1e-4)
    True
    """
    if not len(log_mel):
        return log_mel
    loudest = log_mel.max(axis=1, keepdims=True)
    weight = np.exp(_LOUDNESS_POWER * loudest)
    total = _nearby(weight)
    floor = np.exp(_nearby(weight * loudest) / total - _FLOOR_BELOW_MEAN)
    floored = np.log(np.exp(log_mel) + floor)
    return (floored - _nearby(weight * floored) / total) * _SCALE


def normalised_over_cut(log_mel: np.ndarray) -> np.ndarray:
    """The input of a network that was stored in format 1: less the mean of all the frames."""
    if not len(log_mel):
        return log_mel
    floor = np.exp(np.quantile(log_mel.max(axis=1), 0.9) - _FLOOR_BELOW_PEAKS, dtype=np.float32)
    floored = np.log(np.exp(log_mel, dtype=np.float32) + floor)
    return (floored - floored.sum(axis=0) / len(floored)) * _SCALE


def _nearby(values: np.ndarray) -> np.ndarray:
    """Smooth over time, with a window that is a triangle away from the cut's edges."""
    for _ in range(2):
        values = uniform_filter1d(values, _REACH_FRAMES + 1, axis=0, mode="constant")
    return values
