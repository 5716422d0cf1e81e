"""Syllable stress from 0 to 1, read off the rhythmogram (Ludusan 2012, section 2)."""

from __future__ import annotations

from typing import Literal

import numpy as np

from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.functionals import FUNCTIONALS, span_functionals
from k2_prosody.features.nuclei import find_syllables, local_maximum

__all__ = [
    "STRESSED",
    "Strategy",
    "event_stress",
    "frame_stress",
    "reward",
    "stress_contour",
    "syllable_stress",
]

STRESSED = 0.5
"""A syllable whose stress is over this is stressed."""

Strategy = Literal["proportional", "constant"]


def event_stress(p_values: np.ndarray) -> np.ndarray:
    """``[T]`` P-values over the highest one near them, so that a phrase's strongest is 1."""
    return p_values / np.maximum(local_maximum(p_values), np.finfo(np.float32).tiny)


def syllable_stress(
    p_values: np.ndarray, start_frame: np.ndarray, end_frame: np.ndarray
) -> np.ndarray:
    """Float32 ``[N]``: the stress of the strongest event in each span, or 0 if it has none.

    ``p_values`` is ``[T]``, and the end frames are exclusive.
    """
    functionals = span_functionals(event_stress(p_values), start_frame, end_frame)
    return functionals[:, FUNCTIONALS.index("max")]


def frame_stress(features: CutFeatures) -> np.ndarray:
    """The paper's ``str(t)``, float32 ``[T]``: the stress of the syllable at each frame, else 0.

    The syllables come from the signal, so no transcript is needed.
    """
    start, _, end = find_syllables(features.intensity_db, features.f0_hz)
    return stress_contour(features.p_values, start, end)


def stress_contour(
    p_values: np.ndarray, start_frame: np.ndarray, end_frame: np.ndarray
) -> np.ndarray:
    """Float32 ``[T]``: each span's :func:`syllable_stress` over its frames, and 0 between spans."""
    contour = np.zeros(len(p_values), np.float32)
    stresses = syllable_stress(p_values, start_frame, end_frame)
    for start, end, stress in zip(start_frame, end_frame, stresses):
        contour[start:end] = stress
    return contour


def reward(stress: np.ndarray, strategy: Strategy) -> np.ndarray:
    """The share of the reinforcement that ``stress`` earns: itself, or all of it if stressed."""
    if strategy not in ("proportional", "constant"):
        raise ValueError(f"strategy must be 'proportional' or 'constant', not {strategy!r}")
    return stress if strategy == "proportional" else (stress > STRESSED).astype(np.float32)
