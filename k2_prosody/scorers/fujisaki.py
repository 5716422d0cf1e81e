"""Partial analysis-by-synthesis in the confusable regions of a lattice (Hirose 1994, section 3)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from k2_prosody.features.functionals import span_sums
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.estimation import EstimationConfig, estimate_commands
from k2_prosody.intonation.partial import PartialConfig, Portions, partial_errors
from k2_prosody.lattice.segments import Segments
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.word_accents import SHAPES, word_accents
from k2_prosody.scorers.word_tables import WordCueModel, WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.text.words import fold

_FORMAT = ("fujisaki scorer", 1)

_CUES = ("fit", "accent", "phrase")
_LEVELS = 6
_VOICED_FRAMES = (4, 7, 10, 14, 19, 26, 36)  # The classes of length that cues are compared in.
_ERROR_FLOOR = 1e-4  # (ln Hz)² a frame: less is the tracker's noise.


@dataclass(frozen=True)
class FujisakiConfig:
    """The settings of the ``fujisaki`` scorer."""

    bounds: PartialConfig = field(default_factory=PartialConfig)
    estimation: EstimationConfig = field(default_factory=EstimationConfig)
    smoothing: float = 10.0
    """Observations added to each count, which draws rare words towards no evidence."""


@dataclass(frozen=True, eq=False)
class _Fits:
    """One entry for each word that was fitted."""

    segment: np.ndarray
    error: np.ndarray
    """Of the word's own commands, summed over its voiced frames."""
    cues: np.ndarray
    """``[W, len(_CUES)]``: ln of the mean error, and ln of the factors by which an accent
    command and a phrase command lower it."""
    context: np.ndarray
    shape: np.ndarray


def _fit_words(
    utterance: Utterance, wanted: np.ndarray, config: FujisakiConfig, types: Mapping[str, int]
) -> _Fits:
    """Fit each ``wanted`` word that has F0, with and without each of its two commands."""
    contour, segments = Contour.from_f0(utterance.features.f0_hz), utterance.segments
    words = word_accents(utterance.alignment, utterance.aligner.lexicon.language, types)
    frames = np.stack([segments.start_frame, segments.end_frame], axis=1)[words.segment]
    voiced = span_sums(contour.voiced, frames[:, 0], frames[:, 1])
    kept = np.flatnonzero(wanted[words.segment] & (voiced > 0))
    frames, voiced, accent_s = frames[kept], voiced[kept], words.accent_s[kept]

    errors = np.zeros((2, 2, len(kept)))  # By phrase command, by accent command.
    if len(kept):
        commands = estimate_commands(contour, config.estimation)
        for phrase, accent in np.ndindex(2, 2):
            # Rival words often share their span, and even their accent's place.
            keys = np.hstack([frames, accent_s * accent])
            _, rows, twin = np.unique(keys, return_index=True, return_inverse=True, axis=0)
            portions = Portions(
                frames[rows],
                np.full(len(rows), phrase),
                np.repeat(frames[rows, 0] * FRAME_SHIFT_S, phrase),
                np.full(len(rows), accent),
                np.repeat(accent_s[rows], accent, axis=0),
            )
            found = partial_errors(contour, commands, portions, config.bounds)
            errors[phrase, accent] = found[twin.ravel()]

    own = np.where(words.accented[kept], errors.min(axis=(0, 1)), errors[:, 0].min(axis=0))
    level = np.log(errors / voiced + _ERROR_FLOOR)
    by_accent, by_phrase = level.min(axis=0), level.min(axis=1)
    cues = [level.min(axis=(0, 1)), by_accent[0] - by_accent[1], by_phrase[0] - by_phrase[1]]
    context = np.digitize(voiced, _VOICED_FRAMES)
    return _Fits(words.segment[kept], own, np.stack(cues, axis=1), context, words.shape[kept])


def _training_fits(
    config: FujisakiConfig, types: Mapping[str, int], utterance: Utterance
) -> tuple[list[str], _Fits]:
    fits = _fit_words(utterance, np.ones(len(utterance.segments), bool), config, types)
    return utterance.segments.words(fits.segment), fits


