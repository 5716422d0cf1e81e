"""Faults planted in true transcripts, which show how well a model's thresholds find real ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from k2_prosody.aligner.aligner import was_spoken
from k2_prosody.aligner.frame_source import Thresholds
from k2_prosody.aligner.text_check import TextCheck

__all__ = ["PLANTED_WORDS", "PlantedFaults", "detection_rates", "plant_faults"]

PLANTED_WORDS = 4


@dataclass(frozen=True)
class PlantedFaults:
    """One insertion and one omission for a transcript, each of :data:`PLANTED_WORDS` words."""

    inserted: Sequence[str]
    insert_at: int
    omit_at: int

    def outcomes(
        self, check: TextCheck, words: Sequence[str], trials: Sequence[Thresholds]
    ) -> np.ndarray:
        """Check the true words, and the words with each fault, under each trial's thresholds.

        An insertion is found if two of its words are unspoken, and an omission if an untranscribed
        stretch overlaps its words.

        Returns:
            ``float64[trials, 3]``: whether the insertion was found, whether the omission was (NaN
            if the transcript is too short for one), and whether the true words had any problem.

        Raises:
            ProsodyError: The true words do not fit the audio.
        """
        place = min(self.insert_at, len(words))
        gap = min(self.omit_at, max(len(words) - PLANTED_WORDS, 0))
        longer = [*words[:place], *self.inserted, *words[place:]]
        shorter = [*words[:gap], *words[gap + PLANTED_WORDS :]]
        true = check.aligner.align_transcript(check.scores, words).segments
        omitted = true.take(np.flatnonzero(~true.is_filler)[gap : gap + PLANTED_WORDS])
        rows = []
        for thresholds in trials:
            trial, found_omission = replace(check, thresholds=thresholds), np.nan
            unspoken = ~was_spoken(trial.match(longer))[place : place + PLANTED_WORDS]
            if len(omitted) == PLANTED_WORDS:
                found_omission = any(
                    start < omitted.end_frame[-1] and omitted.start_frame[0] < end
                    for start, end in trial.untranscribed(trial.match(shorter))
                )
            rows.append(
                (unspoken.sum() >= 2, found_omission, trial.has_problem(trial.match(words)))
            )
        return np.array(rows, float)


def plant_faults(transcripts: Sequence[Sequence[str]]) -> list[PlantedFaults]:
    """Draw faults for each transcript. Inserted words are consecutive ones of any transcript."""
    random, faults = np.random.default_rng(0), []
    donors = [words for words in transcripts if len(words) >= PLANTED_WORDS]
    donors = donors or [[word for words in transcripts for word in words] * PLANTED_WORDS]
    for words in transcripts:
        donor = donors[random.integers(len(donors))]
        first = random.integers(len(donor) - PLANTED_WORDS + 1)
        insert_at = int(random.integers(len(words) + 1))
        omit_at = int(random.integers(max(len(words) - PLANTED_WORDS + 1, 1)))
        faults.append(PlantedFaults(donor[first : first + PLANTED_WORDS], insert_at, omit_at))
    return faults


def detection_rates(outcomes: np.ndarray) -> dict[str, float]:
    """The percentages for one trial's ``float64[utterances, 3]`` outcomes."""
    counts = np.maximum(np.isfinite(outcomes).sum(axis=0), 1)
    rates = (100 * np.nansum(outcomes, axis=0) / counts).round(1).tolist()
    return dict(zip(("insertions_found", "omissions_found", "false_alarms"), rates))
