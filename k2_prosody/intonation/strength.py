"""Boundary strength, which the paper leaves for later: a logistic model of cues in F0."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.contour import Contour
from k2_prosody.support.logistic import fit_logistic

__all__ = ["CUES", "StrengthModel", "boundary_cues"]

CUES = ("constant", "gap", "rise", "fall", "height", "macro", "micro")

_REACH_FRAMES = 30


def boundary_cues(
    contour: Contour, frame: np.ndarray, resume: np.ndarray, macro: np.ndarray, micro: np.ndarray
) -> np.ndarray:
    """Measure the cues to the strength of ``B`` boundaries.

    ``gap`` is ln(1 + unvoiced time / 0.1 s). ``rise`` and ``fall`` are the heights of the peaks
    within 0.3 s after and before, and ``height`` is measured from the median, all in ln Hz.

    Args:
        contour: ln F0.
        frame: ``int[B]``, the last voiced frame before each boundary.
        resume: ``int[B]``, the first voiced frame after it.
        macro: ``bool[B]``, whether it was a G candidate.
        micro: ``bool[B]``, whether it was an L candidate.

    Returns:
        ``[B, len(CUES)]``.
    """
    if not len(frame):
        return np.zeros((0, len(CUES)))
    log_f0 = contour.smoothed
    half = _REACH_FRAMES // 2
    padded = np.pad(np.where(contour.voiced, log_f0, -np.inf), half, constant_values=-np.inf)
    peak = maximum_filter1d(padded, 2 * half + 1, mode="nearest")
    here = log_f0[frame]
    gap = np.log1p((resume - frame - 1) * FRAME_SHIFT_S / 0.1)
    rise, fall = peak[resume + 2 * half] - here, peak[frame] - here
    height = here - np.median(log_f0[contour.voiced])
    return np.stack([np.ones(len(frame)), gap, rise, fall, height, macro, micro], axis=1)


@dataclass(frozen=True)
class StrengthModel:
    """The probability that a detected boundary is a major one.

    The default weights were fitted on read English with automatic boundary labels (LibriSpeech,
    Helsinki Prosody Corpus). For other speech they still rank, but :meth:`fit` calibrates.
    """

    weights: tuple[float, ...] = (-4.26, 1.69, 1.12, 1.08, 0.36, 0.04, 0.77)
    """One for each of ``CUES``."""

    def __call__(self, cues: np.ndarray) -> np.ndarray:
        return expit(cues @ np.array(self.weights))

    @classmethod
    def fit(cls, cues: np.ndarray, is_boundary: np.ndarray, ridge: float = 0.1) -> "StrengthModel":
        """Fit the weights by logistic regression, from ``Boundaries.cues`` to ``bool[B]`` labels.

        ``ridge`` is the precision of the Gaussian prior on each weight.
        """
        return cls(tuple(fit_logistic(cues, is_boundary, ridge).tolist()))
