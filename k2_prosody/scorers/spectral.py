"""The aligner's own spectral score: system combination, not prosody."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2_prosody.features.functionals import span_sums
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer


@dataclass(frozen=True)
class SpectralConfig:
    """The scorer has no settings."""


@register_scorer
class SpectralScorer(Scorer):
    """The HMM's log-likelihood of a segment, less that of the best state in each frame.

    Every path shares the second term. Taking it off makes a neutral score meaningful. The second
    column counts the word's phones, so that other scorers earn nothing by merely counting them.
    """

    name = "spectral"
    columns = {"hmm": "spectral", "phones": "spectral"}
    Config = SpectralConfig

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: SpectralConfig, folder: Path) -> None:
        """There is nothing to learn beyond the model's HMM."""

    @classmethod
    def load(cls, folder: Path, config: SpectralConfig) -> "SpectralScorer":
        return cls()

    def score(self, utterance: Utterance) -> np.ndarray:
        alignment, segments = utterance.alignment, utterance.segments
        best = utterance.log_likelihoods.max(axis=1)
        ceiling = span_sums(best, segments.start_frame, segments.end_frame)
        phones = np.where(alignment.is_unaligned, np.nan, alignment.num_phones)
        return np.column_stack([alignment.score - ceiling, phones]).astype(np.float32)
