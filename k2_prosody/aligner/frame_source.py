"""Where frame scores come from, and when they show that a text is wrong."""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures

__all__ = ["CONFIDENCE_INPUTS", "FrameSource", "Thresholds"]

CONFIDENCE_INPUTS = 10
"""The columns of ``TextCheck.evidence``."""
_VERSION1_INPUTS = 7


@dataclass(frozen=True)
class Thresholds:
    """When a text is judged wrong, in the units of one source's scores. A model stores its own.

    The defaults are what a model that was stored without those fields does.

    Attributes:
        costs: Of leaving words unspoken and speech untranscribed, in the search.
        compact_garbage_frame: Takes the place of ``costs.garbage_frame`` with compact scores.
        min_speech_frames: A pause holds untranscribed speech if this many frames sound like it.
        confidence_weights: Of a logistic regression on ``TextCheck.evidence``, or on its first
            seven columns.
        settled_garbage_share: Once untranscribed speech has been found, the words are aligned
            again with this share of the garbage cost, so that none strays into it. The cost stays
            higher where the words fit badly.
        hesitation_share: A sound is "um" or the like, and no speech, if it lies under the best
            state's scores by less than this share of the garbage cost.
        speech_margin: A word has no speech under it unless the best speech state beats silence
            by this much on average.
        refines_edges: Whether an annotation's times are moved to where the spectrum changes.
    """

    costs: SearchCosts
    compact_garbage_frame: float
    min_speech_frames: int
    confidence_weights: tuple[float, ...]
    settled_garbage_share: float | None = None
    hesitation_share: float = 0.0
    speech_margin: float | None = None
    refines_edges: bool = False

    def __post_init__(self) -> None:
        sizes = *astuple(self.costs), self.compact_garbage_frame, self.min_speech_frames
        sizes += self.settled_garbage_share, self.hesitation_share, self.speech_margin
        if not all(size is None or 0 <= size < np.inf for size in sizes):
            raise ValueError("each cost and count must be given, finite and not negative")
        weights = self.confidence_weights
        has_all = len(weights) in (_VERSION1_INPUTS, CONFIDENCE_INPUTS)
        if not has_all or not np.isfinite(weights).all():
            raise ValueError(f"confidence_weights must be {CONFIDENCE_INPUTS} finite numbers")


class FrameSource(ABC):
    """An acoustic model as the pipeline sees it: frame scores, and the aligner that reads them."""

    name: ClassVar[str]
    """The part of a model that gives the scores."""
    untuned: ClassVar[Thresholds]
    """For a model that stores none, as those of earlier releases do. They must never change."""
    initial: ClassVar[Thresholds]
    """Those that a newly trained model stores."""
    aligner: Aligner
    """Its columns are those of :meth:`scores`, and its costs suit rival hypotheses."""

    @abstractmethod
    def scores(self, features: CutFeatures) -> np.ndarray:
        """``float32[T, columns]``: scaled log-likelihoods of a cut's frames."""

    def compact(self) -> "FrameSource":
        """A source with few enough columns that the scores for hours of audio fit in memory."""
        return self
