"""Fitting a labeller to transcribed speech, and to further text if there is any."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.logistic import fit_logistic
from k2_prosody.text.punctuation import MARKS, NONE, Orthography
from k2_prosody.text.words import fold
from k2_prosody.word_prosody.labelled_text import LabelledText
from k2_prosody.word_prosody.labeller import Labeller, mark_inputs, read_words
from k2_prosody.word_prosody.networks import TextNetwork, VoiceNetwork, fit_network
from k2_prosody.word_prosody.rules import accent_inputs
from k2_prosody.word_prosody.spoken_words import NUM_VOICE_INPUTS, SpokenWords

__all__ = ["Example", "fit_labeller"]

_MIN_PUNCTUATED = 10  # transcripts
_MIN_WORD_COUNT = 3
_MEAN_RUN = 2.0  # texts in a passage
_SHARED_WORDS = 6  # A sentence that shares so many in a row with a transcript is that transcript.
_VOICE_EPOCHS = 5
_FEWEST_WORDS_SEEN = 100_000  # A small corpus is gone through more often.
_MOST_EPOCHS = 30


class Example(NamedTuple):
    """A punctuated utterance: its words as they were written, and as they were spoken."""

    text: LabelledText
    spoken: SpokenWords


def fit_labeller(
    examples: Sequence[Example],
    more_text: Sequence[LabelledText],
    start: Labeller,
    width: int,
    epochs: int,
    seed: int,
) -> Labeller:
    """Train the text network, and then the voice network on words that it has not read.

    With ``more_text``, the text network reads that, less the sentences that are transcripts too.
    Without, there are two, each of which reads half of the transcripts. All else is taken from
    ``start``, and so is a text network that has read ``more_text`` before.
    """
    if len(examples) < _MIN_PUNCTUATED:
        return start
    random = np.random.default_rng(seed)
    unheard, prominence = _matched(more_text, [each.text for each in examples])
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        if unheard:
            (network,) = start.text_networks or [_fit_text_network(unheard, width, epochs, random)]
            parts = [(examples, network)]
        else:
            halves = examples[: len(examples) // 2], examples[len(examples) // 2 :]
            parts = [
                (half, _fit_text_network([each.text for each in other], width, epochs, random))
                for half, other in zip(halves, halves[::-1])
            ]
        voice = _fit_voice_network(parts, random)
    weights = start.accent_weights
    if (is_labelled := np.isfinite(prominence)).any():
        inputs = np.concatenate(
            [
                accent_inputs(
                    read_words([network], spoken.words)[:, -1],
                    start.hear(spoken, text.marks[:-1] != NONE),
                    spoken,
                )
                for part, network in parts
                for text, spoken in part
            ]
        )
        weights = fit_logistic(inputs[is_labelled], prominence[is_labelled], mean=weights)
    written = (text.tokens for text in (*more_text, *(each.text for each in examples)))
    networks = [network for _, network in parts]
    return replace(
        start,
        accent_weights=weights,
        orthography=Orthography.learn(written),
        text_networks=networks,
        voice_network=voice,
    )


def _fit_text_network(
    texts: Sequence[LabelledText], width: int, epochs: int, random: np.random.Generator
) -> TextNetwork:
    """Learn the marks of some texts, and their prominence where it is labelled."""
    counts = Counter(fold(word) for text in texts for word in text.words)
    known = WordIndex(sorted(word for word in counts if counts[word] >= _MIN_WORD_COUNT))
    network = TextNetwork(known, width)
    inputs = [network.inputs(text.words) for text in texts]
    labels = [np.column_stack([text.marks, text.prominence]).astype(np.float32) for text in texts]

    def passages() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for run in _runs(len(texts), random):
            yield np.concatenate(inputs[run]), np.concatenate(labels[run])

    fit_network(network, passages, _text_loss, _enough(epochs, counts.total()), random)
    return network


def _fit_voice_network(
    parts: Sequence[tuple[Sequence[Example], TextNetwork]], random: np.random.Generator
) -> VoiceNetwork:
    """Each utterance is seen alone, and joined with its neighbours."""
    passages = []
    for examples, text_network in parts:
        alone = (slice(n, n + 1) for n in range(len(examples)))
        for run in (*alone, *_runs(len(examples), random)):
            spoken = SpokenWords.joined([each.spoken for each in examples[run]])
            marks = np.concatenate([each.text.marks for each in examples[run]])
            passages.append((mark_inputs(read_words([text_network], spoken.words), spoken), marks))
    network, inputs = VoiceNetwork(NUM_VOICE_INPUTS), np.concatenate([x for x, _ in passages])
    network.standardise(inputs)
    fit_network(network, lambda: passages, _voice_loss, _enough(_VOICE_EPOCHS, len(inputs)), random)
    return network


def _matched(
    sentences: Sequence[LabelledText], transcripts: Sequence[LabelledText]
) -> tuple[list[LabelledText], np.ndarray]:
    """The sentences that are in no transcript, and the prominence that the others give to each
    of the transcripts' words."""
    words = [fold(word) for text in transcripts for word in text.words]
    place = {tuple(words[n : n + _SHARED_WORDS]): n for n in range(len(words) - _SHARED_WORDS + 1)}
    unheard, prominence = [], np.full(len(words), np.nan)
    for sentence in sentences:
        own, is_heard = list(map(fold, sentence.words)), False
        for n in range(len(own) - _SHARED_WORDS + 1):
            if (start := place.get(tuple(own[n : n + _SHARED_WORDS]))) is not None:
                prominence[start : start + _SHARED_WORDS] = sentence.prominence[n:][:_SHARED_WORDS]
                is_heard = True
        if not is_heard:
            unheard.append(sentence)
    return unheard, prominence


def _runs(count: int, random: np.random.Generator) -> Iterator[slice]:
    """Tile ``count`` texts with short runs, so that passages have sentence ends inside them."""
    start = 0
    while start < count:
        end = start + int(random.geometric(1 / _MEAN_RUN))
        yield slice(start, end)
        start = end


def _enough(epochs: int, words: int) -> int:
    return max(epochs, min(_FEWEST_WORDS_SEEN // words, _MOST_EPOCHS))


def _text_loss(outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    outputs, (marks, prominence) = outputs.flatten(0, 1), labels.flatten(0, 1).T
    is_labelled = prominence.isfinite()
    of_marks = functional.cross_entropy(outputs[:, : len(MARKS)], marks.long(), reduction="sum")
    of_prominence = functional.binary_cross_entropy_with_logits(
        outputs[is_labelled, -1], prominence[is_labelled], reduction="sum"
    )
    return of_marks + 0.5 * of_prominence


def _voice_loss(outputs: torch.Tensor, marks: torch.Tensor) -> torch.Tensor:
    """A passage's last word always ends a sentence, so there is nothing to learn from it."""
    inner = outputs[:, :-1].flatten(0, 1)
    return functional.cross_entropy(inner, marks[:, :-1].flatten(), reduction="sum")
