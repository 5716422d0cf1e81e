"""Training the tune network, for which ordinary speech has no labels.

Resynthesised speech has exact ones. Natural statements, which nearly always fall, add the creak and
breath that resynthesis imitates badly.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from k2_prosody.features.audio import resample
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.features.streams import sample_streams
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.text.punctuation import FULL_STOP, NONE
from k2_prosody.word_prosody.cues import length_cues, word_times
from k2_prosody.word_prosody.networks import fit_network
from k2_prosody.word_prosody.resynthesis import Resynthesiser, recorded
from k2_prosody.word_prosody.tune_network import (
    ACCENT,
    NUCLEUS,
    PHRASE_PAUSE_FRAMES,
    TUNES,
    Tune,
    TuneNetwork,
    frame_inputs,
)

__all__ = ["Stretch", "fit_tune_network", "stretches_of"]

_UNKNOWN, _STATEMENT = -1, len(Tune)
_STATEMENT_ODDS = 0.02  # that a tune other than a fall ends a statement
_CLEAN_END_FRAMES = 8  # A stretch ends only before such a pause, so that no word is cut into.
_MARGIN_FRAMES = (10, 20)
_FEWEST_FRAMES, _FEWEST_VOICED_FRAMES = 30, 12
_WORD_COUNTS = (1, 2, 2, 3, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 5, 6, 6, 8, 8, 10, 10, 13, 13, 20)
_WORDS_IN_A_BATCH = 160
_EPOCHS = 8


class Stretch(NamedTuple):
    """``W`` words that end with a phrase, as the tune network takes them, and their labels."""

    times: np.ndarray
    frames: np.ndarray
    lengthening: np.ndarray
    breaks: np.ndarray
    labels: np.ndarray
    """``int[W, 4]``: the tune that ends with each word, whether it is a nucleus, whether it has an
    accent, and its phrase's tune. Each is -1 where it is not known."""


