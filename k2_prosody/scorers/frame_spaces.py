"""Learning the frame network, and the frame space of a template scorer, from a corpus."""

from pathlib import Path

import numpy as np

from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.frame_network import FrameNetwork
from k2_prosody.network.frame_sample import FrameSample, label_frames, state_labels, tied_labels
from k2_prosody.network.training_frames import TrainingCut
from k2_prosody.scorers.protocol import TrainingCorpus, Utterance
from k2_prosody.templates.spaces import LDA_FRAMES, FrameSpace, SpaceConfig

__all__ = ["SPACE_FILE", "fit_network", "fit_space"]

SPACE_FILE = "space.npz"


def fit_network(
    corpus: TrainingCorpus,
    config: NetworkConfig,
    start: FrameNetwork | None = None,
    device: str = "cpu",
) -> FrameNetwork:
    """Tie the corpus's triphone states and train a network on them, or train ``start`` further."""
    from k2_prosody.network.training import train_network

    corpus = corpus.thinned_to_frames(config.max_frames)
    origin = start or _mfcc_sample(corpus, config.max_states).tied_states
    cuts, rate = list(corpus.map(_training_cut)), corpus.feature_config.sampling_rate
    return train_network(cuts, origin, corpus.aligner, config, rate, device)


def fit_space(corpus: TrainingCorpus, config: SpaceConfig, folder: Path) -> FrameSpace:
    """Learn a frame space, and store it in ``folder`` as ``SPACE_FILE``."""
    space = FrameSpace({})
    if config.kind == "lda":
        sample = _mfcc_sample(corpus.thinned_to_frames(config.max_frames), config.max_states)
        space = FrameSpace.fit(sample, config)
    elif config.kind == "network":
        assert corpus.network is not None
        some = corpus.thinned_to_frames(min(config.max_frames, LDA_FRAMES))
        embedding, labels = map(np.concatenate, zip(*some.map(_labelled_embedding)))
        tied_states = corpus.network.tied_states
        sample = FrameSample(embedding, tied_labels(labels, tied_states), tied_states)
        space = FrameSpace.fit(sample, config)
    space.save(folder / SPACE_FILE)
    return space


def _mfcc_sample(corpus: TrainingCorpus, max_states: int) -> FrameSample:
    num_phones = len(corpus.aligner.model.phones)
    return FrameSample.collect(corpus.map(_labelled_mfcc), num_phones, max_states)


def _labelled_mfcc(utterance: Utterance) -> tuple[np.ndarray, np.ndarray]:
    num_phones = len(utterance.aligner.model.phones)
    return label_frames(utterance.features, utterance.alignment, num_phones)


def _labelled_embedding(utterance: Utterance) -> tuple[np.ndarray, np.ndarray]:
    assert utterance.network is not None
    embedding = utterance.network.output(utterance.features).embedding
    num_phones = len(utterance.aligner.model.phones)
    return embedding, state_labels(utterance.alignment, len(embedding), num_phones)


def _training_cut(utterance: Utterance) -> TrainingCut:
    log_mel = utterance.features.log_mel.astype(np.float16)
    return TrainingCut(log_mel, utterance.alignment, utterance.speaker)
