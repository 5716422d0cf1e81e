"""What F0 adds to pauses, at the junctures between the words of aligned transcripts.

The paper's detector has no transcript, and so must first find the junctures. Here they are given.
That leaves only the question of whether its cues tell a boundary from any other juncture.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from k2_prosody.evaluation.calibration import calibration
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.boundaries import find_candidates
from k2_prosody.intonation.boundary_config import BoundaryConfig
from k2_prosody.intonation.contour import Contour, to_frames
from k2_prosody.intonation.micro_candidates import PAUSE
from k2_prosody.intonation.strength import CUES, boundary_cues
from k2_prosody.studies.detection import TOLERANCE_S, detection_rates, f1_difference_p
from k2_prosody.support.logistic import fit_logistic

__all__ = ["Junctures", "juncture_table"]

# The unvoiced gap counts as a pause, since it needs no value of F0.
_PAUSE_CUES = 2 + CUES.index("gap") + 1
_QUANTILES = np.linspace(0.5, 0.99, 50)


class Junctures(NamedTuple):
    """One utterance's ``J`` junctures."""

    cues: np.ndarray
    """``[J, 2 + len(CUES)]``: whether the aligner finds a pause, its length, and the detector's."""
    is_boundary: np.ndarray

    @classmethod
    def of(
        cls, contour: Contour, intensity_db: np.ndarray, frames: np.ndarray, is_boundary: np.ndarray
    ) -> "Junctures":
        """Measure the cues. ``frames`` is ``[J, 2]``: each word's end, and the next one's start."""
        voiced = np.flatnonzero(contour.voiced)
        if not len(voiced) or not len(frames):
            return cls(np.zeros((0, 2 + len(CUES))), np.zeros(0, bool))
        before = voiced[(np.searchsorted(voiced, frames[:, 0]) - 1).clip(min=0)]
        after = voiced[np.searchsorted(voiced, frames[:, 1]).clip(max=len(voiced) - 1)]
        candidates = find_candidates(contour, intensity_db, BoundaryConfig()).merged
        near = [
            np.abs(before[:, None] - np.array(own, int)).min(axis=1, initial=len(contour) + 100)
            <= to_frames(TOLERANCE_S)
            for own in (
                [each.frame for each in candidates if each.macro],
                [each.frame for each in candidates if each.criterion not in (0, PAUSE)],
            )
        ]
        cues = boundary_cues(contour, before, np.maximum(after, before + 1), near[0], near[1])
        pause_s = np.diff(frames)[:, 0] * FRAME_SHIFT_S
        pauses = np.column_stack([pause_s > 0, np.log1p(pause_s / 0.1)])
        return cls(np.nan_to_num(np.hstack([pauses, cues]), neginf=0), is_boundary)


def juncture_table(dev: Sequence[Junctures], test: Sequence[Junctures]) -> dict[str, Any]:
    """Fit a logistic model and its threshold on ``dev`` for each set of cues, and test it.

    Returns:
        For each set, its precision, recall and F1, the p of that F1 against pauses alone, and at
        the junctures with no pause its recall and the area under its ROC curve. Rates are in
        percent. Beside them stand the counts of boundaries, with a pause and without.
    """
    cues, is_boundary = map(np.concatenate, zip(*dev))
    test_cues, truth = map(np.concatenate, zip(*test))
    unpaused, everything = test_cues[:, 0] == 0, np.arange(cues.shape[1])
    sets = {
        "pauses": everything[:_PAUSE_CUES],
        "F0": np.append(2 + CUES.index("constant"), everything[_PAUSE_CUES:]),
        "pauses and F0": everything,
    }
    rows, counts = {}, {}
    for name, columns in sets.items():
        weights = np.zeros(cues.shape[1])
        weights[columns] = fit_logistic(cues[:, columns], is_boundary)
        threshold = max(
            np.quantile(cues @ weights, _QUANTILES),
            key=lambda least: detection_rates(_counts(dev, weights, least))["f1"],
        )
        counts[name], scores = _counts(test, weights, threshold), test_cues @ weights
        found = (scores > threshold)[unpaused & truth]
        rows[name] = {
            **detection_rates(counts[name]),
            "p": f1_difference_p(counts["pauses"], counts[name]),
            "recall_with_no_pause": 100 * found.sum() / max(len(found), 1),
            "auc_with_no_pause": calibration(expit(scores[unpaused]), truth[unpaused]).auc,
        }
    return {"boundaries": int(truth.sum()), "unpaused": int(truth[unpaused].sum()), "table": rows}


def _counts(utterances: Sequence[Junctures], weights: np.ndarray, threshold: float) -> np.ndarray:
    """As ``detection_counts``."""
    pairs = ((each.cues @ weights > threshold, each.is_boundary) for each in utterances)
    return np.array([((found & true).sum(), found.sum(), true.sum()) for found, true in pairs])
