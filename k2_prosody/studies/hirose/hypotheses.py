"""Partial analysis-by-synthesis on Japanese: right hypotheses against wrong (section 3.2)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.intonation.accents import AccentPhrase
from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.estimation import estimate_commands
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.intonation.partial import PartialConfig, discrepancies
from k2_prosody.studies.hirose.boundaries import LabelledUtterance, boundary_tables

__all__ = ["JapaneseUtterance", "compared_bounds", "japanese_tables"]

_CASES = {
    ("B", "A"): "case 1: B taken for A",
    ("C", "A"): "case 2: C taken for A",
    ("A", "B"): "case 3: A taken for B",
    ("A", "C"): "case 4: A taken for C",
}
_MOVED = "boundary moved by two morae"
_OFFSET_LEADS_S = (0.1, 0.05, 0.0, -0.05, -0.1)
_MIN_MORAE = 3  # With fewer, there is no type C.


@dataclass(frozen=True, eq=False)
class JapaneseUtterance:
    """An utterance with the accent phrases that it really has."""

    contour: Contour
    intensity_db: np.ndarray
    phrases: list[AccentPhrase]

    @classmethod
    def of(cls, features: CutFeatures, phrases: list[AccentPhrase]) -> "JapaneseUtterance":
        """Pair a cut's contours with its labelled accent phrases."""
        return cls(Contour.from_f0(features.f0_hz), features.intensity_db, phrases)

    @property
    def labelled(self) -> LabelledUtterance:
        """The boundaries are those between accent phrases."""
        edges_s = np.ravel([(phrase.start_s, phrase.end_s) for phrase in self.phrases])[1:-1]
        return LabelledUtterance(self.contour, self.intensity_db, edges_s.reshape(-1, 2))

    @cached_property
    def commands(self) -> Commands:
        """The Fujisaki commands, estimated from the contour alone."""
        return estimate_commands(self.contour)


def _wrong_hypotheses(
    phrases: Sequence[AccentPhrase],
) -> Iterator[tuple[str, list[AccentPhrase], list[AccentPhrase]]]:
    """The case, the accent phrases that were spoken, and the wrong ones in their place."""
    for phrase in phrases:
        if len(phrase.morae) >= _MIN_MORAE:
            for accent_type in (0, 1, max(2, len(phrase.morae) // 2)):
                wrong = replace(phrase, accent_type=accent_type)
                if case := _CASES.get((phrase.category, wrong.category)):
                    yield case, [phrase], [wrong]
    for left, right in zip(phrases, phrases[1:]):
        if not right.opens_phrase:
            morae = left.morae + right.morae
            for cut in (len(left.morae) - 2, len(left.morae) + 2):
                if 2 <= cut <= len(morae) - 2:
                    moved = [replace(left, morae=morae[:cut]), replace(right, morae=morae[cut:])]
                    yield _MOVED, [left, right], moved


def _least_error(
    spoken: JapaneseUtterance, phrases: list[AccentPhrase], config: PartialConfig
) -> float:
    """Labels do not show a phrase command where there is no pause, so each phrase may have one."""
    variants = [phrases] + [
        [*phrases[:index], replace(phrase, opens_phrase=True), *phrases[index + 1 :]]
        for index, phrase in enumerate(phrases)
        if not phrase.opens_phrase
    ]
    portion_s = phrases[0].start_s, phrases[-1].end_s
    return discrepancies(spoken.contour, spoken.commands, variants, portion_s, config).min()


def _error_cases(
    utterances: Iterable[JapaneseUtterance], config: PartialConfig
) -> dict[str, dict[str, float]]:
    """For each kind of error, the wrong hypothesis's error over the right one's.

    Every accent phrase that can suffer the error is a trial, unless it has no F0.
    """
    ratios = defaultdict(list)
    for spoken in utterances:
        if spoken.contour.voiced.any():
            for case, true, wrong in _wrong_hypotheses(spoken.phrases):
                if right := _least_error(spoken, true, config):
                    ratios[case].append(_least_error(spoken, wrong, config) / right)
    return {
        case: {
            "trials": len(ratios[case]),
            "right_wins": 100 * float(np.mean(np.greater(ratios[case], 1))),
            "median_ratio": float(np.median(ratios[case])),
        }
        for case in (*_CASES.values(), _MOVED)
        if ratios[case]
    }


def compared_bounds(dev: Sequence[JapaneseUtterance]) -> dict[str, PartialConfig]:
    """The paper's bounds, and the same with the offset's lead that does best on ``dev``.

    Speakers differ most in how late their pitch falls, and the paper's lead suits an early fall.
    """
    paper = PartialConfig()
    grid = [
        replace(paper, offset_lead_s=(lead, paper.offset_lead_s[1])) for lead in _OFFSET_LEADS_S
    ]
    best = max(grid, key=lambda c: sum(row["right_wins"] for row in _error_cases(dev, c).values()))
    return {"paper": paper, "tuned": best}


def japanese_tables(
    dev: Sequence[JapaneseUtterance],
    test: Sequence[JapaneseUtterance],
    bounds: dict[str, PartialConfig],
) -> dict[str, Any]:
    """Boundary detection, and the paper's cases of error under each of ``bounds``."""
    return {
        "boundaries": boundary_tables([s.labelled for s in dev], [s.labelled for s in test]),
        "hypotheses": {
            name: {"offset_lead_s": config.offset_lead_s[0], "cases": _error_cases(test, config)}
            for name, config in bounds.items()
        },
    }
