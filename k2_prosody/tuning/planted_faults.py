"""Faults planted in true transcripts, which show how well a model's thresholds find real ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.aligner.aligner import was_spoken
from k2_prosody.aligner.frame_source import Thresholds
from k2_prosody.aligner.text_check import TextCheck

__all__ = ["PlantedFaults", "detection_rates", "plant_faults"]

_LEAST_OVERLAP = 0.5  # of the time that an omission and the problem that finds it cover together


@dataclass(frozen=True)
class PlantedFaults:
    """One insertion for a transcript, and one omission of as many words."""

    inserted: Sequence[str]
    insert_at: int
    omit_at: int

    def places(self, count: int) -> tuple[slice, slice]:
        """Where the inserted and the omitted words stand, for a transcript of ``count`` words."""
        size = len(self.inserted)
        place, gap = min(self.insert_at, count), min(self.omit_at, max(count - size, 0))
        return slice(place, place + size), slice(gap, gap + size)

    def texts(self, words: Sequence[str]) -> tuple[list[str], list[str]]:
        """The transcript with the insertion, and with the omission."""
        added, gap = self.places(len(words))
        longer = [*words[: added.start], *self.inserted, *words[added.start :]]
        return longer, [*words[: gap.start], *words[gap.stop :]]

    def finds_insertion(self, is_rejected: np.ndarray) -> bool:
        """Whether half the inserted words are rejected, and no word beyond their neighbours."""
        added, _ = self.places(len(is_rejected) - len(self.inserted))
        nearby = is_rejected[max(added.start - 1, 0) : added.stop + 1].sum()
        return 2 * is_rejected[added].sum() >= len(self.inserted) and nearby == is_rejected.sum()

    def finds_omission(self, true_spans: ArrayLike, untranscribed: ArrayLike) -> float:
        """Whether the untranscribed stretches are mostly the omitted words, and the reverse.

        Both arguments are rows of a start and an end; the first has one for each true word. The
        result is NaN if the transcript is too short for an omission.
        """
        spans = np.reshape(true_spans, (-1, 2))
        if len(omitted := spans[self.places(len(spans))[1]]) < len(self.inserted):
            return np.nan
        start, end = omitted[0, 0], omitted[-1, 1]
        found = [(a, b) for a, b in np.reshape(untranscribed, (-1, 2)) if a < end and start < b]
        if not found:
            return False
        first, last = found[0][0], found[-1][1]
        shared, covered = min(end, last) - max(start, first), max(end, last) - min(start, first)
        return shared >= _LEAST_OVERLAP * covered

    def outcomes(
        self, check: TextCheck, words: Sequence[str], trials: Sequence[Thresholds]
    ) -> np.ndarray:
        """Check the true words, and the words with each fault, under each trial's thresholds.

        Returns:
            ``float64[trials, 3]``: whether the insertion was found, whether the omission was, and
            whether the true words had any problem.

        Raises:
            ProsodyError: The true words do not fit the audio.
        """
        longer, shorter = self.texts(words)
        true = check.aligner.align_transcript(check.scores, words).segments
        spans = np.column_stack([true.start_frame, true.end_frame])[~true.is_filler]
        rows = []
        for thresholds in trials:
            trial = replace(check, thresholds=thresholds)
            insertion = self.finds_insertion(~was_spoken(trial.match(longer)))
            omission = self.finds_omission(spans, trial.untranscribed(trial.match(shorter)))
            rows.append((insertion, omission, trial.has_problem(trial.match(words))))
        return np.array(rows, float)


def plant_faults(transcripts: Sequence[Sequence[str]], size: int = 4) -> list[PlantedFaults]:
    """Draw faults of ``size`` words. Inserted words are consecutive ones of any transcript."""
    random, faults = np.random.default_rng(0), []
    donors = [words for words in transcripts if len(words) >= size]
    donors = donors or [[word for words in transcripts for word in words] * size]
    for words in transcripts:
        donor = donors[random.integers(len(donors))]
        first = random.integers(len(donor) - size + 1)
        insert_at = int(random.integers(len(words) + 1))
        omit_at = int(random.integers(max(len(words) - size + 1, 1)))
        faults.append(PlantedFaults(donor[first : first + size], insert_at, omit_at))
    return faults


def detection_rates(outcomes: np.ndarray) -> dict[str, float]:
    """The percentages for one trial's ``float64[utterances, 3]`` outcomes."""
    counts = np.maximum(np.isfinite(outcomes).sum(axis=0), 1)
    rates = (100 * np.nansum(outcomes, axis=0) / counts).round(1).tolist()
    return dict(zip(("insertions_found", "omissions_found", "false_alarms"), rates))
