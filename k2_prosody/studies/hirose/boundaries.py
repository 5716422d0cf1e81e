"""The boundary detector against labelled boundaries: sections 2.2 and 2.3, and Figure 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.boundaries import Boundaries, find_candidates, select_boundaries
from k2_prosody.intonation.boundary_config import BoundaryConfig
from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.strength import CUES, StrengthModel
from k2_prosody.studies.detection import (
    detection_counts,
    detection_rates,
    f1_difference_p,
    matches,
)
from k2_prosody.support.parallel import evenly

__all__ = ["TUNED", "LabelledUtterance", "boundary_tables", "rates"]

TUNED = "all thresholds tuned"
"""The row of the paper's whole method, with its thresholds chosen on dev."""

# The paper's split threshold is 0.5 (ln Hz)² s, which no real contour reaches. Summed over 10 ms
# frames and not integrated over seconds, the same 0.5 is 0.005 here, and lines do split.
_SPLIT_ERRORS = (0.5, 0.02, 0.005, 0.002, 0.0005)
_DIP_DEPTHS_DB = (10.0, 20.0, 30.0, 40.0)
_DISTANCES_MS = (50, 100, 200, 300, 400, 600, 1000)
_THRESHOLDS: list[list[dict[str, Any]]] = [
    # The height of L(t). At 0 it lets only pauses through.
    [{"ceiling_p": 0.9 * share, "ceiling_q1": 0.6 * share} for share in (1, 0.5, 0.25, 0.1, 0)],
    [{"pause_s": pause_s} for pause_s in (0.15, 0.2, 0.25, 0.35)],
    [{"distance_s": distance_ms / 1000} for distance_ms in _DISTANCES_MS[2:]],
]
_STRENGTHS = np.arange(0.05, 0.8, 0.05)
_GAPS_S = np.arange(0.05, 0.5, 0.025)
_MAX_TUNING_UTTERANCES = 150
_BOTH = "unvoiced gaps, and strong ones elsewhere"


@dataclass(frozen=True, eq=False)
class LabelledUtterance:
    """An utterance and the boundaries inside it."""

    contour: Contour
    intensity_db: np.ndarray
    boundaries_s: np.ndarray
    """``[R, 2]``: the end of the word before each boundary, and the start of the next."""

    @property
    def speech_s(self) -> np.ndarray:
        """``[2]``: where the first voiced frame begins and the last one ends."""
        edges = self.contour.runs.ravel()
        return edges[[0, -1]] * FRAME_SHIFT_S if len(edges) else np.zeros(2)


def rates(
    utterances: Sequence[LabelledUtterance], found_s: Sequence[np.ndarray]
) -> dict[str, float]:
    """Score a detector, and the same detections when they are moved to the wrong places.

    Args:
        found_s: For each utterance, ``[B, 2]``: the start and end of each detection.

    Returns:
        ``correct``, ``deletions`` and ``insertions`` in percent of the labelled boundaries, as in
        the paper, and ``insertions_a_second`` of speech, which does not grow as labels get sparser.
        Then precision and F1. ``chance`` and ``chance_f1`` are the correct rate and F1 after
        sliding each utterance's detections along by a third of its speech, and ``p`` tests F1
        against that.
    """
    counts = _counts(utterances, found_s)
    by_chance = _counts(utterances, list(map(_slid, utterances, found_s)))
    hits, detected, labelled = counts.sum(axis=0).tolist()
    seconds = sum(float(np.ptp(each.speech_s)) for each in utterances)
    own, chance = detection_rates(counts), detection_rates(by_chance)
    return {
        "correct": own["recall"],
        "chance": chance["recall"],
        "deletions": 100 - own["recall"],
        "insertions": 100 * (detected - hits) / max(labelled, 1),
        "insertions_a_second": (detected - hits) / max(seconds, FRAME_SHIFT_S),
        "precision": own["precision"],
        "f1": own["f1"],
        "chance_f1": chance["f1"],
        "p": f1_difference_p(by_chance, counts),
    }


