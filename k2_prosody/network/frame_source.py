"""The frame network as a source of frame scores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.frame_source import FrameSource, Thresholds
from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.network.frame_network import ALIGNMENT_COSTS, SELF_LOOP, FrameNetwork
from k2_prosody.support.digests import bytes_digest
from k2_prosody.support.ragged import Ragged
from k2_prosody.text.lexicon import Lexicon

__all__ = ["NetworkFrames", "NetworkPhones"]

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
    initial = replace(
        untuned,
        costs=replace(untuned.costs, skipped_state=5.0),
        settled_garbage_share=0.4,
        hesitation_share=0.5,
        speech_margin=3.0,
        refines_edges=True,
    )

    def scores(self, features: CutFeatures) -> np.ndarray:
        return self.network.output(features).state_scores

    def compact(self) -> FrameSource:
        return _Compact(self.network, Aligner(self.aligner.model, self.aligner.lexicon))


@dataclass(frozen=True, eq=False)
class NetworkPhones:
    """The network in the place of the HMM, with three states for each phone.

    Each of those gets the best score of the tied states that it has in any context.
    """

    network: FrameNetwork
    phones: tuple[str, ...]

    @property
    def self_loop(self) -> np.ndarray:
        """``float64[3P]``: the probability of staying in each state."""
        return np.full(STATES * len(self.phones), SELF_LOOP)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the network is trained."""
        return bytes_digest(self.network.weights["states"].tobytes())

    def aligner(self, lexicon: Lexicon) -> Aligner:
        """One that reads :meth:`log_likelihoods`."""
        return Aligner(self, lexicon, costs=ALIGNMENT_COSTS)

    def log_likelihoods(self, features: CutFeatures) -> np.ndarray:
        """``float32[T, 3P]`` for a cut."""
        return self.pooled(self.network.output(features).state_scores)

    def pooled(self, state_scores: np.ndarray) -> np.ndarray:
        """From ``float32[T, tied states]`` to ``float32[T, 3P]``."""
        return _best_of_each(state_scores, self._tied.values, self._tied.offsets)

    @cached_property
    def _tied(self) -> Ragged:
        count = len(self.phones)
        table = self.network.tied_states.reshape(count, count, count, STATES)
        tied = [np.unique(row) for row in table.transpose(1, 3, 0, 2).reshape(STATES * count, -1)]
        lengths = np.array([len(each) for each in tied])
        return Ragged.from_lengths(lengths, np.concatenate(tied).astype(np.uint32))


class _Compact(NetworkFrames):
    """The scores of :class:`NetworkPhones`, with the tied states of only one block in memory."""

    def scores(self, features: CutFeatures) -> np.ndarray:
        phones = NetworkPhones(self.network, self.aligner.model.phones)
        blocks = np.array_split(features.log_mel, 1 + features.num_frames // _BLOCK_FRAMES)
        return np.concatenate([phones.pooled(self.network.run(b).state_scores) for b in blocks])


@njit(cache=True, nogil=True)
def _best_of_each(scores: np.ndarray, columns: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    best = np.empty((len(scores), len(offsets) - 1), np.float32)
    for t, row in enumerate(scores):
        for group in range(len(offsets) - 1):
            top = np.float32(-np.inf)
            for i in range(np.uint64(offsets[group]), np.uint64(offsets[group + 1])):
                top = row[columns[i]] if row[columns[i]] > top else top
            best[t, group] = top
    return best
