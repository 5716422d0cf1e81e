"""The GMM-HMM as a source of frame scores. Every model has one."""

from dataclasses import dataclass, replace

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.frame_source import FrameSource, Thresholds
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures

__all__ = ["HmmFrames"]


@dataclass(frozen=True)
class HmmFrames(FrameSource):
    """The log-likelihoods of the aligner's own model."""

    aligner: Aligner

    name = "hmm"
    untuned = Thresholds(
        SearchCosts(
            pause=5.0,
            garbage_frame=5.0,
            untranscribed=80.0,
            unspoken_word=5.0,
            unspoken_phone=2.0,
            unspoken_stretch=50.0,
        ),
        compact_garbage_frame=5.0,
        min_speech_frames=40,
        confidence_weights=(4.98, -0.52, -0.51, 0.32, 0.09, -0.47, -2.7),
    )
    initial = replace(untuned, refines_edges=True)

    def scores(self, features: CutFeatures) -> np.ndarray:
        return self.aligner.model.log_likelihoods(features)