def stretches_of(
    utterance: Utterance,
    marks: np.ndarray,
    log_frames: np.ndarray,
    config: FeatureConfig,
    versions: int,
    seed: int,
) -> list[Stretch]:
    """The last few words before each pause, in so many resynthesised ``versions``.

    Where the words' ``marks`` show a full stop, the natural version is added too.
    """
    alignment, features, rate = utterance.alignment, utterance.features, config.sampling_rate
    is_word, f0_hz = ~utterance.segments.is_filler, features.f0_hz
    if not (utterance.cut.has_recording and f0_hz.any() and is_word.any()):
        return []
    random = np.random.default_rng([seed, zlib.crc32(utterance.id.encode())])
    samples = resample(cut_audio(utterance.cut), utterance.cut.sampling_rate, rate)
    times = word_times(alignment, features.num_frames)[is_word]
    lengthening = length_cues(alignment, utterance.path, log_frames)[is_word, 1]
    edges = np.concatenate([[0], times[:, [0, 5]].ravel(), [len(samples) * FRAMES_PER_S // rate]])
    gaps = np.diff(edges)[::2]
    breaks = (marks != NONE) | (gaps[1:] >= PHRASE_PAUSE_FRAMES)
    can_end = breaks & (gaps[1:] >= _CLEAN_END_FRAMES)
    breaks[-1] = can_end[-1] = True
    stretches, median_hz = [], float(np.median(f0_hz[f0_hz > 0]))
    for last in np.flatnonzero(can_end):
        words = slice(max(last + 1 - random.choice(_WORD_COUNTS), 0), last + 1)
        start = times[words.start, 0] - min(gaps[words.start], _MARGIN_FRAMES[0])
        end = times[last, 5] + min(gaps[last + 1], _MARGIN_FRAMES[1])
        if end - start < _FEWEST_FRAMES:
            continue
        own = samples[start * rate // FRAMES_PER_S : end * rate // FRAMES_PER_S]
        labels = np.full((last + 1 - words.start, 4), _UNKNOWN)
        labels[marks[words] == FULL_STOP, 0] = _STATEMENT
        own_times = np.minimum(times[words], end) - start
        unheard = Stretch(own_times, np.empty(0), lengthening[words], breaks[words], labels)
        if (labels == _STATEMENT).any():
            stretches.append(unheard._replace(frames=_heard(own, config)))
        voice = Resynthesiser(own, rate, median_hz)
        if voice.voiced.sum() >= _FEWEST_VOICED_FRAMES:
            stretches += [_resynthesised(unheard, voice, config, random) for _ in range(versions)]
    return stretches


def fit_tune_network(stretches: Sequence[Stretch], seed: int) -> TuneNetwork:
    """Each epoch hears every stretch at a new tempo."""
    random = np.random.default_rng(seed)

    def passages() -> list[Stretch]:  # Sorted, so that a batch needs little padding.
        return sorted((_retimed(each, random) for each in stretches), key=lambda s: len(s.frames))

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = TuneNetwork()
        fit_network(network, passages, _loss, _EPOCHS, random, _WORDS_IN_A_BATCH)
    return network


def _heard(samples: np.ndarray, config: FeatureConfig) -> np.ndarray:
    streams = sample_streams(samples, config.sampling_rate, config, spectra=False)
    return frame_inputs(CutFeatures.from_streams(*streams)).astype(np.float16)


def _resynthesised(
    unheard: Stretch, voice: Resynthesiser, config: FeatureConfig, random: np.random.Generator
) -> Stretch:
    phrases = np.split(unheard.times, np.flatnonzero(unheard.breaks[:-1]) + 1)
    samples, tunes = voice.say(phrases, random)
    labels = np.array(
        [
            (_UNKNOWN, word == drawn.nucleus, is_accented, drawn.tune)
            for drawn in tunes
            for word, is_accented in enumerate(drawn.is_accented)
        ]
    )
    labels[unheard.breaks, 0] = [drawn.tune for drawn in tunes]
    frames = _heard(recorded(samples, config.sampling_rate, random), config)
    return unheard._replace(frames=frames, labels=labels)


def _retimed(stretch: Stretch, random: np.random.Generator) -> Stretch:
    """Faster or slower, with a longer nucleus, and shorter words where there is no accent."""
    times, frames, lengthening, breaks, labels = stretch
    is_nucleus, is_weak = labels[:, 1] == 1, labels[:, 2] == 0
    factors = np.select(
        [is_nucleus & breaks, is_nucleus, is_weak],
        random.uniform([0.95, 1, 0.85], [1.1, 1.35, 1.02]).tolist(),
        1.0,
    )
    lengths = np.full(len(frames), np.exp(random.uniform(-0.2, 0.3)))
    for (start, *_, end), factor in zip(times, factors):
        lengths[start:end] *= factor
    edges = np.append(0, lengths.cumsum())
    source = np.searchsorted(edges, np.arange(int(edges[-1])) + 0.5) - 1
    lengthening = (lengthening + np.log(factors)).astype(np.float32)
    frames, breaks = frames[source].astype(np.float32), breaks.astype(np.float32)
    return Stretch(edges[times].astype(np.int64), frames, lengthening, breaks, labels)


def _loss(outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    outputs, labels = outputs.flatten(0, 1), labels.flatten(0, 1)
    # Each row says how likely each tune is to bear a label. The last, for -1, teaches nothing.
    statement = [1.0 if each == Tune.FALL else _STATEMENT_ODDS for each in Tune]
    likelihoods = torch.cat([torch.eye(len(Tune)), torch.tensor([statement, [1.0] * len(Tune)])])
    tunes = outputs[:, TUNES].log_softmax(dim=1) + likelihoods[labels[:, 0]].clamp(min=1e-30).log()
    is_drawn = labels[:, 1] != _UNKNOWN
    outputs, (_, is_nucleus, is_accented, tune) = outputs[is_drawn], labels[is_drawn].T
    nucleus = outputs[:, NUCLEUS][torch.arange(len(tune)), tune]
    of_nuclei, of_accents = (
        functional.binary_cross_entropy_with_logits(logits, wanted.float(), reduction="sum")
        for logits, wanted in ((nucleus, is_nucleus), (outputs[:, ACCENT], is_accented))
    )
    return of_nuclei + 0.3 * of_accents - tunes.logsumexp(dim=1).sum()
