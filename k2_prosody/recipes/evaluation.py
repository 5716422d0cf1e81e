"""What an experiment found for one system."""

from dataclasses import dataclass, field
from pathlib import Path

from k2_prosody.evaluation.wer import ErrorCounts, total
from k2_prosody.model_folder.system import System
from k2_prosody.output.result import Result
from k2_prosody.output.run_folder import read_results

__all__ = ["SPLITS", "Evaluation"]

SPLITS = ("dev", "test")


@dataclass(frozen=True)
class Evaluation:
    """A tuned system, and its errors.

    Attributes:
        name: The system's.
        system: Its weights.
        counts: The errors of each utterance, by split and then by id.
        folder: Holds an output folder of ``rescore`` for each split.
        speakers: Each utterance's speaker by its id, for the splits that name their speakers.
    """

    name: str
    system: System
    counts: dict[str, dict[str, ErrorCounts]]
    folder: Path
    speakers: dict[str, dict[str, str]] = field(default_factory=dict)

    def total(self, split: str) -> ErrorCounts:
        """The errors of a whole split."""
        return total(self.counts[split])

    def wer(self, split: str) -> float:
        """A split's word error rate, in %."""
        return self.total(split).wer

    def results(self, split: str) -> list[Result]:
        """Each utterance's words, times and scores."""
        return list(read_results(self.folder / split))
