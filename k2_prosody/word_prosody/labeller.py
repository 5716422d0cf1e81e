"""The model of each word's prosody, and its stored form."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.special import expit, logsumexp

from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.config import from_mapping
from k2_prosody.support.threads import one_thread
from k2_prosody.text.punctuation import COMMA, FULL_STOP, MARKS, NONE, QUESTION, Orthography
from k2_prosody.word_prosody.networks import (
    TextNetwork,
    VoiceNetwork,
    weights_of,
    with_weights,
)
from k2_prosody.word_prosody.rules import Intonation, Rules, accent_inputs
from k2_prosody.word_prosody.spoken_words import NUM_VOICE_INPUTS, SpokenWords
from k2_prosody.word_prosody.tune_network import NUM_TUNE_CUES, PHRASE_PAUSE_FRAMES, TuneNetwork

__all__ = ["TUNES_FILE", "Labeller", "MarkOdds", "WordLabels", "mark_inputs", "read_words"]

TUNES_FILE = "tunes.npz"

_FILE = "word_prosody.npz"
_FORMAT = ("word prosody", 1)


@dataclass(frozen=True, eq=False)
class MarkOdds:
    """The log odds of three choices after each of ``W`` words, each given the one before."""

    any_mark: np.ndarray
    sentence_end: np.ndarray
    question: np.ndarray
    """``float[W, lengths]``, for a sentence of one word, of two, and so on up to any length."""


@dataclass(frozen=True, eq=False)
class WordLabels:
    """What is said of each of ``W`` words."""

    prominence: np.ndarray
    tunes: list[Intonation]
    """The tune up to each word's end, whether or not a phrase ends there."""
    break_strength: np.ndarray | None = None
    marks: MarkOdds | None = None
    """Both need a model that has learnt from punctuation."""


@dataclass(frozen=True, eq=False)
class Labeller:
    """Labels spoken words. One that has learnt from no punctuation has no networks for marks."""

    log_frames: np.ndarray
    """The phones' usual lengths, from ``mean_log_frames``."""
    tunes: TuneNetwork
    accent_weights: np.ndarray
    rules: Rules
    orthography: Orthography
    text_networks: Sequence[TextNetwork] = ()
    voice_network: VoiceNetwork | None = None

    def label(self, spoken: SpokenWords) -> WordLabels:
        """Label one or more words, which begin and end with a sentence."""
        by_words, odds, strength = read_words(self.text_networks, spoken.words), None, None
        breaks = spoken.gaps[1:-1] >= PHRASE_PAUSE_FRAMES
        if self.voice_network:
            with torch.no_grad(), one_thread():
                inputs = torch.from_numpy(mark_inputs(by_words, spoken))
                logits = self.voice_network(inputs[None])[0].numpy()
            any_mark = logsumexp(logits[:, COMMA:], axis=1) - logits[:, NONE]
            breaks = expit(any_mark[:-1] + self.rules.break_logit)
        heard = self.hear(spoken, breaks)
        if self.voice_network:
            ending = logsumexp(logits[:, FULL_STOP:], axis=1) - logits[:, COMMA]
            asks = by_words[:, QUESTION] - by_words[:, FULL_STOP]
            odds = MarkOdds(any_mark, ending, self.rules.question_logits(asks, heard, spoken))
            strength = np.append(breaks, 1.0)
        terms = accent_inputs(by_words[:, -1], heard, spoken) * self.accent_weights
        prominence = self.rules.prominence(terms, heard, breaks)
        return WordLabels(prominence, self.rules.intonation(heard), strength, odds)

    def hear(self, spoken: SpokenWords, breaks: np.ndarray) -> np.ndarray:
        """The tune network's outputs, given the chance of a break between each two words."""
        inputs = spoken.cues[:, :NUM_TUNE_CUES], np.append(breaks, 1)
        with torch.no_grad(), one_thread():
            outputs = self.tunes.read(*(torch.tensor(each).float()[None] for each in inputs))
        return outputs[0].numpy()

    def save(self, folder: Path) -> None:
        """Store the labeller, its networks at half precision."""
        self.tunes.save(folder / TUNES_FILE)
        arrays = {"log_frames": self.log_frames, "accent_weights": self.accent_weights}
        for number, network in enumerate(self.text_networks):
            arrays |= weights_of(network, f"text{number}")
        if self.voice_network:
            arrays |= weights_of(self.voice_network, "voice")
        meta = {
            "rules": dataclasses.asdict(self.rules),
            "signs": self.orthography.signs,
            "spellings": sorted(self.orthography.inner_spellings.values()),
            "texts": [[each.words.words, each.layers.hidden_size] for each in self.text_networks],
        }
        save_arrays(folder / _FILE, *_FORMAT, meta, arrays)

    @classmethod
    def load(cls, folder: Path) -> "Labeller":
        """Open what :meth:`save` wrote."""
        meta, arrays = load_arrays(folder / _FILE, *_FORMAT)
        with torch.random.fork_rng(devices=[]):  # A new network draws its first weights.
            texts = [
                with_weights(TextNetwork(WordIndex(words), width), f"text{number}", arrays)
                for number, (words, width) in enumerate(meta["texts"])
            ]
            voice = with_weights(VoiceNetwork(NUM_VOICE_INPUTS), "voice", arrays) if texts else None
        orthography = Orthography.of(meta["signs"], meta["spellings"])
        rules = from_mapping(Rules, meta["rules"], folder / _FILE)
        tunes, weights = TuneNetwork.load(folder / TUNES_FILE), arrays["accent_weights"]
        return cls(arrays["log_frames"], tunes, weights, rules, orthography, texts, voice)


def mark_inputs(by_words: np.ndarray, spoken: SpokenWords) -> np.ndarray:
    """What the voice network reads, given the result of :func:`read_words`."""
    return np.column_stack([by_words[:, : len(MARKS)], spoken.voice_inputs()])


def read_words(networks: Sequence[TextNetwork], words: Sequence[str]) -> np.ndarray:
    """``float32[W, 5]``: the log probability of each mark, and then the logit of prominence.

    They are the mean over ``networks``, and all zero if there are none.
    """
    total = torch.zeros(len(words), len(MARKS) + 1)
    with torch.no_grad(), one_thread():
        for network in networks:
            outputs = network(torch.from_numpy(network.inputs(words))[None])[0]
            total += torch.cat([outputs[:, :-1].log_softmax(dim=1), outputs[:, -1:]], dim=1)
    return total.numpy() / np.float32(max(len(networks), 1))
