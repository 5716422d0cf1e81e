"""Word edges against the boundaries detected in F0 (Hirose 1994, section 2)."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from k2_prosody.intonation.boundaries import detect_boundaries
from k2_prosody.intonation.boundary_config import BoundaryConfig
from k2_prosody.lattice.segments import Segments
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.word_tables import WordCueModel, WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays

_FORMAT = ("f0 boundary scorer", 1)

# Kinds of event: a boundary by its strength, then the top and the end of a pause.
_STRENGTHS = (0.1, 0.2)
_PAUSE_TOP, _PAUSE_END, _EVENTS = 3, 4, 5
# Zones of a segment end this many frames from its nearer edge; the last reaches its middle.
_ZONE_FRAMES = np.array([0, 2, 5, 9, 15, 10**6])
_ZONES = 2 * (len(_ZONE_FRAMES) - 1)
# A voice stops before its word ends, and starts after its word begins.
_WINDOW_FRAMES = {"start": (-6, 6), "end": (-10, 3)}


@dataclass(frozen=True)
class F0BoundaryConfig:
    """The settings of the ``f0_boundaries`` scorer."""

    detector: BoundaryConfig = field(default_factory=BoundaryConfig)
    smoothing: float = 3.0
    """Observations added to each count, which draws rare words towards no evidence."""


def _event_counts(utterance: Utterance, config: F0BoundaryConfig) -> np.ndarray:
    """``[frames + 1, _EVENTS]``: how many events of each kind come before each frame."""
    features = utterance.features
    found = detect_boundaries(features.f0_hz, features.intensity_db, config.detector)
    start, end = found.spans.T
    frames = max(features.num_frames, utterance.segments.end_frame.max(initial=0))
    events = np.zeros((frames + 1, _EVENTS), np.int32)
    events[start, np.where(end > start, _PAUSE_TOP, np.digitize(found.strength, _STRENGTHS))] = 1
    events[end[end > start] + 1, _PAUSE_END] = 1
    return events.cumsum(axis=0, dtype=np.int32)


def _zones(counts: np.ndarray, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Events ``[S, _ZONES, _EVENTS]`` and frames ``[S, _ZONES]`` in each segment's zones."""
    start, end = segments.start_frame[:, None], segments.end_frame[:, None]
    middle = (start + end) // 2
    edges = np.hstack(
        [np.minimum(start + _ZONE_FRAMES, middle), np.maximum(end - _ZONE_FRAMES[-2::-1], middle)]
    )
    return np.diff(counts[edges], axis=1), np.diff(edges, axis=1)


def _edge_cues(counts: np.ndarray, segments: Segments) -> dict[str, np.ndarray]:
    """For each side, ``[S]``: 1 + the highest kind of event near it, or 0 for none."""
    cues = {}
    for side, frame in (("start", segments.start_frame), ("end", segments.end_frame)):
        first, end = ((frame + shift).clip(0, len(counts) - 1) for shift in _WINDOW_FRAMES[side])
        cues[side] = ((counts[end] > counts[first]) * np.arange(1, _EVENTS + 1)).max(axis=1)
    return cues


def _training_counts(
    config: F0BoundaryConfig, utterance: Utterance
) -> tuple[np.ndarray, np.ndarray, list[str], dict[str, np.ndarray]]:
    segments, counts = utterance.segments, _event_counts(utterance, config)
    kinds = (~segments.is_filler, segments.is_filler)
    events, frames = (
        np.stack([values[kind].sum(axis=0) for kind in kinds])
        for values in _zones(counts, segments)
    )
    cues = {side: cue[kinds[0]] for side, cue in _edge_cues(counts, segments).items()}
    return events, frames, segments.words(), cues


@register_scorer
@dataclass(frozen=True, eq=False)
class F0BoundaryScorer(Scorer):
    """Log-likelihood ratios of the detected boundaries, given a hypothesis's words.

    ``position``: boundaries are a Poisson process whose rate depends on the distance to the
    word's edges, against one of constant rate. A boundary in the middle of a word costs.
    ``start`` and ``end``: the boundary at that edge given this word, against any word.
    """

    name = "f0_boundaries"
    columns = dict.fromkeys(("position", *_WINDOW_FRAMES), "prosody")
    Config = F0BoundaryConfig

    config: F0BoundaryConfig
    rate: np.ndarray
    """``[2, _ZONES, _EVENTS]``: events a frame in words and in fillers."""
    mean_rate: np.ndarray
    """``[_EVENTS]``: events a frame anywhere. Its file calls it ``usual_rate``."""
    words: WordIndex
    edges: dict[str, WordCueModel]

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: F0BoundaryConfig, folder: Path) -> None:
        events, frames, spoken, cues = zip(*corpus.map(partial(_training_counts, config)))
        seen, exposure = np.sum(events, axis=0), np.sum(frames, axis=0)[..., None]
        mean_rate = (seen.sum(axis=(0, 1)) + 1) / (exposure.sum() + 1)
        rate = (seen + config.smoothing) / (exposure + config.smoothing / mean_rate)
        arrays = {"rate": rate, "usual_rate": mean_rate}

        tokens = [word for words in spoken for word in words]
        words = WordIndex.alphabetical(tokens)
        word, none = words.of_words(tokens), np.zeros(len(tokens), int)
        sizes = (_EVENTS + 1, 1, 1, len(words))
        for side in _WINDOW_FRAMES:
            cue = np.concatenate([each[side] for each in cues])
            model = WordCueModel.fit(cue, none, none, word, sizes, config.smoothing)
            arrays |= model.to_arrays(side)
        save_arrays(folder / "f0_boundaries.npz", *_FORMAT, {"words": words.words}, arrays)

    @classmethod
    def load(cls, folder: Path, config: F0BoundaryConfig) -> "F0BoundaryScorer":
        meta, arrays = load_arrays(folder / "f0_boundaries.npz", *_FORMAT)
        edges = {side: WordCueModel.from_arrays(side, arrays) for side in _WINDOW_FRAMES}
        return cls(config, arrays["rate"], arrays["usual_rate"], WordIndex(meta["words"]), edges)

    def score(self, utterance: Utterance) -> np.ndarray:
        segments, counts = utterance.segments, _event_counts(utterance, self.config)
        events, frames = _zones(counts, segments)
        reward = np.log(self.rate / self.mean_rate).reshape(2, -1).T
        excess = (self.rate - self.mean_rate).sum(axis=2).T
        as_word, as_filler = (events.reshape(-1, len(reward)) @ reward - frames @ excess).T
        columns = [np.where(segments.is_filler, as_filler, as_word)]

        word, none = self.words.of_segments(segments), np.zeros(len(segments), int)
        for side, cue in _edge_cues(counts, segments).items():
            columns.append(self.edges[side](cue, none, none, word) * ~segments.is_filler)
        return np.stack(columns, axis=1).astype(np.float32)
