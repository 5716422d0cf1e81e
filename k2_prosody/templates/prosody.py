"""Each unit's prosodic vector, and its distance from its neighbours' (Seppi 2011)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numba import njit

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.functionals import FUNCTIONALS, span_functionals, span_sums
from k2_prosody.templates.units import TemplateSpans

__all__ = [
    "VALUES",
    "Attribute",
    "Cap",
    "Functionals",
    "Pitch",
    "capped",
    "log_deviations",
    "neighbour_means",
    "prosodic_vectors",
    "select_values",
]

Attribute = Literal["duration", "speaking_rate", "loudness", "pitch", "voice_quality", "pausing"]
Functionals = Literal["moments", "extremes"]
Pitch = Literal["relative", "raw"]
Cap = Literal["expected", "ratio", "literal", "none"]

# Eq. 1 takes logarithms, so each value is raised by a floor: one for the contour's level, and
# one for its deviation. Each is about a quarter of the typical value, or less if it is never 0.
_CONTOUR_FLOORS = {
    "loudness": (0.05, 0.03),
    "pitch": (0.25, 0.01),
    "jitter": (0.01, 0.003),
    "zero_crossings": (0.02, 0.01),
    "voicing": (0.15, 0.03),
}
_FLAG_FLOOR, _PAUSE_FLOOR_FRAMES = 0.5, 5.0
_RAW_PITCH_UNIT_HZ = 160.0  # Eq. 1 compares ratios, so this only gives the floors their size.
_QUIET_DB, _PAUSE_WINDOW_FRAMES = 20.0, 20

VALUES = (
    "duration",
    "phone_count",
    "voiced",
    *(f"{contour}_{functional}" for contour in _CONTOUR_FLOORS for functional in FUNCTIONALS),
    "pause_before",
    "pause_after",
)
"""The paper's 23 values, then two for pausing."""

_ATTRIBUTES = {
    "duration": ("duration",),
    "speaking_rate": ("duration", "phone_count"),
    "loudness": ("loudness",),
    "pitch": ("voiced", "pitch"),
    "voice_quality": ("voiced", "jitter", "zero_crossings", "voicing"),
    "pausing": ("pause_before", "pause_after"),
}
_FUNCTIONALS = {"moments": ("mean", "std"), "extremes": ("min", "max")}


def select_values(attributes: Iterable[str], functionals: Iterable[str]) -> list[str]:
    """The names in ``VALUES`` that make up some ``Attribute``, under some ``Functionals``.

    >>> select_values(["duration", "pitch"], ["moments"])
    ['duration', 'voiced', 'pitch_mean', 'pitch_std']
    """
    stems = {stem for attribute in attributes for stem in _ATTRIBUTES[attribute]}
    endings = [ending for group in functionals for ending in _FUNCTIONALS[group]]
    wanted = stems | {f"{stem}_{ending}" for stem in stems for ending in endings}
    return [name for name in VALUES if name in wanted]


def prosodic_vectors(
    features: CutFeatures, alignment: Alignment, units: TemplateSpans, pitch: Pitch = "relative"
) -> np.ndarray:
    """Positive float32 ``[units, len(VALUES)]``: the prosody of units cut from ``alignment``.

    Loudness is relative to the voice's level. Pitch is ``"relative"`` to the voice's mean, or
    ``"raw"``, as in the paper.
    """
    width = features.num_frames + 1
    spans, span = np.unique(units.start_frame * width + units.end_frame, return_inverse=True)
    start, end = np.divmod(spans, width)
    voice, voiced = features.voice, features.f0_hz > 0
    pitch_unit_hz = _RAW_PITCH_UNIT_HZ if pitch == "raw" else np.exp(voice.log_f0_mean)
    contours = {
        "loudness": (10 ** (0.03 * (features.intensity_db - voice.level_db)), None),
        "pitch": (features.f0_hz / pitch_unit_hz, voiced),
        "jitter": (features.jitter, voiced),
        "zero_crossings": (features.zero_crossings, None),
        "voicing": (features.voicing, None),
    }
    parts = [(2 * span_sums(voiced, start, end) >= end - start) + _FLAG_FLOOR]
    for name, (level, spread) in _CONTOUR_FLOORS.items():
        contour, mask = contours[name]
        values = span_functionals(contour, start, end, mask)
        if name == "pitch":  # The flag tells of voicing; pitch should not repeat it.
            values[values[:, 0] == 0] = 1, 0, 1, 1
        parts.append(values + (level, spread, level, level))
    # A segment does not know its neighbours, so pauses are read from the signal.
    quiet = ~voiced & (features.intensity_db < voice.level_db - _QUIET_DB)
    for first in (start - _PAUSE_WINDOW_FRAMES, end):
        sounding = span_sums(~quiet, first, first + _PAUSE_WINDOW_FRAMES)
        parts.append(_PAUSE_WINDOW_FRAMES - sounding + _PAUSE_FLOOR_FRAMES)
    counts = np.maximum(alignment.num_phones[units.segment], 1)
    return np.column_stack([units.frames, counts, np.column_stack(parts)[span]]).astype(np.float32)


def neighbour_means(table: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """float32 ``[lists, values]``: each k-NN list's mean prosody, or NaN for an empty list.

    ``table`` is a store's ``prosody``, and ``ids`` is ``[lists, k]`` rows of it, padded with -1.

    >>> neighbour_means(np.array([[1], [2]], "f2"), np.array([[0, 1], [1, -1], [-1, -1]])).tolist()
    [[1.5], [2.0], [nan]]
    """
    found = ids >= 0
    if not found.any():
        return np.full((len(ids), table.shape[1]), np.nan, np.float32)
    return _list_means(table.take(ids, axis=0).astype(np.float32), found)


@njit(cache=True)
def _list_means(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
    means = np.zeros((len(rows), rows.shape[2]), np.float32)
    for n in range(len(rows)):
        mean, count = means[n], 0
        for place in range(rows.shape[1]):
            if found[n, place]:
                count += 1
                for value in range(len(mean)):
                    mean[value] += rows[n, place, value]
        mean *= np.float32(1 / count if count else np.nan)
    return means


def log_deviations(vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Seppi 2011, Eq. 1: ``|log f - log mean(f_i)|`` for ``[units, values]``. Lower is better."""
    return np.abs(np.log(vectors / means))


def capped(
    deviations: np.ndarray, means: np.ndarray, mean_deviation: np.ndarray, cap: Cap
) -> np.ndarray:
    """Limit the worst :func:`log_deviations`, in one of the ways that the paper's wording allows.

    ``"expected"`` limits at twice ``mean_deviation``, which is each value's mean in training.
    ``"ratio"`` limits at log 2, a factor of two from the neighbours' ``means``. ``"literal"``
    limits at log 2 times the size of the logarithm of those means. ``"none"`` sets no limit.
    """
    if cap == "none":
        return deviations
    if cap == "literal":
        return np.minimum(deviations, np.log(2) * np.abs(np.log(means)))
    return np.minimum(deviations, 2 * mean_deviation if cap == "expected" else np.log(2))
