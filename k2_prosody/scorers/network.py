"""The frame network's own opinion: a second acoustic model, and neither prosody nor templates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.ctc_scores import ctc_scores
from k2_prosody.network.state_scores import STATE_COLUMNS, state_scores
from k2_prosody.network.tying import triphone_keys
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer

__all__ = ["NetworkScorer"]

_KNEE = 8.0  # Past about this many natural logs, a worse fit costs only its logarithm.


@register_scorer
class NetworkScorer(Scorer):
    """The columns of ``state_scores``, then the score of ``ctc_scores`` and a softened copy.

    The softened copy lets the weights forgive one badly spoken or badly guessed word.
    """

    name = "network"
    columns = dict.fromkeys((*STATE_COLUMNS, "ctc", "ctc_softened"), "network")

    @dataclass(frozen=True)
    class Config:
        """The network's settings are the model's, as the templates share it."""

    @classmethod
    def network_settings(cls, config: Config, model: NetworkConfig) -> NetworkConfig:
        return model

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: Config, folder: Path) -> None:
        """There is nothing to learn beyond the model's network."""

    @classmethod
    def load(cls, folder: Path, config: Config) -> "NetworkScorer":
        return cls()

    def score(self, utterance: Utterance) -> np.ndarray:
        network, alignment = utterance.network, utterance.alignment
        assert network is not None
        output, log_priors = network.output(utterance.features), network.log_priors
        states = network.tied_states[triphone_keys(alignment, len(network.is_trained))]
        margins = output.state_margins
        frame_log_prior = log_priors[margins.argmax(axis=1)]
        posteriors = state_scores(margins, log_priors, frame_log_prior, states, alignment)
        ctc = ctc_scores(output.phone_logits, alignment)
        softened = -_KNEE * np.log1p(np.maximum(-ctc, 0) / _KNEE)
        softened = np.where(utterance.segments.is_filler, ctc, softened)
        scores = np.column_stack([posteriors, ctc, softened])
        scores[alignment.segment[~network.is_trained[alignment.phone]]] = np.nan
        return scores