def boundary_tables(
    dev: Sequence[LabelledUtterance], test: Sequence[LabelledUtterance]
) -> dict[str, Any]:
    """Measure the detector on ``test``. Whatever is not the paper's is chosen on ``dev``, by F1.

    Returns:
        The rows of :func:`rates` under ``table``, those for the boundaries with no pause under
        ``unpaused``, Figure 2 under ``sweep``, the settings that were chosen, and how often the
        macro contour's lines are split.
    """
    refined, tuned = _tune(evenly(dev, _MAX_TUNING_UTTERANCES))
    unrefined = replace(refined, edge_distances=False, prefer_lower=False, use_ceiling=False)
    configs = {
        "G candidates only": replace(unrefined, use_micro=False),
        "G and L (section 2.2)": unrefined,
        "with the refinements (section 2.3)": refined,
        TUNED: tuned,
        "default settings": BoundaryConfig(),
    }
    detected = {name: _detect(test, config) for name, config in configs.items()}
    found_s = {name: [each.spans_s for each in found] for name, found in detected.items()}

    on_dev = _detect(dev, BoundaryConfig())
    model, least_strength = _fit_strength(dev, on_dev)
    found_s["default settings, strong ones only"] = [
        each.spans_s[model(each.cues) >= least_strength] for each in detected["default settings"]
    ]
    least_gap_s = float(max(_GAPS_S, key=lambda gap_s: _f1(dev, _unvoiced_gaps(dev, gap_s))))
    found_s["unvoiced gaps only"] = _unvoiced_gaps(test, least_gap_s)
    least_added = max(
        _STRENGTHS, key=lambda least: _f1(dev, _with_gaps(dev, on_dev, model, least, least_gap_s))
    )
    found_s[_BOTH] = _with_gaps(test, detected["default settings"], model, least_added, least_gap_s)
    unpaused = {name: _away_from_pauses(test, found_s[name]) for name in configs}

    sweep = {}
    candidates = [each.candidates for each in detected["G and L (section 2.2)"]]
    for distance_ms in _DISTANCES_MS:
        config = replace(unrefined, distance_s=distance_ms / 1000)
        sweep[distance_ms] = rates(test, [select_boundaries(c, config).spans_s for c in candidates])

    labelled = sum(len(each.boundaries_s) for each in test)
    return {
        "utterances": len(test),
        "labelled_boundaries": labelled,
        "seconds_of_speech": sum(float(np.ptp(each.speech_s)) for each in test),
        "table": {name: rates(test, spans_s) for name, spans_s in found_s.items()},
        "tuned_against_gaps_p": f1_difference_p(
            _counts(test, found_s["unvoiced gaps only"]), _counts(test, found_s[TUNED])
        ),
        "both_against_gaps_p": f1_difference_p(
            _counts(test, found_s["unvoiced gaps only"]), _counts(test, found_s[_BOTH])
        ),
        "unpaused_boundaries": sum(len(each.boundaries_s) for each in unpaused[TUNED][0]),
        "unpaused": {name: rates(*both) for name, both in unpaused.items()},
        "sweep": sweep,
        "chosen_on_dev": {
            "split_error": tuned.split_error,
            "amplitude_dip_db": tuned.amplitude_dip_db,
            **{name: getattr(tuned, name) for choices in _THRESHOLDS for name in choices[0]},
            "strength_weights": dict(zip(CUES, model.weights)),
            "min_strength": least_strength,
            "min_gap_s": least_gap_s,
            "min_strength_beside_gaps": float(least_added),
        },
        "periods_over_split_error": _periods_over(evenly(dev, _MAX_TUNING_UTTERANCES), tuned),
    }


def _tune(dev: Sequence[LabelledUtterance]) -> tuple[BoundaryConfig, BoundaryConfig]:
    """The paper's settings with the best macro contour; and those with every threshold tuned.

    The macro contour gives only the G candidates, so it is chosen by them alone. The other
    thresholds then move one at a time, in two rounds.
    """

    @cache
    def f1(config: BoundaryConfig) -> float:
        return _f1(dev, [each.spans_s for each in _detect(dev, config)])

    grid = [
        BoundaryConfig(split_error=error, amplitude_dip_db=depth, pauses_first=False)
        for error, depth in product(_SPLIT_ERRORS, _DIP_DEPTHS_DB)
    ]
    paper = max(grid, key=lambda config: f1(replace(config, use_micro=False)))
    tuned = replace(paper, pauses_first=True)
    for choices in 2 * _THRESHOLDS:
        tuned = max([replace(tuned, **choice) for choice in choices], key=f1)
    return paper, tuned


