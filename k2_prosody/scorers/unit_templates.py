"""Templates of phones, syllables or words, as the ``templates`` scorers fit and search them.

Units are matched either by their frames, under DTW, or by their prosodic vectors alone. Wherever
an argument here gives frames, ``None`` asks for the second way.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.scorers.protocol import Kind, TrainingCorpus, Utterance
from k2_prosody.support.ragged import ranges
from k2_prosody.templates.building import StoreConfig, Templates, build_store
from k2_prosody.templates.prosody import Pitch, neighbour_means, prosodic_vectors
from k2_prosody.templates.prosody_columns import ProsodyColumns, ProsodyConfig
from k2_prosody.templates.search import DEFAULT_WARP, Neighbours, Warp
from k2_prosody.templates.store import TemplateStore
from k2_prosody.templates.units import (
    Level,
    TemplateSpans,
    background_costs,
    cut_units,
    sum_by_segment,
    unit_names,
)

__all__ = ["UnitTemplateConfig", "UnitTemplates", "templates_of", "units_of"]

_DTW_COLUMNS = ("dtw", "dtw_mean", "dtw_silence", "dtw_missing", "dtw_units")
_CALIBRATION_CUTS = 64

FramesOf = Callable[[CutFeatures], np.ndarray]


@dataclass(frozen=True)
class UnitTemplateConfig:
    """The settings that both ways of matching share.

    Attributes:
        levels: The kinds of unit that get a store and columns.
        k: The number of nearest templates that a unit is compared with.
        phone_store: How the phones' store is built.
        longer_store: How the stores of syllables and words are built.
        prosody: Which prosodic values become columns.
    """

    levels: tuple[Level, ...] = ("phone",)
    k: int = 4
    phone_store: StoreConfig = StoreConfig()
    longer_store: StoreConfig = StoreConfig(min_templates=20, max_templates=256)
    prosody: ProsodyConfig = ProsodyConfig()

    def __post_init__(self) -> None:
        if self.k < 1 or not self.levels or len(set(self.levels)) < len(self.levels):
            raise ValueError("k must be at least 1, and levels must name one or more, each once")


class UnitTemplates:
    """The template store and prosodic columns of each level, as :meth:`fit` wrote them."""

    def __init__(self, folder: Path, config: UnitTemplateConfig, warp: Warp = DEFAULT_WARP) -> None:
        self.config, self.warp = config, warp
        self.stores = {level: TemplateStore(folder / level) for level in config.levels}
        self.prosody = {
            level: ProsodyColumns.load(folder / f"{level}.npz", config.prosody)
            for level in config.levels
        }

    @staticmethod
    def fit(
        corpus: TrainingCorpus,
        config: UnitTemplateConfig,
        folder: Path,
        frames_of: FramesOf | None,
        warp: Warp = DEFAULT_WARP,
    ) -> None:
        """Build each level's store, and measure how far training units are from their neighbours.

        ``folder`` gets a folder ``<level>`` and a file ``<level>.npz`` for each level.
        ``frames_of`` is a picklable function from a cut's features to float32 ``[T, dims]`` frames.
        """
        pitch = config.prosody.pitch
        for level in config.levels:
            stream = corpus.map(partial(_collect, level, frames_of, pitch))
            if level == "phone":
                num_phones = len(corpus.aligner.model.phones)
                build_store(stream, folder / level, config.phone_store, num_phones)
            else:
                build_store(stream, folder / level, config.longer_store)
            store, vectors, means = TemplateStore(folder / level), [], []
            for utterance in itertools.islice(corpus, _CALIBRATION_CUTS):
                units = _speech_units(utterance, level)
                own = prosodic_vectors(utterance.features, utterance.alignment, units, pitch)
                if frames_of is None:
                    lists = _nearest_in_prosody(store, own, units, config.k + 1)
                else:
                    frames = frames_of(utterance.features)
                    lists = store.neighbours(frames, units, config.k + 1, warp)
                vectors.append(own)
                # The nearest template of a training unit is the unit itself.
                means.append(neighbour_means(store.prosody, lists.ids[:, 1:]))
            ProsodyColumns.fit(np.vstack(vectors), np.vstack(means), folder / f"{level}.npz")

    @property
    def dtw_columns(self) -> dict[str, Kind]:
        """The name and kind of each column of :meth:`dtw_scores`."""
        columns: dict[str, Kind] = {}
        for level, prosody in self.prosody.items():
            columns.update((_column(level, name), "template") for name in _DTW_COLUMNS)
            columns.update((_column(level, name), "template_prosody") for name in prosody.names)
        return columns

    @property
    def prosody_columns(self) -> dict[str, Kind]:
        """The name and kind of each column of :meth:`prosody_scores`."""
        return {
            _column(level, name): "prosody"
            for level, prosody in self.prosody.items()
            for name in prosody.names
        }

    def dtw_scores(self, utterance: Utterance, frames: np.ndarray) -> np.ndarray:
        """Score each segment by the mean DTW distance of its units' ``k`` nearest templates.

        ``dtw`` is how far that distance lies below the average rival's for the same frames.
        ``dtw_mean`` is the same a frame, so that each unit counts alike, and ``dtw_silence`` is a
        pause's share of ``dtw``. ``dtw_missing`` counts the frames with no template or no legal
        warp, and ``dtw_units`` the units matched. Eq. 1 follows for each prosodic value.

        ``frames`` is float32 ``[T, dims]``, in the space of the stores.

        Returns:
            float32 ``[segments, len(dtw_columns)]``.
        """
        return np.hstack([self._dtw_scores(utterance, frames, level) for level in self.stores])

    def prosody_scores(self, utterance: Utterance) -> np.ndarray:
        """float32 ``[segments, columns]``: Eq. 1, against the templates nearest in prosody."""
        parts = []
        for level, store in self.stores.items():
            units = _speech_units(utterance, level)
            vectors = self._vectors(utterance, units)
            lists = _nearest_in_prosody(store, vectors, units, self.config.k)
            scores = self.prosody[level].scores(vectors, neighbour_means(store.prosody, lists.ids))
            parts.append(sum_by_segment(units, scores, len(utterance.segments)))
        return np.hstack(parts)

    def _dtw_scores(self, utterance: Utterance, frames: np.ndarray, level: Level) -> np.ndarray:
        store, units = self.stores[level], units_of(utterance, level)
        lists = store.neighbours(frames, units, self.config.k, self.warp)
        costs, found, speech = lists.mean_distance(), lists.found, units.is_speech
        gain = np.where(found, background_costs(units, costs, found) - costs, 0)
        means = neighbour_means(store.prosody, lists.ids)
        prosody = self.prosody[level].scores(self._vectors(utterance, units), means)
        values = np.column_stack(
            [
                gain,
                speech * gain / units.frames,
                ~speech * gain,
                ~found * units.frames,
                found & speech,
                speech[:, None] * prosody,
            ]
        )
        segments = utterance.segments
        scores = sum_by_segment(units, values, len(segments))
        if level != "word":
            unaligned = utterance.alignment.is_unaligned
            scores[unaligned, _DTW_COLUMNS.index("dtw_missing")] = segments.frames[unaligned]
        return scores

    def _vectors(self, utterance: Utterance, units: TemplateSpans) -> np.ndarray:
        pitch = self.config.prosody.pitch
        return prosodic_vectors(utterance.features, utterance.alignment, units, pitch)


def units_of(utterance: Utterance, level: Level) -> TemplateSpans:
    """The units of speech and the pieces of pauses, cut off where the features end."""
    units = cut_units(utterance.alignment, level, len(utterance.aligner.model.phones))
    units = units._replace(end_frame=np.minimum(units.end_frame, utterance.features.num_frames))
    return units.take(units.frames > 0)


def templates_of(
    utterance: Utterance,
    level: Level,
    units: TemplateSpans,
    frames: np.ndarray | None,
    pitch: Pitch = "relative",
) -> Templates:
    """Make a template of each of ``units``, from a training cut's float32 ``[T, dims]`` frames.

    Without frames, each template is one frame: the logarithm of its prosodic vector.
    """
    prosody = prosodic_vectors(utterance.features, utterance.alignment, units, pitch)
    names = unit_names(utterance.alignment, level, utterance.aligner.model.phones)
    if frames is None:
        frames, lengths = np.log(prosody), np.ones_like(units.frames)
    else:
        frames, lengths = frames[ranges(units.start_frame, units.frames)], units.frames
    return Templates(frames, lengths, units.key, names, utterance.speaker, prosody)


def _column(level: Level, name: str) -> str:
    return name if level == "phone" else f"{level}_{name}"


def _speech_units(utterance: Utterance, level: Level) -> TemplateSpans:
    units = units_of(utterance, level)
    return units.take(units.is_speech)


def _collect(
    level: Level, frames_of: FramesOf | None, pitch: Pitch, utterance: Utterance
) -> Templates:
    if frames_of is None:
        return templates_of(utterance, level, _speech_units(utterance, level), None, pitch)
    frames = frames_of(utterance.features)
    return templates_of(utterance, level, units_of(utterance, level), frames, pitch)


def _nearest_in_prosody(
    store: TemplateStore, vectors: np.ndarray, units: TemplateSpans, k: int
) -> Neighbours:
    # Equal vectors become one query frame, and so are searched once.
    rows = vectors.view(np.dtype((np.void, vectors.strides[0]))).ravel()
    _, first, frame = np.unique(rows, return_index=True, return_inverse=True)
    one_frame_each = units._replace(start_frame=frame, end_frame=frame + 1)
    return store.neighbours(np.log(vectors[first]), one_frame_each, k)
