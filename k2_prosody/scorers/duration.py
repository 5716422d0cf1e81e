"""Phone and word durations, normalised by speaking rate."""

from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.speaking_rate import (
    log_stretch,
    mean_log_frames,
    phone_classes,
    smoothed_means,
)
from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.text.words import fold

_FORMAT = ("duration scorer", 1)
_LOG_FRAMES_KEY = "usual"  # The stored name of `log_frames`.
_BINS = 64
_BIN_WIDTH = 0.08  # in log frames


@dataclass(frozen=True)
class DurationScorerConfig:
    """The settings of the ``duration`` scorer."""

    smoothing: float = 20.0
    """Observations of the broader class that are added to each phone class and each word."""


def _bins(alignment: Alignment, stretch: float) -> np.ndarray:
    return np.clip((np.log(alignment.frames) - stretch) / _BIN_WIDTH, 0, _BINS - 1).astype(int)


def _word_excess(alignment: Alignment, log_frames: np.ndarray, stretch: float) -> np.ndarray:
    """``[S]``: log of each word's length over the sum of its phones' mean lengths."""
    expected = alignment.sum_by_segment(np.exp(log_frames[phone_classes(alignment)] + stretch))
    return np.log(np.maximum(alignment.segments.frames, 1) / np.maximum(expected, 1))


@register_scorer
@dataclass(frozen=True, eq=False)
class DurationScorer(Scorer):
    """Histograms of phone lengths, and a heavy-tailed log-normal for each word's length.

    ``phone`` and ``word`` are log-likelihood ratios against the model of any phone or word.
    ``any_phone`` is that background model's own log probability, and ``phone_count`` lets the
    weights charge for it.
    """

    name = "duration"
    columns = dict.fromkeys(("phone", "word", "any_phone", "phone_count"), "prosody")
    Config = DurationScorerConfig

    words: WordIndex
    log_frames: np.ndarray
    phone_log_prob: np.ndarray
    background_log_prob: np.ndarray
    word_mean: np.ndarray
    word_spread: np.ndarray
    """One entry for each of ``words``, then one for any other word."""

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: DurationScorerConfig, folder: Path) -> None:
        alignments = list(corpus.map(attrgetter("alignment")))
        log_frames = mean_log_frames(alignments, len(corpus.aligner.model.phones))
        counts = np.zeros((len(log_frames), _BINS))
        spoken, excesses = [], []
        for alignment in alignments:
            stretch = log_stretch(alignment, np.arange(len(alignment.segments)), log_frames)
            np.add.at(counts, (phone_classes(alignment), _bins(alignment, stretch)), 1)
            aligned = np.flatnonzero(alignment.num_phones)
            spoken += alignment.segments.words(aligned)
            excesses.append(_word_excess(alignment, log_frames, stretch)[aligned])

        def smoothed(counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
            counts = counts + config.smoothing * prior
            return counts / counts.sum(axis=-1, keepdims=True)

        counts = gaussian_filter1d(counts, 1.0, axis=1)
        background = smoothed(counts.sum(axis=0), np.full(_BINS, 1 / _BINS))
        by_phone = smoothed(counts.reshape(-1, 4, _BINS).sum(axis=1), background)
        words = WordIndex(dict.fromkeys(map(fold, spoken)))
        word, excess = words.of_words(spoken), np.concatenate(excesses)
        ones = np.ones(len(words))
        mean = smoothed_means(word, excess, ones * excess.mean(), config.smoothing)
        squares = (excess - mean[word]) ** 2
        variance = smoothed_means(word, squares, ones * excess.var(), config.smoothing)
        arrays = {
            _LOG_FRAMES_KEY: log_frames,
            "phone_log_prob": np.log(smoothed(counts, np.repeat(by_phone, 4, axis=0))),
            "background_log_prob": np.log(background),
            "word_mean": mean,
            "word_spread": np.sqrt(variance + 1e-4),
        }
        save_arrays(folder / "durations.npz", *_FORMAT, {"words": words.words}, arrays)

    @classmethod
    def load(cls, folder: Path, config: DurationScorerConfig) -> "DurationScorer":
        meta, arrays = load_arrays(folder / "durations.npz", *_FORMAT)
        arrays["log_frames"] = arrays.pop(_LOG_FRAMES_KEY)
        return cls(WordIndex(meta["words"]), **arrays)

    def score(self, utterance: Utterance) -> np.ndarray:
        alignment, segments = utterance.alignment, utterance.segments
        stretch = log_stretch(alignment, utterance.path, self.log_frames)
        bins = _bins(alignment, stretch)
        background = self.background_log_prob[bins]
        ratio = self.phone_log_prob[phone_classes(alignment), bins] - background
        phones = alignment.sum_by_segment(np.stack([ratio, background, np.ones_like(ratio)], 1))

        word = self.words.of_segments(segments)
        spread = self.word_spread[word]
        z = (_word_excess(alignment, self.log_frames, stretch) - self.word_mean[word]) / spread
        # Student's t with 5 degrees of freedom, centred so that a typical word scores zero.
        fit = 0.45 - 3 * np.log1p(z**2 / 5) - np.log(spread / self.word_spread[-1])
        return np.insert(phones, 1, np.where(segments.is_filler, 0, fit), axis=1)
