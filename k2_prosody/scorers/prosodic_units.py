"""What the neural scorer measures on phones, syllables and pauses, and their contexts.

Only times, intensity, voicing and F0 are read: no spectral feature.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.ndimage import uniform_filter1d

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.lattice.segments import Segments

__all__ = ["MEASURED", "Contours", "ProsodicUnits", "pauses", "phones", "syllables"]

# For each kind of unit: the column that each of its measurements counts towards.
MEASURED = {
    "phone": ("duration", "states", "states", *["energy"] * 6, *["voicing"] * 3, *["pitch"] * 2),
    "syllable": ("duration", "energy", "energy", "energy", "voicing", "pitch", "pitch"),
    "pause": ("energy", "energy", "energy", "voicing"),
}
_POSITIONS = 6  # places from a word's edge that are told apart


@dataclass(frozen=True, eq=False)
class ProsodicUnits:
    """``N`` phones, syllables or pauses, with their measurements and contexts."""

    segment: np.ndarray
    """``[N]``, ascending."""
    start_frame: np.ndarray
    end_frame: np.ndarray
    measurements: np.ndarray
    """``[N, J]``, as in ``MEASURED``."""
    categories: list[tuple[np.ndarray, int]]
    """Each ``[N]`` context value, with its number of classes."""


class Contours:
    """An utterance's contours, freed of the speaker's level and range, as prefix sums.

    They are named ``energy``, ``local_energy`` (against the 0.8 s around), ``voicing`` and
    ``pitch`` (log F0 against the same stretch). Methods take a name and ``[N]`` frame numbers,
    and return float64 ``[N]``.

    Attributes:
        floor_db: The noise floor, relative to loud speech.
    """

    def __init__(self, features: CutFeatures) -> None:
        voiced = np.flatnonzero(features.f0_hz > 0)
        frames = np.arange(features.num_frames)
        pitch = np.zeros(len(frames))
        if len(voiced):
            pitch = np.interp(frames, voiced, np.log(features.f0_hz[voiced]))
        level_db = np.percentile(features.intensity_db, 90)
        energy = np.maximum(features.intensity_db - level_db, -60.0).astype(np.float64)
        self.floor_db = float(np.percentile(energy, 3))
        around = np.log10(uniform_filter1d(10 ** (energy / 20), 81, mode="nearest"))
        contours = {
            "energy": energy,
            "local_energy": energy - 20 * around,
            "voicing": features.voicing,
            "pitch": pitch - uniform_filter1d(pitch, 81, mode="nearest"),
        }
        self._sums = {
            name: np.append(0.0, np.cumsum(values, dtype=np.float64))
            for name, values in contours.items()
        }

    def mean(self, name: str, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The mean over each span, moved inside the utterance and at least a frame long."""
        return _span_means(self._sums[name], start.astype(np.int64), end.astype(np.int64))

    def step(self, name: str, frame: np.ndarray) -> np.ndarray:
        """The rise across each boundary."""
        return self.mean(name, frame, frame + 2) - self.mean(name, frame - 2, frame)

    def slope(self, name: str, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The second half of each span less the first."""
        middle = (start + end) // 2
        return self.mean(name, middle, end) - self.mean(name, start, middle)


@njit(cache=True)
def _span_means(sums: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    means = np.empty(len(start))
    for span in range(len(start)):
        first = min(max(start[span], 0), len(sums) - 2)
        stop = min(max(end[span], first + 1), len(sums) - 1)
        means[span] = (sums[stop] - sums[first]) / (stop - first)
    return means


def _place(index: np.ndarray) -> tuple[np.ndarray, int]:
    return np.minimum(index, _POSITIONS - 1), _POSITIONS


def _syllables_left(alignment: Alignment) -> np.ndarray:
    last = alignment.phone_offsets[alignment.segment + 1] - 1
    return alignment.syllable[last] - alignment.syllable


def phones(alignment: Alignment, contours: Contours, num_phones: int) -> ProsodicUnits:
    """Measure every phone as ``MEASURED["phone"]`` lists, and describe its place in its word."""
    start, end, frames = alignment.start_frame, alignment.end_frame, alignment.frames
    thirds = [start + (frames * k + 1) // 3 for k in range(4)]
    energy = [contours.mean("energy", a, b) for a, b in zip(thirds, thirds[1:])]
    measurements = [
        np.log(frames),
        alignment.state_frames[:, 0],
        alignment.state_frames[:, 2],
        contours.mean("local_energy", start, end),
        energy[1],
        energy[0] - energy[1],
        energy[2] - energy[1],
        contours.step("energy", start),
        contours.step("energy", end),
        *(contours.mean("voicing", a, b) for a, b in zip(thirds, thirds[1:])),
        contours.mean("pitch", start, end),
        contours.slope("pitch", start, end),
    ]
    syllables = alignment.syllables
    in_syllable = np.arange(len(start)) - syllables.first_phone[syllables.of_phone]
    categories = [
        (alignment.phone, num_phones),
        *((alignment.neighbour(offset), num_phones) for offset in (-2, -1, 1, 2)),
        (4 * alignment.phone + alignment.stress + 1, 4 * num_phones),
        (2 * (alignment.stress + 1) + alignment.is_nucleus, 8),
        _place(in_syllable),
        _place(alignment.position),
        _place(alignment.num_phones[alignment.segment] - 1 - alignment.position),
        _place(alignment.syllable),
        _place(_syllables_left(alignment)),
    ]
    return ProsodicUnits(alignment.segment, start, end, np.stack(measurements, axis=1), categories)


def syllables(alignment: Alignment, contours: Contours, num_phones: int) -> ProsodicUnits:
    """Measure every syllable as ``MEASURED["syllable"]`` lists, and describe its place."""
    spans = alignment.syllables
    start, end, first, last = spans.start_frame, spans.end_frame, spans.first_phone, spans.end_phone
    nucleus = spans.nucleus
    vowel = alignment.start_frame[nucleus], alignment.end_frame[nucleus]
    measurements = [
        np.log(end - start),
        contours.mean("local_energy", *vowel),
        contours.mean("local_energy", start, end),
        contours.slope("energy", start, end),
        contours.mean("voicing", start, end),
        contours.mean("pitch", *vowel),
        contours.slope("pitch", start, end),
    ]
    phone = alignment.phone
    categories = [
        (phone[nucleus], num_phones),
        (np.where(first < nucleus, phone[first], 0), num_phones),
        (np.where(last - 1 > nucleus, phone[last - 1], 0), num_phones),
        (np.where(first < nucleus - 1, alignment.neighbour(-1)[nucleus], 0), num_phones),
        (alignment.neighbour(1)[nucleus], num_phones),
        (spans.stress + 1, 4),
        _place(nucleus - first),
        _place(last - 1 - nucleus),
        _place(alignment.syllable[first]),
        _place(_syllables_left(alignment)[first]),
    ]
    return ProsodicUnits(spans.segment, start, end, np.stack(measurements, axis=1), categories)


def pauses(segments: Segments, contours: Contours, index: np.ndarray) -> ProsodicUnits:
    """Measure the segments at the ascending ``index`` as pauses, whatever they are."""
    start, end = segments.start_frame[index], segments.end_frame[index]
    measurements = [
        contours.mean("energy", start, end) - contours.floor_db,
        contours.mean("energy", start, np.minimum(start + 4, end)),
        contours.mean("energy", np.maximum(end - 4, start), end),
        contours.mean("voicing", start, end),
    ]
    categories = [(segments.is_pause[index].astype(int), 2)]
    return ProsodicUnits(index, start, end, np.stack(measurements, axis=1), categories)
