"""Settings of feature extraction."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from k2_prosody.support.config import WHEN_NOT_STORED, from_mapping, read_yaml

__all__ = [
    "FEATURE_VERSIONS",
    "FeatureConfig",
    "PitchConfig",
    "RhythmogramConfig",
    "read_feature_config",
]

FEATURE_VERSIONS = (1, 2)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PitchConfig:
    """Limits of the F0 search."""

    floor_hz: float = 50.0
    ceiling_hz: float = 700.0
    adapt: bool = True
    """Narrow the range to the voice that a coarse first pass finds."""

    def __post_init__(self) -> None:
        if not 20 <= self.floor_hz < self.ceiling_hz <= 1500:
            raise ValueError("the pitch range must have 20 <= floor_hz < ceiling_hz <= 1500")


@dataclass(frozen=True)
class RhythmogramConfig:
    """The rhythmogram's input, and its bank of log-spaced Gaussian filters."""

    front_end: Literal["energy", "auditory_nerve"] = "energy"
    min_width_s: float = 0.02
    """The narrowest filter's standard deviation."""
    max_width_s: float = 0.16
    num_filters: int = 24

    def __post_init__(self) -> None:
        if self.front_end not in ("energy", "auditory_nerve"):
            raise ValueError("front_end must be 'energy' or 'auditory_nerve'")
        if not 0 < self.min_width_s <= self.max_width_s <= 10 or self.num_filters < 1:
            raise ValueError("the bank needs a filter, and 0 < min_width_s <= max_width_s <= 10")


@dataclass(frozen=True)
class FeatureConfig:
    """Everything that decides the features' values. A model stores the one it was trained with."""

    sampling_rate: int = 16000
    """Audio is resampled to this first: 16000, or 8000 for telephone speech."""
    pitch: PitchConfig = PitchConfig()
    rhythmogram: RhythmogramConfig = RhythmogramConfig()
    version: int = field(default=2, metadata={WHEN_NOT_STORED: 1})
    """Version 2 repairs the F0 of low, creaky voices, and for others gives the values of version 1.
    A model keeps the one that it was trained with."""

    def __post_init__(self) -> None:
        if self.sampling_rate not in (8000, 16000):
            raise ValueError("sampling_rate must be 16000 or 8000; audio of any rate is resampled")
        if self.version not in FEATURE_VERSIONS:
            raise ValueError(f"this release knows the feature versions {FEATURE_VERSIONS}")

    @property
    def repairs_low_voices(self) -> bool:
        """Whether F0 is tracked again where a resonance was taken for the pitch."""
        return self.version >= 2 and self.pitch.adapt


def read_feature_config(path: str | Path | None) -> FeatureConfig:
    """The ``features`` section of a model's or a recipe's YAML file; with none, the defaults."""
    values = read_yaml(path) if path else {}
    if isinstance(values.get("model"), dict):
        values = values["model"]
    if path and "features" not in values:
        _log.warning("%s has no 'features' section, so the defaults are used", path)
    return from_mapping(FeatureConfig, values.get("features"), path or "config", "features")
