"""Syntactic boundaries from F0 alone (Hirose 1994, section 2)."""

from bisect import bisect
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.boundary_config import BoundaryConfig
from k2_prosody.intonation.contour import Contour, to_frames
from k2_prosody.intonation.macro_contour import MacroContour, amplitude_dips, macro_contour
from k2_prosody.intonation.micro_candidates import PAUSE, ceiling, micro_candidates
from k2_prosody.intonation.strength import StrengthModel, boundary_cues
from k2_prosody.support.errors import ProsodyError

__all__ = [
    "Boundaries",
    "Candidate",
    "Candidates",
    "detect_boundaries",
    "find_candidates",
    "select_boundaries",
]


@dataclass(frozen=True, order=True)
class Candidate:
    """A place for a boundary. A pause's top and end are one candidate that lasts."""

    frame: int
    """The last voiced frame before the boundary."""
    pause_frames: int
    log_f0: float
    macro: bool
    """It is a G candidate."""
    criterion: int
    """The criterion that makes it an L candidate, or 0."""

    @property
    def span(self) -> tuple[int, int]:
        """Where the boundary starts and ends, as edges between frames."""
        return self.frame + 1, self.frame + 1 + self.pause_frames

    @property
    def source(self) -> str:
        """As in ``G``, ``L2`` or ``G+L4``."""
        return "+".join(["G"] * self.macro + [f"L{self.criterion}"] * bool(self.criterion))


@dataclass(frozen=True, eq=False)
class Candidates:
    """All that the detector finds in an utterance before it selects."""

    contour: Contour
    amplitude_dips: np.ndarray
    macro: MacroContour
    micro: np.ndarray
    """The frames of the L candidates, after refinement 3."""
    merged: list[Candidate]
    """G and L candidates in time order, those that coincide as one."""


@dataclass(frozen=True, eq=False)
class Boundaries:
    """The ``B`` boundaries inside an utterance, in time order; its two ends are not listed."""

    candidates: Candidates
    selected: list[Candidate]
    cues: np.ndarray
    """``[B, len(strength.CUES)]``."""
    strength: np.ndarray
    """``[B]``, from 0 to 1."""

    def __len__(self) -> int:
        return len(self.selected)

    @property
    def spans(self) -> np.ndarray:
        """``[B, 2]``: start and end frame, which are equal but for a pause."""
        return np.array([boundary.span for boundary in self.selected], np.int64).reshape(-1, 2)

    @property
    def spans_s(self) -> np.ndarray:
        """``[B, 2]``: :attr:`spans` in seconds."""
        return self.spans * FRAME_SHIFT_S

    def at_least(self, strength: float) -> "Boundaries":
        """Keep the boundaries whose strength is ``strength`` or more."""
        kept = self.strength >= strength
        selected = list(compress(self.selected, kept))
        return Boundaries(self.candidates, selected, self.cues[kept], self.strength[kept])


def detect_boundaries(
    f0_hz: ArrayLike,
    intensity_db: ArrayLike,
    config: BoundaryConfig | None = None,
    strength: StrengthModel | None = None,
) -> Boundaries:
    """Find the boundaries inside one utterance, with no transcript.

    Args:
        f0_hz: ``[T]`` on the 10 ms grid, 0 or NaN where unvoiced.
        intensity_db: ``[T]`` on the same grid.
        config: The detector's thresholds.
        strength: The model that rates each boundary; by default one fitted on read English.

    Returns:
        The boundaries in time order, with the candidates that they were chosen from.

    >>> f0 = np.r_[np.linspace(200, 100, 100), np.zeros(40), np.linspace(200, 100, 100)]
    >>> detect_boundaries(f0, np.where(f0 > 0, 70, 30)).spans.tolist()
    [[100, 140]]
    """
    config = config or BoundaryConfig()
    candidates = find_candidates(Contour.from_f0(f0_hz), np.asarray(intensity_db), config)
    return select_boundaries(candidates, config, strength)


