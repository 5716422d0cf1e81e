"""The frame scores that a text is checked against: the network's, or else the HMM's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.model_folder.model import Model
from k2_prosody.network.frame_network import floored

__all__ = ["FrameModel", "Thresholds"]

_BLOCK_FRAMES = 3000
_COMPACT_GARBAGE_FRAME = 3.5  # Out of context, wrong phones lie nearer the best state.


@dataclass(frozen=True)
class Thresholds:
    """When a text is judged wrong. ``scripts/bench.py annotate fit`` chooses them on dev.

    Attributes:
        costs: Of leaving words unspoken and speech untranscribed, in the search.
        min_speech_frames: A pause holds untranscribed speech if this many frames sound like it.
        confidence_weights: Of a logistic regression on ``confidence.word_evidence``.
    """

    costs: SearchCosts
    min_speech_frames: int
    confidence_weights: tuple[float, ...]


_FOR_HMM = Thresholds(
    SearchCosts(
        pause=5.0,
        garbage_frame=5.0,
        untranscribed=80.0,
        unspoken_word=5.0,
        unspoken_phone=2.0,
        unspoken_stretch=50.0,
    ),
    min_speech_frames=40,
    confidence_weights=(4.98, -0.52, -0.51, 0.32, 0.09, -0.47, -2.7),
)
_FOR_NETWORK = Thresholds(
    SearchCosts(
        pause=2.0,
        garbage_frame=6.0,
        untranscribed=60.0,
        unspoken_word=4.0,
        unspoken_phone=2.0,
        unspoken_stretch=55.0,
    ),
    min_speech_frames=40,
    confidence_weights=(5.08, -0.31, -0.93, -0.31, 0.36, -0.55, -2.5),
)


@dataclass(frozen=True)
class FrameModel:
    """Frame scores, with an aligner for their columns and thresholds in their units.

    Attributes:
        scores: Gives a cut's ``float32[T, columns]`` scaled log-likelihoods.
        aligner: Aligns with those. Its lexicon guesses the words that it does not list.
        thresholds: For those scores.
    """

    scores: Callable[[CutFeatures], np.ndarray]
    aligner: Aligner
    thresholds: Thresholds

    @classmethod
    def of_hmm(cls, model: Model) -> "FrameModel":
        """The GMM-HMM's, which every model has."""
        return cls(model.hmm.log_likelihoods, model.text_aligner, _FOR_HMM)

    @classmethod
    def best_of(cls, model: Model) -> "FrameModel":
        """The frame network's if the model has one, and otherwise the HMM's."""
        network, aligner = model.network, model.network_aligner
        if network is None or aligner is None:
            return cls.of_hmm(model)

        def scores(features: CutFeatures) -> np.ndarray:
            return network.alignment_scores(network.output(features))

        return cls(scores, aligner, _FOR_NETWORK)

    @classmethod
    def compact_of(cls, model: Model) -> "FrameModel":
        """One with only the HMM's few columns, whose scores for an hour of audio fit in memory.

        With a network, each phone state gets the best score of the tied states that it has in any
        context. The network reads blocks as long as utterances, as it did in training.
        """
        if (network := model.network) is None:
            return cls.of_hmm(model)
        count = len(model.hmm.phones)
        by_phone = network.tied_states.reshape(count, count, count, STATES).transpose(1, 3, 0, 2)
        tied = [np.unique(states) for states in by_phone.reshape(STATES * count, -1)]
        columns, first = np.concatenate(tied), np.cumsum([0, *map(len, tied[:-1])])

        def scores(features: CutFeatures) -> np.ndarray:
            blocks = np.array_split(features.log_mel, 1 + features.num_frames // _BLOCK_FRAMES)
            each = (network.alignment_scores(network.run(floored(block))) for block in blocks)
            return np.concatenate([np.maximum.reduceat(s[:, columns], first, axis=1) for s in each])

        costs = replace(_FOR_NETWORK.costs, garbage_frame=_COMPACT_GARBAGE_FRAME)
        return cls(scores, model.text_aligner, replace(_FOR_NETWORK, costs=costs))

    def aligner_with(self, costs: SearchCosts) -> Aligner:
        """The same aligner with other costs."""
        own = self.aligner
        return Aligner(own.model, own.lexicon, own.table, own.self_loop, costs)
