"""What a report shows, as plain values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from k2_prosody.evaluation.wer import count_errors
from k2_prosody.timed_text.intervals import Interval

__all__ = ["Change", "RhythmEvent", "Report", "Signal"]


class RhythmEvent(NamedTuple):
    """A rhythmogram event: its time under each filter that it survives, narrowest first."""

    times_s: Sequence[float]
    stressed: bool


@dataclass(frozen=True)
class Signal:
    """One utterance's sound: mono float32 `samples`, and `f0_hz` [T] with 0 where unvoiced."""

    samples: np.ndarray
    sampling_rate: int
    f0_hz: np.ndarray
    events: Sequence[RhythmEvent]
    num_filters: int


@dataclass(frozen=True)
class Change:
    """An utterance in which two systems chose different words.

    Attributes:
        reference: None if the utterance has no transcript.
        pulls: by column, the weighted score of the path `after` less that of the path `before`,
            both under the second system's weights. None if they are not known.
    """

    id: str
    reference: Sequence[str] | None
    before: Sequence[Interval]
    after: Sequence[Interval]
    pulls: Mapping[str, float] | None

    @cached_property
    def errors(self) -> tuple[int, int]:
        """Before, and after. With no reference there are none."""
        if self.reference is None:
            return 0, 0
        before, after = (
            count_errors(self.reference, [word.text for word in words]).errors
            for words in (self.before, self.after)
        )
        return before, after


@dataclass(frozen=True)
class Report:
    """The tables of an experiment, and what `system` changed in `against`'s output on `split`.

    Attributes:
        rates: by system and then split, `ErrorCounts.to_dict()` with an "interval". Empty if
            there are no transcripts.
        comparisons: on test, each `Comparison.to_dict()` with a "system" and an "against".
        ablations: those of the systems that are shown apart.
        weights: by system and then column.
        oracle_wer: by split.
    """

    title: str
    split: str
    system: str
    against: str
    rates: Mapping[str, Mapping[str, Mapping[str, Any]]]
    comparisons: Sequence[Mapping[str, Any]]
    ablations: Sequence[str]
    weights: Mapping[str, Mapping[str, float]]
    oracle_wer: Mapping[str, float]
    changes: Sequence[Change]