def find_candidates(
    contour: Contour, intensity_db: np.ndarray, config: BoundaryConfig
) -> Candidates:
    """Find the G and L candidates: the first half of :func:`detect_boundaries`.

    The ``[T]`` envelope ``intensity_db`` only cuts the contour into periods.
    """
    if intensity_db.shape != (len(contour),):
        raise ProsodyError(
            f"F0 has {len(contour)} frames, but the intensity has the shape {intensity_db.shape}"
        )
    dips = amplitude_dips(intensity_db, config)
    macro = macro_contour(contour, dips, config)
    criterion = micro_candidates(contour, config) * config.use_micro
    if config.use_ceiling:
        criterion[(contour.smoothed > ceiling(contour, config)) & (criterion != PAUSE)] = 0
    micro = np.flatnonzero(criterion)

    is_macro = np.zeros(len(contour), bool)
    for frame in macro.dips():
        after = np.searchsorted(micro, frame)
        nearby = micro[max(after - 1, 0) : after + 1].tolist()
        nearest = min(nearby, key=lambda other: abs(other - frame), default=frame)
        coincides = abs(nearest - frame) * FRAME_SHIFT_S <= config.coincidence_s
        is_macro[nearest if coincides else frame] = True

    frames = np.flatnonzero(is_macro | (criterion > 0))
    gaps = _next_voiced(contour, frames) - frames - 1
    pauses = np.where(gaps >= to_frames(config.pause_s), gaps, 0)
    columns = (frames, pauses, contour.smoothed[frames], is_macro[frames], criterion[frames])
    merged = [Candidate(*row) for row in zip(*(column.tolist() for column in columns))]
    return Candidates(contour, dips, macro, micro, merged)


def _next_voiced(contour: Contour, frames: np.ndarray) -> np.ndarray:
    voiced = np.flatnonzero(contour.voiced)
    return voiced[np.searchsorted(voiced, frames, "right")]


def select_boundaries(
    candidates: Candidates, config: BoundaryConfig, strength: StrengthModel | None = None
) -> Boundaries:
    """Select from left to right: pauses, then candidates that are both G and L, then the rest."""
    contour, distance = candidates.contour, to_frames(config.distance_s)
    initial = to_frames(config.initial_distance_s) if config.edge_distances else distance
    final = to_frames(config.final_distance_s) if config.edge_distances else distance
    inside = [
        candidate
        for candidate in candidates.merged
        if candidate.span[0] - contour.runs[0, 0] >= initial
        and contour.runs[-1, 1] - candidate.span[1] >= final
    ]
    pauses = [c for c in inside if config.pauses_first and c.criterion == PAUSE]
    both = [c for c in inside if c.macro and c.criterion]
    rest = [c for c in inside if not (c.macro and c.criterion)]
    selected: list[Candidate] = []
    for group in (pauses, both, rest):
        for candidate in (
            _lowest(group, to_frames(config.rival_s)) if config.prefer_lower else group
        ):
            place = bisect(selected, candidate)
            neighbours = selected[max(place - 1, 0) : place + 1]
            if all(_distance(candidate, other) >= max(distance, 1) for other in neighbours):
                selected.insert(place, candidate)

    frames = np.array([c.frame for c in selected], np.int64)
    macro, micro = [c.macro for c in selected], [c.criterion > 0 for c in selected]
    resume = _next_voiced(contour, frames)
    cues = boundary_cues(contour, frames, resume, np.array(macro), np.array(micro))
    return Boundaries(candidates, selected, cues, (strength or StrengthModel())(cues))


def _distance(a: Candidate, b: Candidate) -> int:
    return max(a.span[0] - b.span[1], b.span[0] - a.span[1])


def _lowest(candidates: list[Candidate], reach: int) -> list[Candidate]:
    """Refinement 2. A pause has no F0, so it counts as lower than any dip."""
    kept: list[Candidate] = []
    for candidate in candidates:
        rival = kept[-1] if kept and _distance(kept[-1], candidate) <= reach else None
        if rival is None or (rival.pause_frames and candidate.pause_frames):
            kept.append(candidate)
        elif candidate.pause_frames or (not rival.pause_frames and candidate.log_f0 < rival.log_f0):
            kept[-1] = candidate
    return kept