def _confusable(segments: Segments) -> np.ndarray:
    """``bool[S]``: segments that share a frame with another."""
    start, end = segments.start_frame, segments.end_frame
    size = end.max(initial=0) + 1
    covering = np.cumsum(np.bincount(start, minlength=size) - np.bincount(end, minlength=size))
    return span_sums(covering > 1, start, end) > 0


def _labelled_accent_types(corpus: TrainingCorpus) -> dict[str, int]:
    """Each word's most frequent type, where supervisions have ``accent_types``, one a word."""
    seen: dict[str, list[int]] = {}
    for cut in corpus.cuts:
        for supervision in cut.supervisions:
            types = (supervision.custom or {}).get("accent_types", ())
            for word, accent_type in zip((supervision.text or "").split(), types):
                seen.setdefault(fold(word), []).append(accent_type)
    return {word: int(np.bincount(types).argmax()) for word, types in seen.items()}


@register_scorer
@dataclass(frozen=True, eq=False)
class FujisakiScorer(Scorer):
    """Each word that has a rival is fitted with its own commands; the others score 0.

    A word may or may not open a phrase, and may lose its accent, so the best of these fits
    counts. ``error`` is the paper's criterion: minus the squared error. ``fit``, ``accent`` and
    ``phrase`` are log-likelihood ratios, of this word against any word as long, for the mean
    error and for how much each command lowers it.
    """

    name = "fujisaki"
    columns = dict.fromkeys(("error", *_CUES), "prosody")
    Config = FujisakiConfig

    config: FujisakiConfig
    words: WordIndex
    accent_types: dict[str, int]
    thresholds: np.ndarray
    """``[len(_CUES), _LEVELS - 1]``."""
    models: list[WordCueModel]

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: FujisakiConfig, folder: Path) -> None:
        types = _labelled_accent_types(corpus)
        spoken, fits = zip(*corpus.map(partial(_training_fits, config, types)))
        tokens = [word for words in spoken for word in words]
        words = WordIndex.alphabetical(tokens)
        cues, context, shape = (
            np.concatenate([getattr(each, name) for each in fits])
            for name in ("cues", "context", "shape")
        )
        shares = np.arange(1, _LEVELS) / _LEVELS
        thresholds = np.quantile(cues if len(cues) else np.zeros((1, len(_CUES))), shares, axis=0).T
        arrays = {"thresholds": thresholds}
        word, sizes = words.of_words(tokens), (_LEVELS, len(_VOICED_FRAMES) + 1, SHAPES, len(words))
        for name, cue, steps in zip(_CUES, cues.T, thresholds):
            level = np.digitize(cue, steps)
            model = WordCueModel.fit(level, context, shape, word, sizes, config.smoothing)
            arrays |= model.to_arrays(name)
        meta = {"words": words.words, "accent_types": types}
        save_arrays(folder / "fujisaki.npz", *_FORMAT, meta, arrays)

    @classmethod
    def load(cls, folder: Path, config: FujisakiConfig) -> "FujisakiScorer":
        meta, arrays = load_arrays(folder / "fujisaki.npz", *_FORMAT)
        models = [WordCueModel.from_arrays(name, arrays) for name in _CUES]
        return cls(
            config, WordIndex(meta["words"]), meta["accent_types"], arrays["thresholds"], models
        )

    def score(self, utterance: Utterance) -> np.ndarray:
        segments = utterance.segments
        confusable = _confusable(segments)
        fits = _fit_words(utterance, confusable, self.config, self.accent_types)
        word = self.words.of_segments(segments)[fits.segment]
        ratios = [
            model(np.digitize(cue, steps), fits.context, fits.shape, word)
            for model, cue, steps in zip(self.models, fits.cues.T, self.thresholds)
        ]
        scores = np.zeros((len(segments), len(self.columns)), np.float32)
        scores[fits.segment] = np.stack([-fits.error, *ratios], axis=1)
        scores[confusable & utterance.alignment.is_unaligned] = np.nan
        return scores
