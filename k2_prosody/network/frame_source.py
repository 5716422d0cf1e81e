"""The frame network as a source of frame scores."""

from dataclasses import dataclass

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.frame_source import FrameSource, Thresholds
from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.network.frame_network import FrameNetwork, floored

__all__ = ["NetworkFrames"]

_BLOCK_FRAMES = 3000


@dataclass(frozen=True)
class NetworkFrames(FrameSource):
    """The scores of tied triphone states, for the aligner that ``network.aligner`` gives."""

    network: FrameNetwork
    aligner: Aligner

    name = "network"
    untuned = Thresholds(
        SearchCosts(
            pause=2.0,
            garbage_frame=6.0,
            untranscribed=60.0,
            unspoken_word=4.0,
            unspoken_phone=2.0,
            unspoken_stretch=55.0,
        ),
        compact_garbage_frame=3.5,  # Out of context, wrong phones lie nearer the best state.
        min_speech_frames=40,
        confidence_weights=(5.08, -0.31, -0.93, -0.31, 0.36, -0.55, -2.5),
    )

    def scores(self, features: CutFeatures) -> np.ndarray:
        return self.network.alignment_scores(self.network.output(features))

    def compact(self) -> FrameSource:
        return _PhoneStates(self.network, Aligner(self.aligner.model, self.aligner.lexicon))


class _PhoneStates(NetworkFrames):
    """Each state of a phone gets the best score of the tied states that it has in any context."""

    def scores(self, features: CutFeatures) -> np.ndarray:
        network, count = self.network, len(self.aligner.model.phones)
        by_phone = network.tied_states.reshape(count, count, count, STATES).transpose(1, 3, 0, 2)
        tied = [np.unique(states) for states in by_phone.reshape(STATES * count, -1)]
        columns, first = np.concatenate(tied), np.cumsum([0, *map(len, tied[:-1])])
        # The network reads blocks as long as utterances, as it did in training.
        blocks = np.array_split(features.log_mel, 1 + features.num_frames // _BLOCK_FRAMES)
        each = (network.alignment_scores(network.run(floored(block))) for block in blocks)
        return np.concatenate([np.maximum.reduceat(s[:, columns], first, axis=1) for s in each])
