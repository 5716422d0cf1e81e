"""Template matching with prosody (Seppi 2011): k-NN DTW, and Eq. 1 on the same lists."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from k2_prosody.hmm.model.observations import normalised_mfcc
from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.frame_network import PRIOR_SCALE
from k2_prosody.network.state_scores import STATE_COLUMNS, state_scores
from k2_prosody.network.tying import triphone_keys
from k2_prosody.scorers.frame_spaces import SPACE_FILE, fit_space
from k2_prosody.scorers.protocol import Kind, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.unit_templates import UnitTemplateConfig, UnitTemplates
from k2_prosody.templates.search import Warp
from k2_prosody.templates.spaces import FrameSpace, SpaceConfig

__all__ = ["TemplateConfig", "TemplateScorer"]


@dataclass(frozen=True)
class TemplateConfig(UnitTemplateConfig):
    """Adds the space that frames are compared in, and the DTW distance."""

    space: SpaceConfig = SpaceConfig()
    warp: Warp = Warp()


@register_scorer
class TemplateScorer(Scorer):
    """The columns of :meth:`UnitTemplates.dtw_scores`.

    A model of format version 1 kept its network here, and adds that network's ``posterior*``.
    """

    name = "templates"
    Config = TemplateConfig

    def __init__(self, folder: Path, config: TemplateConfig) -> None:
        self.config = config
        self.space = FrameSpace.load(folder / SPACE_FILE)
        self.templates = UnitTemplates(folder, config, config.warp)

    @property
    def columns(self) -> dict[str, Kind]:
        columns = self.templates.dtw_columns
        if self.space.version1_network:
            columns.update((name, "template") for name in STATE_COLUMNS)
        return columns

    @classmethod
    def network_settings(cls, config: TemplateConfig, model: NetworkConfig) -> NetworkConfig | None:
        return config.space.network_settings(model)

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: TemplateConfig, folder: Path) -> None:
        frames_of = partial(fit_space(corpus, config.space, folder).frames, network=corpus.network)
        UnitTemplates.fit(corpus, config, folder, frames_of, config.warp)

    @classmethod
    def load(cls, folder: Path, config: TemplateConfig) -> TemplateScorer:
        return cls(folder, config)

    def score(self, utterance: Utterance) -> np.ndarray:
        space, features, alignment = self.space, utterance.features, utterance.alignment
        if not features.num_frames:
            return np.zeros((len(utterance.segments), len(self.columns)), np.float32)
        if space.version1_network is None:
            return self.templates.dtw_scores(utterance, space.frames(features, utterance.network))
        embedding = space.version1_network.embed(normalised_mfcc(features))
        log_posteriors = space.version1_network.log_posteriors(embedding)
        keys = triphone_keys(alignment, len(utterance.aligner.model.phones))
        log_priors, states = space.arrays["log_priors"], space.arrays["tied_states"][keys]
        known = np.nan_to_num(log_priors)
        margins = log_posteriors - log_posteriors.max(axis=1, keepdims=True)
        scores = margins - np.float32(PRIOR_SCALE) * known
        posteriors = state_scores(scores, known, np.exp(log_posteriors) @ known, states, alignment)
        posteriors[alignment.segment[np.isnan(log_priors[states]).all(axis=1)]] = np.nan
        dtw = self.templates.dtw_scores(utterance, space.project(embedding))
        return np.hstack([dtw, posteriors])
