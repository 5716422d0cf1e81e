"""The speech that the network is trained on, with its targets."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.network.frame_network import FrameNetwork, floored
from k2_prosody.network.frame_sample import state_labels, tied_labels
from k2_prosody.support.errors import ProsodyError

__all__ = ["Targets", "TrainingCut", "realigned"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TrainingCut:
    """One cut's input, and where its phones lie."""

    log_mel: np.ndarray
    """``float32[T, bands]``, floored."""
    alignment: Alignment

    @classmethod
    def of(cls, features: CutFeatures, alignment: Alignment) -> "TrainingCut":
        """Keep only what training needs of a cut's features."""
        return cls(floored(features.log_mel), alignment)


class Targets(NamedTuple):
    """What the network should say about cuts that are laid end to end."""

    state: np.ndarray
    """``int64[frames]``: the tied state, or -1 inside a word with no pronunciation."""
    phone: np.ndarray
    """``int64[phones]``: the phones in spoken order, without silence."""
    phone_middle: np.ndarray
    """``float64[phones]``: the frame at the middle of each."""

    @classmethod
    def of(cls, cuts: Sequence[TrainingCut], tied_states: np.ndarray, num_phones: int) -> "Targets":
        """Read the targets from the cuts' alignments."""
        labels = np.concatenate(
            [state_labels(c.alignment, len(c.log_mel), num_phones) for c in cuts]
        )
        starts = np.cumsum([0, *(len(cut.log_mel) for cut in cuts)])
        middles = [
            start + cut.alignment.start_frame + cut.alignment.frames / 2
            for start, cut in zip(starts, cuts)
        ]
        phone = np.concatenate([cut.alignment.phone for cut in cuts]).astype(np.int64)
        state = tied_labels(labels, tied_states).astype(np.int64)
        return cls(state, phone[phone > 0], np.concatenate(middles)[phone > 0])


def realigned(
    cuts: Sequence[TrainingCut], network: FrameNetwork, hmm_aligner: Aligner
) -> list[TrainingCut]:
    """Align the cuts' words again with the network. A cut that fails keeps its alignment."""
    aligner, found = network.aligner(hmm_aligner), []
    for cut in cuts:
        scores = network.alignment_scores(network.run(cut.log_mel))
        try:
            alignment = aligner.align_transcript(scores, cut.alignment.segments.words())
        except ProsodyError as error:
            logger.debug("A cut was not realigned: %s", error)
            alignment = cut.alignment
        found.append(replace(cut, alignment=alignment))
    return found
