"""The speech that the network is trained on: its targets, and batches of it."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.network.augmentation import LabelledFrames, in_other_voices, recorded_elsewhere
from k2_prosody.network.frame_network import STRIDE, FrameNetwork
from k2_prosody.network.frame_sample import state_labels, tied_labels
from k2_prosody.network.non_speech import NonSpeech
from k2_prosody.support.errors import ProsodyError

__all__ = ["CHUNK_FRAMES", "TrainingCut", "random_batches", "realigned"]

logger = logging.getLogger(__name__)

CHUNK_FRAMES = 64 * STRIDE
_SHUFFLED_BATCHES = 20
_BALANCE = 0.25  # A speaker with 16 times the speech is heard 8 times as much.


@dataclass(frozen=True, eq=False)
class TrainingCut:
    """One cut's input, and where its phones lie."""

    log_mel: np.ndarray
    """``float16[T, bands]``."""
    alignment: Alignment
    speaker: str

    def labelled(self, tied_states: np.ndarray, num_phones: int) -> LabelledFrames:
        """Read the targets from the alignment."""
        alignment, phone = self.alignment, np.zeros(len(self.log_mel), np.int16)
        phone[alignment.start_frame + alignment.frames // 2] = alignment.phone
        state = tied_labels(state_labels(alignment, len(phone), num_phones), tied_states)
        return LabelledFrames(self.log_mel, state, phone)


def random_batches(
    cuts: Sequence[LabelledFrames],
    speakers: Sequence[str],
    size: int,
    sounds: NonSpeech,
    rng: np.random.Generator,
) -> Iterator[LabelledFrames]:
    """Endless batches of ``size`` augmented chunks, each of ``CHUNK_FRAMES``."""
    order, frames = _random_order(cuts, speakers, rng), _SHUFFLED_BATCHES * size * CHUNK_FRAMES
    held: list[LabelledFrames] = []
    while True:
        while sum(len(each.state) for each in held) < frames:
            held.append(recorded_elsewhere(cuts[next(order)], sounds, rng))
        joined = [np.concatenate(arrays) for arrays in zip(*held)]
        held = [LabelledFrames(*(each[frames:] for each in joined))]
        chunks = np.arange(frames).reshape(-1, CHUNK_FRAMES)
        for batch in np.split(rng.permutation(chunks), _SHUFFLED_BATCHES):
            inputs, state, phone = (each[batch] for each in joined)
            yield LabelledFrames(in_other_voices(inputs, rng), state, phone)


def _random_order(
    cuts: Sequence[LabelledFrames], speakers: Sequence[str], rng: np.random.Generator
) -> Iterator[int]:
    """Passes over the cuts, in which those of a speaker who has many are sometimes left out."""
    frames = Counter[str]()
    for cut, speaker in zip(cuts, speakers):
        frames[speaker] += len(cut.state)
    share = np.array([frames[speaker] for speaker in speakers]) ** -_BALANCE
    share, owed = share / share.max(), rng.random(len(cuts))
    while True:
        owed += share
        yield from rng.permutation(np.flatnonzero(owed >= 1)).tolist()
        owed %= 1


def realigned(
    cuts: Sequence[TrainingCut], network: FrameNetwork, hmm_aligner: Aligner
) -> list[TrainingCut]:
    """Align the cuts' words again with the network. A cut that fails keeps its alignment."""
    aligner, found = network.aligner(hmm_aligner), []
    for cut in cuts:
        scores = network.run(cut.log_mel).state_scores
        try:
            alignment = aligner.align_transcript(scores, cut.alignment.segments.words())
        except ProsodyError as error:
            logger.debug("A cut was not realigned: %s", error)
            alignment = cut.alignment
        found.append(replace(cut, alignment=alignment))
    return found