def _fit_strength(
    dev: Sequence[LabelledUtterance], found: Sequence[Boundaries]
) -> tuple[StrengthModel, float]:
    """A model of which detections are right, and the best threshold for it."""
    is_right = [matches(each.spans_s, own.boundaries_s) for own, each in zip(dev, found)]
    cues = np.concatenate([each.cues for each in found])
    model = StrengthModel.fit(cues, np.concatenate(is_right))

    def f1(least: float) -> float:
        return _f1(dev, [each.spans_s[model(each.cues) >= least] for each in found])

    return model, float(max(_STRENGTHS, key=f1))


def _periods_over(
    utterances: Sequence[LabelledUtterance], config: BoundaryConfig
) -> Mapping[float, float]:
    """For each split threshold, the percentage of the periods between dips that exceed it."""
    unsplit = _detect(utterances, replace(config, split_error=1e9))
    errors = np.concatenate([each.candidates.macro.error for each in unsplit])
    return {limit: 100 * (errors > limit).sum() / max(len(errors), 1) for limit in _SPLIT_ERRORS}


def _detect(utterances: Sequence[LabelledUtterance], config: BoundaryConfig) -> list[Boundaries]:
    return [
        select_boundaries(find_candidates(each.contour, each.intensity_db, config), config)
        for each in utterances
    ]


def _unvoiced_gaps(utterances: Sequence[LabelledUtterance], least_s: float) -> list[np.ndarray]:
    gaps_s = [each.contour.runs.ravel()[1:-1].reshape(-1, 2) * FRAME_SHIFT_S for each in utterances]
    return [each[np.diff(each)[:, 0] >= least_s - 1e-6] for each in gaps_s]


def _with_gaps(
    utterances: Sequence[LabelledUtterance],
    found: Sequence[Boundaries],
    model: StrengthModel,
    least_strength: float,
    least_gap_s: float,
) -> list[np.ndarray]:
    """The long unvoiced gaps, and the strong detections that lie at none of them."""
    strong = (each.spans_s[model(each.cues) >= least_strength] for each in found)
    return [
        np.concatenate([gaps_s, spans_s[~matches(spans_s, gaps_s)]])
        for gaps_s, spans_s in zip(_unvoiced_gaps(utterances, least_gap_s), strong)
    ]


def _away_from_pauses(
    utterances: Sequence[LabelledUtterance], found_s: Sequence[np.ndarray]
) -> tuple[list[LabelledUtterance], list[np.ndarray]]:
    """Leave out the labelled boundaries that have a pause, and the detections that found those."""
    kept, rest = [], []
    for each, spans_s in zip(utterances, found_s):
        has_pause = np.diff(each.boundaries_s)[:, 0] > 0
        kept.append(replace(each, boundaries_s=each.boundaries_s[~has_pause]))
        rest.append(spans_s[~matches(spans_s, each.boundaries_s[has_pause])])
    return kept, rest


def _slid(utterance: LabelledUtterance, spans_s: np.ndarray) -> np.ndarray:
    if not len(spans_s):
        return spans_s
    start_s, end_s = utterance.speech_s
    length_s = end_s - start_s
    moved_s = start_s + (spans_s[:, :1] - start_s + length_s / 3) % length_s
    return spans_s + (moved_s - spans_s[:, :1])


def _counts(utterances: Sequence[LabelledUtterance], found_s: Sequence[np.ndarray]) -> np.ndarray:
    return detection_counts(found_s, (each.boundaries_s for each in utterances))


def _f1(utterances: Sequence[LabelledUtterance], found_s: Sequence[np.ndarray]) -> float:
    return detection_rates(_counts(utterances, found_s))["f1"]
