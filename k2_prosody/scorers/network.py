"""The frame network's own opinion: a second acoustic model, and neither prosody nor templates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2_prosody.lattice.graph import Graph
from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.ctc_scores import ctc_scores
from k2_prosody.network.state_scores import STATE_COLUMNS, state_scores
from k2_prosody.network.tying import triphone_keys
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer

__all__ = ["NetworkScorer"]

_KNEE = 8.0  # Past about this many natural logs, a worse fit costs only its logarithm.
_LEAST_MISFIT = 0.2


@register_scorer
class NetworkScorer(Scorer):
    """The columns of ``state_scores``, then the score of ``ctc_scores`` and a softened copy.

    The softened copy lets the weights forgive one badly spoken or badly guessed word. The last two
    columns let them trust the network less in an utterance where no hypothesis fits it well.
    """

    name = "network"
    columns = dict.fromkeys(
        (*STATE_COLUMNS, "ctc", "ctc_softened", "posterior_trusted", "ctc_trusted"), "network"
    )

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
        priors = log_priors, log_priors[output.likeliest_state]
        posteriors = state_scores(output.state_scores, *priors, states, alignment)
        ctc = ctc_scores(output.phone_logits, alignment)
        softened = -_KNEE * np.log1p(np.maximum(-ctc, 0) / _KNEE)
        softened = np.where(utterance.segments.is_filler, ctc, softened)
        trust = 1 / _misfit(utterance, posteriors[:, 0], output.likeliest_state > 0)
        trusted = trust * posteriors[:, 0], trust * softened
        scores = np.column_stack([posteriors, ctc, softened, *trusted])
        scores[alignment.segment[~network.is_trained[alignment.phone]]] = np.nan
        return scores


def _misfit(utterance: Utterance, posterior: np.ndarray, is_speech: np.ndarray) -> float:
    """How far the best-fitting path lies below the network's own guess, for a frame of speech."""
    source, target, segment = utterance.arcs
    scores = np.nan_to_num(posterior)[segment].astype(float)
    best = scores[Graph(source, target).best_arcs(scores)].sum()
    return max(-best / max(is_speech.sum(), 1), _LEAST_MISFIT)
