"""Random changes of voice, tempo, room and microphone, made directly to log-mel energies."""

import numpy as np

from k2_prosody.network.frame_network import INPUT_SCALE

__all__ = ["augmented", "random_chunks"]

_TEMPO = 0.2  # the largest change, as a natural log
_WARPS = (0.06, 0.02)  # the largest shifts, as shares of the mel axis: a bow and an S-curve
_REVERBERANT, _NOISY, _BAND_LIMITED = 0.2, 0.25, 0.06  # shares of the chunks
_SNR_DB = (10, 30)
_MASKED_BANDS, _MASKED_FRAMES = 2.1, 2.8  # the most on each side of a mask's centre


def random_chunks(total: int, count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """``int64[count, length]``: runs of rising frame numbers, each at a tempo of its own.

    A run may pass the end of the ``total`` frames, so take the numbers modulo ``total``.
    """
    tempo = np.exp(rng.uniform(-_TEMPO, _TEMPO, (count, 1)))
    return np.rint(rng.uniform(0, total, (count, 1)) + tempo * np.arange(length)).astype(np.int64)


def augmented(log_mel: np.ndarray, cut_mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each chunk another voice and other conditions, and normalise it for the network.

    Both arrays and the result are ``float32[chunks, frames, bands]``. ``cut_mean`` holds the mean
    of the cut that each frame is from.
    """
    count, frames, bands = log_mel.shape
    changed = np.stack([_recorded_elsewhere(chunk, rng) for chunk in log_mel])
    # The conditions would have moved the cut's mean as much as they moved the chunk's.
    changed -= cut_mean + (changed - log_mel).mean(axis=1, keepdims=True)
    gain = INPUT_SCALE * np.exp(rng.normal(0, 0.12, (count, 1, 1)))
    voices = _warps(count, bands, rng) * _masks(count, bands, _MASKED_BANDS, rng)[:, None] * gain
    changed = changed @ voices.astype(np.float32)
    ripples = np.cos(np.pi * np.arange(4)[:, None] * np.linspace(0, 1, bands))
    changed += rng.normal(0, 0.1, (count, 1, len(ripples))) @ ripples
    return changed * _masks(count, frames, _MASKED_FRAMES, rng)[:, :, None]


def _recorded_elsewhere(chunk: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Perhaps add an echoing room, add steady noise, or remove the highest bands."""
    (frames, bands), power = chunk.shape, np.exp(chunk)
    if rng.random() < _REVERBERANT:
        delay = np.arange(frames)[:, None] - np.arange(frames)
        echo = np.exp(-np.abs(delay) / rng.uniform(2, 7)) * 10 ** rng.uniform(-2, -0.7)
        power = np.where(delay > 1, echo, delay == 0).astype(np.float32) @ power
    if rng.random() < _NOISY:
        spectrum = np.sqrt(power.mean(axis=0)) * np.exp(np.cumsum(rng.normal(0, 0.3, bands)))
        spectrum *= power.mean() / spectrum.mean() / 10 ** (rng.uniform(*_SNR_DB) / 10)
        power += spectrum * np.exp(0.5 * rng.standard_normal(chunk.shape))
    if rng.random() < _BAND_LIMITED:
        highest = int(bands * rng.uniform(0.68, 0.9))
        power[:, highest:] = np.exp(chunk[:, highest:].mean(axis=0))
    return np.log(power)


def _warps(count: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """``[count, bands, bands]``: interpolations along a bent mel axis, as for another throat."""
    band, place = np.arange(bands), np.linspace(0, 1, bands)
    shapes = np.sin(np.pi * place**0.8), np.sin(2 * np.pi * place)
    source = band + rng.uniform(-0.5, 0.5, (count, 1))
    for most, shape in zip(_WARPS, shapes):
        source += bands * rng.uniform(-most, most, (count, 1)) * shape
    return np.maximum(1 - np.abs(band[:, None] - source.clip(0, bands - 1)[:, None]), 0)


def _masks(count: int, size: int, reach: float, rng: np.random.Generator) -> np.ndarray:
    """``bool[count, size]``: false in up to two stretches, as in SpecAugment."""
    distance = np.abs(np.arange(size) - rng.uniform(0, size, (2, count, 1)))
    return (distance > rng.uniform(-1, reach, (2, count, 1))).all(axis=0)
