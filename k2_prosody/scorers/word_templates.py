"""Word templates chosen by prior knowledge (Aradilla 2006)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from k2_prosody.hmm.model.observations import with_deltas
from k2_prosody.network.config import NetworkConfig
from k2_prosody.scorers.frame_spaces import SPACE_FILE, fit_space
from k2_prosody.scorers.protocol import Kind, ScoreFsa, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.unit_templates import templates_of, units_of
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.templates.building import StoreConfig, Templates, build_store
from k2_prosody.templates.priors import PriorConfig, prior_values
from k2_prosody.templates.search import Neighbours, Warp
from k2_prosody.templates.spaces import FrameSpace, SpaceConfig
from k2_prosody.templates.store import TemplateStore
from k2_prosody.templates.units import TemplateSpans, background_costs, sum_by_segment

__all__ = ["WordTemplateConfig", "WordTemplateScorer"]

_FILE, _KIND, _VERSION = "classes.json", "template classes", 1


@dataclass(frozen=True)
class WordTemplateConfig:
    """The settings of the ``word_templates`` scorer. ``k`` and the store's size are the paper's."""

    k: int = 10
    prior: PriorConfig = PriorConfig()
    space: SpaceConfig = SpaceConfig(kind="mfcc")
    warp: Warp = Warp("skip", "euclidean")
    store: StoreConfig = StoreConfig(min_templates=3, max_templates=1000, standardise=True)
    """``max_templates`` is for each word in each prior class."""
    normalise_by_utterance: bool = True
    """False leaves the voice in the MFCC, as in the paper: only the store standardises them."""

    def __post_init__(self) -> None:
        if not self.normalise_by_utterance and self.space.kind != "mfcc":
            raise ValueError("only the space 'mfcc' can do without normalise_by_utterance")
        if self.k < 1:
            raise ValueError("k must be at least 1")


@register_scorer
class WordTemplateScorer(Scorer):
    """``dtw``: how far Eq. 1's distance lies below the average rival's, or 0 with no template.

    Summed along a path it is Eq. 2, negated, plus a constant. ``missing`` counts the frames of
    a word with no template or no legal warp.
    """

    name = "word_templates"
    Config = WordTemplateConfig

    def __init__(self, folder: Path, config: WordTemplateConfig) -> None:
        self.config = config
        self.space = FrameSpace.load(folder / SPACE_FILE)
        self.store = TemplateStore(folder / "word")
        self.thresholds = np.array(load_settings(folder / _FILE, _KIND, _VERSION)["thresholds"])

    @property
    def columns(self) -> dict[str, Kind]:
        kind: Kind = "template_prosody" if len(self.thresholds) else "template"
        return {"dtw": kind, "missing": kind}

    @classmethod
    def network_settings(
        cls, config: WordTemplateConfig, model: NetworkConfig
    ) -> NetworkConfig | None:
        return config.space.network_settings(model)

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: WordTemplateConfig, folder: Path) -> None:
        prior, thresholds = config.prior, config.prior.fixed_thresholds
        if thresholds is None:
            values = np.concatenate([[], *corpus.map(partial(_word_values, prior.attribute))])
            shares = np.arange(1, prior.classes) / prior.classes
            thresholds = tuple(np.quantile(values, shares)) if len(values) else ()
        space = fit_space(corpus, config.space, folder)
        stream = corpus.map(partial(_collect, space, config, np.array(thresholds)))
        build_store(stream, folder / "word", config.store, num_groups=len(thresholds) + 1)
        save_settings(folder / _FILE, _KIND, _VERSION, {"thresholds": thresholds})

    @classmethod
    def load(cls, folder: Path, config: WordTemplateConfig) -> WordTemplateScorer:
        return cls(folder, config)

    def score(self, utterance: Utterance) -> np.ndarray | ScoreFsa:
        if not self.config.prior.infer:
            return self.class_scores(utterance)[0]
        # One state for each class: a path picks one with its first segment, and stays in it.
        scores = self.class_scores(utterance)
        classes, segments, columns = scores.shape
        state = np.repeat(np.arange(1, classes + 1, dtype=np.int32), segments)
        return ScoreFsa(
            np.concatenate([np.zeros_like(state), state]),
            np.tile(state, 2),
            np.tile(np.arange(segments, dtype=np.int32), 2 * classes),
            np.tile(scores.reshape(-1, columns), (2, 1)),
            np.arange(classes + 1, dtype=np.int32),
        )

    def class_scores(self, utterance: Utterance) -> np.ndarray:
        """Match each segment with the templates of its word.

        The result is ``[1, segments, 2]``, the two columns under the measured class; or ``[classes,
        segments, 2]`` if the class is to be inferred.
        """
        units, frames = units_of(utterance, "word"), _frames(self.space, self.config, utterance)
        prior = self.config.prior
        if prior.infer:
            choices = [np.full(len(units.key), group) for group in range(self.store.num_groups)]
        else:
            choices = [_groups(prior.attribute, self.thresholds, utterance, units)]
        costs = np.array([self._costs(frames, units, groups) for groups in choices])
        found = ~np.isnan(costs[0])
        gains = np.where(found, background_costs(units, costs.mean(axis=0), found) - costs, 0)
        values = (np.column_stack([gain, ~found * units.frames]) for gain in gains)
        return np.array([sum_by_segment(units, part, len(utterance.segments)) for part in values])

    def _costs(self, frames: np.ndarray, units: TemplateSpans, groups: np.ndarray) -> np.ndarray:
        """Eq. 1, or NaN. A class with fewer than ``k`` matches borrows from all the others."""
        k, store = self.config.k, self.store

        def search(units: TemplateSpans, group: np.ndarray | int) -> Neighbours:
            return store.neighbours(frames, units, k, self.config.warp, group)

        lists = search(units, groups)
        short = lists.ids[:, -1] < 0
        if store.num_groups > 1 and short.any():
            every = [search(units.take(short), group) for group in range(store.num_groups)]
            distances, ids = map(np.hstack, zip(*every))
            order = np.argsort(distances, axis=1)[:, :k]
            lists.distances[short] = np.take_along_axis(distances, order, axis=1)
            lists.ids[short] = np.take_along_axis(ids, order, axis=1)
        return np.where(lists.found, lists.mean_distance(), np.nan)


def _values(attribute: str, utterance: Utterance) -> np.ndarray:
    return prior_values(attribute, utterance.features, utterance.alignment, utterance.path)


def _word_values(attribute: str, utterance: Utterance) -> np.ndarray:
    return _values(attribute, utterance)[~utterance.segments.is_filler]


def _groups(
    attribute: str, thresholds: np.ndarray, utterance: Utterance, units: TemplateSpans
) -> np.ndarray:
    groups = np.searchsorted(thresholds, _values(attribute, utterance)[units.segment], "right")
    # A pause has no duration a phone, so all pauses share the first class.
    return groups * units.is_speech if attribute == "duration" else groups


def _frames(space: FrameSpace, config: WordTemplateConfig, utterance: Utterance) -> np.ndarray:
    if config.normalise_by_utterance:
        return space.frames(utterance.features, utterance.network)
    mfcc = utterance.features.mfcc
    return with_deltas(mfcc)[:, : 2 * mfcc.shape[1]]


def _collect(
    space: FrameSpace, config: WordTemplateConfig, thresholds: np.ndarray, utterance: Utterance
) -> Templates:
    units = units_of(utterance, "word")
    templates = templates_of(utterance, "word", units, _frames(space, config, utterance))
    return templates._replace(group=_groups(config.prior.attribute, thresholds, utterance, units))
