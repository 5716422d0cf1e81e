"""Rhythmogram stress as lattice scores (Ludusan 2012).

The paper's Eq. 2 adds the same to every path. Each column here is a form of it that depends on
the hypothesis, and a column's weight is the paper's R.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.phone_table import STATES
from k2_prosody.features.audio import resample
from k2_prosody.features.auditory_nerve import nerve_response
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.functionals import span_sums
from k2_prosody.features.nuclei import find_syllables
from k2_prosody.features.rhythmogram import energy_envelope, p_values
from k2_prosody.features.stress import Strategy, reward, stress_contour, syllable_stress
from k2_prosody.scorers.protocol import Kind, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.stress_counts import StressCounts
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.config import from_mapping

__all__ = [
    "COLUMNS",
    "FRAME_FORMS",
    "FrontEnd",
    "StressConfig",
    "StressScorer",
    "column_name",
    "rhythm_events",
]

FrontEnd = Literal["energy", "auditory_nerve"]


def column_name(form: str, strategy: Strategy) -> str:
    """The column that holds one form under one of the paper's two strategies."""
    return form if strategy == "proportional" else f"{form}_constant"


_STRATEGIES: tuple[Strategy, ...] = ("proportional", "constant")
COLUMNS = {
    column_name(form, strategy): (form, strategy)
    for form in ("speech", "weighted", "syllables", "events", "lexical")
    for strategy in _STRATEGIES
}
FRAME_FORMS = ("speech", "weighted")
"""These read the paper's ``str(t)``. The others read the hypothesis's own syllables."""

_FILE, _FEATURES_FILE, _FORMAT = "stress.npz", "features.json", ("stress front end", 1)


@dataclass(frozen=True)
class StressConfig:
    """The settings of the ``stress`` scorer. ``columns`` are some of ``COLUMNS``."""

    columns: tuple[str, ...] = ("lexical",)
    prior_count: float = 20.0
    """Syllables' worth of the broader class that smooths each narrower one in ``lexical``."""
    front_end: FrontEnd | None = None
    """The rhythmogram's input, if not the features' own. The nerve then needs the cuts' audio."""

    def __post_init__(self) -> None:
        if not self.columns or not set(self.columns) <= set(COLUMNS):
            raise ValueError(f"columns must be some of: {', '.join(COLUMNS)}")
        if self.prior_count <= 0:
            raise ValueError("prior_count must be positive")


