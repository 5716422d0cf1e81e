"""Audio of any rate and layout, brought to checked mono samples."""

from __future__ import annotations

from functools import lru_cache
from math import ceil, gcd
from pathlib import Path

import numpy as np
from numba import njit

from k2_prosody.features.channels import file_channels
from k2_prosody.features.decoders import audio_info, decode
from k2_prosody.support.errors import InputError, ProsodyError

__all__ = ["read_audio", "resample", "to_mono"]

# A mix with less than this share of the strongest channel's power has cancelled itself.
_CANCELLED = 0.01
_BLOCK_S = 300


def to_mono(samples: np.ndarray, sampling_rate: int, start_s: float = 0.0) -> np.ndarray:
    """Bring an array of samples to one checked channel.

    Args:
        samples: ``[n]``, ``[channels, n]`` or ``[n, channels]``; the longer axis is time. Integers
            are scaled to [-1, 1). Channels are averaged, unless they cancel: then the strongest
            is taken.
        sampling_rate: In Hz.
        start_s: Only offsets the time that an error gives.

    Returns:
        Float32 ``[n]``.

    >>> to_mono(np.array([[0.0, 0.5, 1.0], [0.5, 0.5, 0.5]]), 8000).tolist()
    [0.25, 0.5, 0.75]
    """
    samples = np.asarray(samples)
    if samples.ndim not in (1, 2) or samples.dtype.kind not in "fiu":
        raise ProsodyError(
            f"audio must be real numbers on one or two axes, not {samples.dtype}{samples.shape}"
        )
    if sampling_rate <= 0:
        raise ProsodyError(f"the sampling rate must be positive, not {sampling_rate}")
    if samples.size == 0:
        return np.zeros(0, np.float32)
    if samples.dtype.kind != "f":
        half_range = 2.0 ** (8 * samples.dtype.itemsize - 1)
        samples = samples / half_range - (samples.dtype.kind == "u")
    channels = np.atleast_2d(samples).astype(np.float32, copy=False)
    time_first = channels.shape[0] > channels.shape[1]
    return _mixed(channels.T if time_first else channels, sampling_rate, start_s)


def _mixed(channels: np.ndarray, sampling_rate: int, start_s: float) -> np.ndarray:
    if not np.isfinite(channels).all():
        bad = np.flatnonzero(~np.isfinite(channels).all(axis=0))
        raise ProsodyError(
            f"the audio has {len(bad)} NaN or infinite sample(s), the first at "
            f"{start_s + bad[0] / sampling_rate:.3f} s"
        )
    if len(channels) == 1:
        return np.ascontiguousarray(channels[0])
    mix, power = channels.mean(axis=0), channels.var(axis=1)
    return channels[power.argmax()].copy() if mix.var() < _CANCELLED * power.max() else mix


def resample(samples: np.ndarray, from_rate: int, to_rate: int) -> np.ndarray:
    """Polyphase resampling of float32 ``[n]``, with no delay.

    The result has ``ceil(n * to_rate / from_rate)`` samples. It is the input itself if the rates
    are equal.
    """
    if from_rate == to_rate or len(samples) == 0:
        return samples
    common = gcd(int(from_rate), int(to_rate))
    up, down = int(to_rate) // common, int(from_rate) // common
    taps = _low_pass(max(up, down))
    if up == 1:
        return _decimated(np.pad(samples, len(taps) // 2), taps, down)
    from scipy import signal  # Slow to import, and the common rates do without it.

    return signal.resample_poly(samples, up, down, window=taps)


@njit(cache=True, fastmath=True)
def _decimated(padded: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    """What ``resample_poly`` gives, with the outputs across the SIMD lanes."""
    result = np.zeros((len(padded) - len(taps)) // step + 1, np.float32)
    for phase in range(step):
        every_step = padded[phase::step].copy()
        for delay, tap in enumerate(taps[phase::step]):
            delayed = every_step[delay:]
            for n in range(len(result)):
                result[n] += tap * delayed[n]
    return result


@lru_cache(maxsize=16)
def _low_pass(factor: int) -> np.ndarray:
    """SciPy's default filter, which takes as long to design as to apply to a sentence."""
    taps = np.sinc(np.arange(-10 * factor, 10 * factor + 1) / factor)
    taps *= np.kaiser(len(taps), 5.0)
    return (taps / taps.sum()).astype(np.float32)


def read_audio(path: str | Path, channel: int | str | None = None) -> tuple[np.ndarray, int]:
    """Read one channel of a whole audio file.

    Args:
        path: WAV, FLAC, Ogg, MP3, SPHERE, M4A, video, or whatever else FFmpeg reads.
        channel: As for :func:`~k2_prosody.features.channels.file_channels`.

    Returns:
        Float32 ``[n]`` finite samples, and their rate in Hz.

    Raises:
        InputError: The file cannot be decoded, or lacks that channel.
    """
    channels, info = file_channels(path, channel), audio_info(path)
    mono = np.empty(info.num_samples, np.float32)
    filled = 0
    for start_s in range(0, ceil(info.duration_s), _BLOCK_S):
        block = decode(path, start_s, _BLOCK_S)[0][channels]
        try:
            mono[filled : filled + block.shape[1]] = _mixed(block, info.sampling_rate, start_s)
        except ProsodyError as error:
            raise InputError(path, str(error)) from error
        filled += block.shape[1]
    return mono[:filled], info.sampling_rate
