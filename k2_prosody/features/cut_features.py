"""All the features of one cut, stored or computed on the spot."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.features.channels import on_named_channels
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.storage import stored_streams
from k2_prosody.features.streams import (
    PROSODY_COLUMNS,
    Contours,
    Streams,
    cut_streams,
    melody_of,
    sample_streams,
    stacked,
)
from k2_prosody.features.voice import VoiceStats
from k2_prosody.support.errors import ProsodyError

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = [
    "PROSODY_COLUMNS",
    "CutFeatures",
    "FeatureConfig",
    "VoiceStats",
    "compute_features",
    "load_features",
]

_DEFAULT = FeatureConfig()


@dataclass(frozen=True, eq=False)
class CutFeatures:
    """``T`` frames of 10 ms. Every value is finite, and each contour is float32 ``[T]``.

    Where the features come straight from audio, a contour is computed when it is first read.
    """

    mfcc: np.ndarray
    """Float32 ``[T, 13]``, not normalised."""
    contours: Contours
    """Each of ``PROSODY_COLUMNS``, by name."""
    voice: VoiceStats
    log_mel_source: np.ndarray | Callable[[], np.ndarray] | None = None
    """:attr:`log_mel` itself, or a function that gives it when it is first read."""
    audio_source: Callable[[], Streams] | None = None
    """For stored features, a function that analyses the audio again, as :attr:`melody` needs."""

    @classmethod
    def from_streams(
        cls,
        mfcc: np.ndarray,
        prosody: np.ndarray | Contours,
        log_mel: np.ndarray | Callable[[], np.ndarray] | None = None,
    ) -> CutFeatures:
        """Join ``[T, 13]`` MFCC with contours, given by name or as ``[T, 7]`` columns."""
        if isinstance(prosody, np.ndarray):
            prosody = dict(zip(PROSODY_COLUMNS, prosody.T))
        return cls(mfcc, prosody, VoiceStats.of(mfcc, prosody), log_mel)

    def part(self, start_frame: int, end_frame: int) -> CutFeatures:
        """The spectra and intensity between two frames, as those of the same voice."""
        own = slice(start_frame, end_frame)
        contours = {"intensity_db": self.intensity_db[own]}
        return CutFeatures(self.mfcc[own], contours, self.voice, lambda: self.log_mel[own])

    @cached_property
    def log_mel(self) -> np.ndarray:
        """Float32 ``[T, 40]``: Lhotse's ``Fbank``, not normalised, and rounded to float16."""
        if (source := self.log_mel_source) is None:
            raise ProsodyError("These features were made without log-mel energies")
        return np.asarray(source() if callable(source) else source, np.float32)

    @cached_property
    def melody(self) -> tuple[np.ndarray, np.ndarray]:
        """F0 in semitones above the voice's median, and the strength of its periodicity.

        Both are 0 where unvoiced. This second track follows steep rises, and is never stored.
        """
        contours = self.contours
        if self.audio_source:
            with suppress(ProsodyError):  # The audio may have gone since the features were stored.
                contours = self.audio_source().contours
        return melody_of(contours)

    @property
    def prosody(self) -> np.ndarray:
        """A copy of every contour: float32 ``[T, 7]``, in the order of ``PROSODY_COLUMNS``."""
        return stacked(self.contours)

    @property
    def num_frames(self) -> int:
        """``T``."""
        return len(self.mfcc)

    @property
    def f0_hz(self) -> np.ndarray:
        """0 where unvoiced."""
        return self.contours["f0_hz"]

    @property
    def voicing(self) -> np.ndarray:
        """Strength of periodicity, from 0 to 1."""
        return self.contours["voicing"]

    @property
    def loudness(self) -> np.ndarray:
        """Intensity to the power 0.3; 1 at 60 dB."""
        return self.contours["loudness"]

    @property
    def intensity_db(self) -> np.ndarray:
        """On Praat's scale, with digital silence at 0."""
        return self.contours["intensity_db"]

    @property
    def jitter(self) -> np.ndarray:
        """Relative change from one period to the next; 0 where unvoiced."""
        return self.contours["jitter"]

    @property
    def zero_crossings(self) -> np.ndarray:
        """Crossings a sample, at the configured sampling rate."""
        return self.contours["zero_crossings"]

    @property
    def p_values(self) -> np.ndarray:
        """Each rhythmogram event's P-value at its frame, and 0 elsewhere. Not normalised."""
        return self.contours["p_values"]


def compute_features(
    samples: np.ndarray, sampling_rate: int, config: FeatureConfig = _DEFAULT
) -> CutFeatures:
    """Compute the features of audio that is in memory.

    Args:
        samples: ``[n]`` floats or integers. If there is a second axis, its channels are averaged.
        sampling_rate: Any rate, in Hz.
        config: The settings.

    Returns:
        A frame for each 10 ms.

    >>> tone = 0.1 * np.sin(2 * np.pi * 200 * np.arange(8000) / 16000)
    >>> features = compute_features(tone, 16000)
    >>> features.mfcc.shape, round(float(features.f0_hz[25]))
    ((50, 13), 200)
    """
    return CutFeatures.from_streams(*sample_streams(samples, sampling_rate, config))


def load_features(cut: Cut, config: FeatureConfig = _DEFAULT) -> CutFeatures:
    """Get the features of a Lhotse cut.

    Args:
        cut: Features that ``extract`` attached to it are used if they were made from this audio
            with these settings. Otherwise they are computed from its audio.
        config: The settings; a model's are ``model.config.features``.

    Returns:
        A frame for each 10 ms of the cut.

    Raises:
        InputError: The audio, or the stored features, cannot be read.
    """
    cut = on_named_channels(cut)
    if not (stored := stored_streams(cut, config)):
        return CutFeatures.from_streams(*cut_streams(cut, config))
    audio_source = partial(cut_streams, cut, config, spectra=False)
    return replace(CutFeatures.from_streams(*stored), audio_source=audio_source)