@register_scorer
class StressScorer(Scorer):
    """The forms, each also with the suffix ``_constant``, which counts stress over 0.5 as 1:

    - ``speech``: the stress of the frames that the hypothesis takes for speech.
    - ``weighted``: each frame's acoustic score, times its stress less the utterance's mean.
    - ``syllables``: the stress of the hypothesis's own syllables, at each of their frames.
    - ``events``: the same, once a syllable, so that strong events want a syllable each.
    - ``lexical``: the log-likelihood ratio of each syllable's stress, given its lexical stress,
      its place in the word, its vowel and its word, against any syllable's.
    """

    name = "stress"
    Config = StressConfig

    def __init__(self, counts: StressCounts, config: StressConfig, features: FeatureConfig) -> None:
        self._counts, self._config, self._features = counts, config, features

    @property
    def columns(self) -> Mapping[str, Kind]:
        return dict.fromkeys(self._config.columns, "prosody")

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: StressConfig, folder: Path) -> None:
        spoken = corpus.map(partial(_syllable_stresses, config.front_end, corpus.feature_config))
        StressCounts.of(spoken, len(corpus.aligner.model.phones)).save(folder / _FILE)
        if config.front_end:
            save_settings(
                folder / _FEATURES_FILE, *_FORMAT, {"features": asdict(corpus.feature_config)}
            )

    @classmethod
    def load(cls, folder: Path, config: StressConfig) -> StressScorer:
        features, path = FeatureConfig(), folder / _FEATURES_FILE
        if config.front_end:
            stored = load_settings(path, *_FORMAT)
            features = from_mapping(FeatureConfig, stored["features"], path)
        return cls(StressCounts.load(folder / _FILE), config, features)

    def score(self, utterance: Utterance) -> np.ndarray:
        events = rhythm_events(utterance, self._config.front_end, self._features)
        return self.score_events(utterance, events, self._config.columns)

    def score_events(
        self,
        utterance: Utterance,
        events: np.ndarray,
        columns: Sequence[str],
        syllables: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Score an utterance whose rhythmogram is already known.

        Args:
            utterance: The aligned segments.
            events: ``[T]``, from :func:`rhythm_events`.
            columns: Some of ``COLUMNS``.
            syllables: The start and end frames of the syllables that give the paper's ``str(t)``
                to the forms in ``FRAME_FORMS``. By default they are found in the signal.

        Returns:
            ``float32[segments, len(columns)]``.
        """
        forms, contour = [COLUMNS[name] for name in columns], np.zeros(0)
        if any(form in FRAME_FORMS for form, _ in forms):
            if syllables is None:
                found = find_syllables(utterance.features.intensity_db, utterance.features.f0_hz)
                syllables = found.start_frame, found.end_frame
            contour = stress_contour(events, *syllables)
        own = utterance.alignment.syllables
        stress = syllable_stress(events, own.start_frame, own.end_frame)
        values = [self._column(utterance, contour, stress, *form) for form in forms]
        return np.column_stack(values).astype(np.float32)

    def _column(
        self,
        utterance: Utterance,
        contour: np.ndarray,
        own: np.ndarray,
        form: str,
        strategy: Strategy,
    ) -> np.ndarray:
        alignment, segments = utterance.alignment, utterance.segments
        if form == "speech":
            sums = span_sums(reward(contour, strategy), segments.start_frame, segments.end_frame)
            return sums * ~segments.is_filler
        if form == "weighted":
            return _weighted(alignment, utterance.log_likelihoods, reward(contour, strategy))
        syllables = alignment.syllables
        if form == "lexical":
            values = self._counts.log_ratios(alignment, own, strategy, self._config.prior_count)
        else:
            frames = syllables.end_frame - syllables.start_frame
            values = reward(own, strategy) * (frames if form == "syllables" else 1)
        return alignment.sum_by_segment(values, syllables.segment)


def rhythm_events(
    utterance: Utterance, front_end: FrontEnd | None, config: FeatureConfig
) -> np.ndarray:
    """``float32[T]``: the P-value of each event of the rhythmogram at its frame, and 0 elsewhere.

    The features, which were made with ``config``, hold the events of their own front end. Those of
    any other are computed here, and the nerve's need the cut's audio.
    """
    features = utterance.features
    if front_end in (None, config.rhythmogram.front_end):
        return features.p_values
    if front_end == "energy":
        return p_values(energy_envelope(features.intensity_db), config.rhythmogram)
    samples = resample(cut_audio(utterance.cut), utterance.cut.sampling_rate, config.sampling_rate)
    response = nerve_response(samples, config.sampling_rate, features.num_frames)
    return p_values(response, config.rhythmogram)


def _syllable_stresses(
    front_end: FrontEnd | None, config: FeatureConfig, utterance: Utterance
) -> tuple[Alignment, np.ndarray]:
    events, syllables = rhythm_events(utterance, front_end, config), utterance.alignment.syllables
    return utterance.alignment, syllable_stress(events, syllables.start_frame, syllables.end_frame)


def _weighted(alignment: Alignment, log_likelihoods: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Centring the weights leaves out the plain acoustic score, which is no prosody."""
    segments, num_frames = alignment.segments, len(weight)
    centred = weight - weight.sum() / max(num_frames, 1)
    relative = log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)
    prefix = np.zeros((num_frames + 1, relative.shape[1]))
    np.cumsum(relative * centred[:, None], axis=0, out=prefix[1:])
    end = alignment.start_frame[:, None] + alignment.state_frames.cumsum(axis=1)
    start, end = np.minimum([end - alignment.state_frames, end], num_frames)
    state = STATES * alignment.phone[:, None] + np.arange(STATES)
    words = alignment.sum_by_segment((prefix[end, state] - prefix[start, state]).sum(axis=1))
    silence = relative[:, :STATES].max(axis=1) * centred
    pauses = span_sums(silence, segments.start_frame, segments.end_frame)
    return np.where(segments.is_filler, pauses, words)
