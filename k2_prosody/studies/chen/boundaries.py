"""Scoring phrase boundaries between words, and the pauses-only detector that others must beat."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from k2_prosody.evaluation.wer import ErrorCounts, count_errors, total
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.segments import Segments
from k2_prosody.studies.detection import detection_counts, detection_rates, f1_difference_p
from k2_prosody.timed_text.intervals import Interval

__all__ = [
    "Words",
    "best_threshold",
    "detection_table",
    "marked",
    "paper_scores",
    "symbol_rates",
    "timed_words",
]

Side = Literal["initial", "final"]
Words = Mapping[str, Sequence[Interval]]
"""By the utterance's id: its words without fillers, each with ``boundary_after``."""

_MAX_THRESHOLDS = 100


def timed_words(segments: Segments, boundary_after: Iterable[bool]) -> list[Interval]:
    """List a path's words without its fillers. ``boundary_after`` has an entry for each word."""
    spoken = segments.take(~segments.is_filler)
    starts_s, ends_s = FRAME_SHIFT_S * np.array([spoken.start_frame, spoken.end_frame])
    words = map(Interval, starts_s.tolist(), ends_s.tolist(), spoken.words())
    return marked(words, boundary_after)


def marked(words: Iterable[Interval], boundary_after: Iterable[bool]) -> list[Interval]:
    """Copy ``words`` with other boundaries."""
    pairs = zip(words, boundary_after, strict=True)
    return [replace(word, boundary_after=bool(mark)) for word, mark in pairs]


def symbol_rates(counts: ErrorCounts) -> dict[str, float]:
    """The paper's two measures, in percent. ``correct`` does not count insertions."""
    missed = 100 * (counts.substitutions + counts.deletions) / max(counts.words, 1)
    return {"correct": 100 - missed, "accuracy": 100 - counts.wer}


def paper_scores(reference: Words, recognised: Words, side: Side) -> dict[str, float]:
    """Compute a row of Table 5 or 6.

    Args:
        recognised: For at least the utterances of ``reference``.
        side: Whether the starts of phrases are scored (Table 5), or their ends (Table 6).

    Returns:
        In percent, ``correct`` and ``accuracy`` of the paper's strings of ``B4`` and ``B0``;
        ``no_boundary``, the accuracy of ``B0`` for every word; and the precision, recall and F1
        of the boundaries inside the utterances.
    """
    pairs = [(_symbols(own, side), _symbols(recognised[id], side)) for id, own in reference.items()]
    errors = total(count_errors(true, found) for true, found in pairs)
    unmarked = total(count_errors(true, ["B0"] * len(found)) for true, found in pairs)
    counts = detection_counts(
        (_boundaries_s(recognised[id], side) for id in reference),
        (_boundaries_s(words, side) for words in reference.values()),
    )
    return {
        **symbol_rates(errors),
        "no_boundary": 100 - unmarked.wer,
        **detection_rates(counts),
    }


def best_threshold(
    reference: Words, words: Words, strengths: Mapping[str, np.ndarray], tolerance_s: float
) -> float:
    """Find the strength above which marking a boundary gives the best F1.

    Args:
        words: The words to mark, for at least the utterances of ``reference``.
        strengths: By utterance, ``[words]``: the evidence for a boundary after each.
        tolerance_s: How far a marked word's end may lie from the reference's.
    """
    values = np.unique(np.concatenate([strengths[id] for id in reference]))
    labelled_s = [_boundaries_s(own, "final") for own in reference.values()]
    junctures = [(_junctures_s(words[id], "final"), strengths[id][:-1]) for id in reference]

    def f1(threshold: float) -> float:
        found_s = (times_s[strength > threshold] for times_s, strength in junctures)
        return detection_rates(detection_counts(found_s, labelled_s, tolerance_s))["f1"]

    return float(max(values[:: max(len(values) // _MAX_THRESHOLDS, 1)], key=f1, default=0))


def detection_table(
    reference: Mapping[str, Words], detectors: Mapping[str, Words], tolerance_s: float
) -> dict[str, Any]:
    """Score detectors on test, beside one that marks every pause over a length chosen on dev.

    Args:
        reference: The true boundaries of ``dev`` and of ``test``.
        detectors: By name, each one's marks on the same words of both splits.
        tolerance_s: How far a marked word's end may lie from the reference's.

    Returns:
        The rows under ``detectors``, each with its ``p`` against pauses alone, and the sizes.
    """
    words = next(iter(detectors.values()))
    pauses_s = {id: _pauses_s(own) for id, own in words.items()}
    threshold_s = best_threshold(reference["dev"], words, pauses_s, tolerance_s)
    by_pauses = {id: marked(own, pauses_s[id] > threshold_s) for id, own in words.items()}

    def counts(detected: Words, split: str) -> np.ndarray:
        found_s = (_boundaries_s(detected[id], "final") for id in reference[split])
        labelled_s = (_boundaries_s(own, "final") for own in reference[split].values())
        return detection_counts(found_s, labelled_s, tolerance_s)

    baseline = counts(by_pauses, "test")
    rows = {
        name: {
            "dev_f1": detection_rates(counts(detected, "dev"))["f1"],
            **detection_rates(on_test := counts(detected, "test")),
            "p": f1_difference_p(baseline, on_test),
        }
        for name, detected in {"pauses only": by_pauses, **detectors}.items()
    }
    return {
        "detectors": rows,
        "pause_longer_than_s": threshold_s,
        "utterances": len(baseline),
        "junctures": sum(max(len(own) - 1, 0) for own in reference["test"].values()),
        "boundaries": int(baseline[:, 2].sum()),
    }


def _pauses_s(words: Sequence[Interval]) -> np.ndarray:
    """The pause after each word; 0 for the last."""
    pauses_s = np.zeros(len(words))
    pauses_s[:-1] = [after.start_s - before.end_s for before, after in zip(words, words[1:])]
    return pauses_s.round(2)


def _junctures_s(words: Sequence[Interval], side: Side) -> np.ndarray:
    """``[words - 1, 2]``: where a phrase could begin or end, as spans of no length."""
    times_s = [w.start_s for w in words[1:]] if side == "initial" else [w.end_s for w in words[:-1]]
    return np.repeat(times_s, 2).reshape(-1, 2)


def _boundaries_s(words: Sequence[Interval], side: Side) -> np.ndarray:
    return _junctures_s(words, side)[np.array([word.boundary_after for word in words[:-1]], bool)]


def _symbols(words: Sequence[Interval], side: Side) -> list[str]:
    """Chen's boundary transcription. The utterance's edges are boundaries."""
    inner = ["B4" if word.boundary_after else "B0" for word in words[:-1]]
    edge = ["B4"] * bool(words)
    return edge + inner if side == "initial" else inner + edge
