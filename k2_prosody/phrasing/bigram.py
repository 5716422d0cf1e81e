"""The prosody-dependent bigram of Chen et al. (2003), Eq. 5."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from k2_prosody.hmm.first_pass.grammar import Grammar
from k2_prosody.phrasing.tags import FINAL, INITIAL, NUM_TAGS, tagged, tags_of
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.text.ngram import NGram

__all__ = ["BigramConfig", "ProsodicBigram", "Sentence"]

_FORMAT = ("prosodic bigram", 1)
_TAGS = np.arange(NUM_TAGS)
_END_TAG = INITIAL | FINAL

Sentence = tuple[Sequence[str], np.ndarray]
"""Words without fillers, and ``bool[words]``: whether a boundary follows each."""


@dataclass(frozen=True)
class BigramConfig:
    """How much context a word's tag depends on, and how strongly its counts are smoothed."""

    context: Literal["none", "word", "pair"] = "word"
    """What a tag depends on, beside the tag before it. ``pair`` is Eq. 5 in full."""
    word_smoothing: float = 8.0
    """Observations of the average word's tags that are added to each word."""
    pair_smoothing: float = 16.0
    """Observations of the two words' separate habits that are added to each pair."""

    def __post_init__(self) -> None:
        if not (0 < self.word_smoothing < np.inf and 0 < self.pair_smoothing < np.inf):
            raise ValueError("word_smoothing and pair_smoothing must be above 0")


@dataclass(frozen=True, eq=False)
class ProsodicBigram:
    """A plain bigram, tilted by the tags that its words were seen with.

    ``P(w, q | v, p) = P(w | v) * tilt(v, p, w, q) / Z(v, p)`` for words ``v, w`` with tags
    ``p, q``. The tilt estimates ``P(p, q | v, w) / P(p | v)``, so this is Bayes' rule, and with
    little data the plain bigram remains. ``w`` is phrase-initial exactly when ``v`` is final,
    so of ``q`` only the bit ``final`` is free. Words are given as ids of ``plain``.
    """

    plain: NGram
    counts: np.ndarray
    """``[pairs, 4, 2]``: by ``p`` and ``final``, for each word pair in the order of its arcs."""
    config: BigramConfig = BigramConfig()

    @classmethod
    def train(
        cls, sentences: Sequence[Sentence], config: BigramConfig = BigramConfig()
    ) -> "ProsodicBigram":
        """Count a plain Kneser-Ney bigram, and the tags that each word pair was seen with.

        The counts do not depend on ``config``, which can be replaced afterwards.
        """
        plain = NGram.train([words for words, _ in sentences], order=2)
        model = cls(plain, np.zeros((len(plain.tables.word) - len(plain.words), 4, 2)), config)
        steps = np.concatenate([model._steps(*sentence) for sentence in sentences], axis=1)
        np.add.at(model.counts, (model._find(steps[0], steps[2]), steps[1], steps[3]), 1)
        return model

    def save(self, folder: Path) -> None:
        """Write ``bigram.npz`` and ``tags.npz`` into ``folder``."""
        self.plain.save(folder / "bigram.npz")
        save_arrays(folder / "tags.npz", *_FORMAT, {}, {"counts": self.counts.astype(np.int32)})

    @classmethod
    def load(cls, folder: Path, config: BigramConfig) -> "ProsodicBigram":
        """Read what :meth:`save` wrote into ``folder``, to be used under ``config``."""
        _, arrays = load_arrays(folder / "tags.npz", *_FORMAT)
        return cls(NGram.read(folder / "bigram.npz"), arrays["counts"], config)

    @cached_property
    def start_id(self) -> int:
        """The id of ``<s>``."""
        return int(self.plain.word_ids(["<s>"])[0])

    def log_tilt(
        self, previous: np.ndarray, tag: np.ndarray, word: np.ndarray, final: np.ndarray
    ) -> np.ndarray:
        """Find how much the tags change the plain bigram. The arguments broadcast together.

        Args:
            previous: The id of the word before. Only the context ``pair`` reads it.
            tag: That word's tag.
            word: The id of the word that follows.
            final: 1 if ``word`` ends a phrase, and otherwise 0.

        Returns:
            The natural log of the tilt, before :attr:`log_normaliser` is subtracted.
        """
        tilt = self._word_tilt[word, tag & FINAL, final]
        if self.config.context == "pair":
            pair = self._find(previous, word)
            tilt = np.where(pair >= 0, self._pair_tilt[pair, tag, final], tilt)
        with np.errstate(divide="ignore"):
            return np.log(tilt)

    @cached_property
    def log_normaliser(self) -> np.ndarray:
        """``[words, 4]``: ``ln Z``."""
        previous, word, log_prob = self._pairs
        unigram, backoff = np.exp(self._log_unigram), np.exp(self._log_backoff)
        unseen = unigram[:, None] * self._word_tilt.sum(axis=2)[:, _TAGS & FINAL]
        total = np.outer(backoff, unseen.sum(axis=0))
        seen = np.exp(log_prob)[:, None] * self._pair_tilt.sum(axis=2)
        np.add.at(total, previous, seen - backoff[previous, None] * unseen[word])
        return np.log(total)

    def log_ratio(self, words: Sequence[str], boundary_after: np.ndarray) -> float:
        """``ln p(W, P) - ln p(W)``: what the tags of one ``Sentence`` add to its score."""
        steps = self._steps(words, boundary_after)
        return float((self.log_tilt(*steps) - self.log_normaliser[steps[0], steps[1]]).sum())

    def grammar(self, vocabulary: Container[str]) -> Grammar:
        """The model over the tagged forms of those of its words that are in ``vocabulary``.

        States 0 and 1 are where histories back off to, after a medial and after a final word.
        """
        size, end = len(self.plain.words), self.plain.end_id
        usable = np.array([word in vocabulary for word in self.plain.words])
        usable[[self.start_id, end, self.plain.unknown_id]] = False
        label = np.cumsum(usable) - 1
        histories = NUM_TAGS if self.config.context == "pair" else 2

        def state(word: np.ndarray, tag: np.ndarray) -> np.ndarray:
            return 2 + histories * word + tag % histories

        previous, word, log_prob = self._pairs
        reached = usable[previous] | (previous == self.start_id)
        pair, tag, final = _combinations(np.flatnonzero(reached & usable[word]), histories)
        first, second = previous[pair], word[pair]
        single, root, single_final = _combinations(np.flatnonzero(usable), 2)
        words = np.concatenate([single, second])
        tags = INITIAL * np.concatenate([root, tag & FINAL]) + np.concatenate([single_final, final])
        single_score = self._log_unigram[single] + np.log(
            self._word_tilt[single, root, single_final]
        )
        pair_score = log_prob[pair] + np.log(self._pair_tilt[pair, tag, final])
        pair_score -= self.log_normaliser[first, tag]

        history, history_tag = np.divmod(np.arange(size * histories), histories)
        normaliser = self.log_normaliser[history, history_tag]
        ends = np.full(len(history), end)
        ending = self._log_backoff + self._log_unigram[end]
        ending[previous[word == end]] = log_prob[word == end]
        ending = ending[history] + self.log_tilt(history, history_tag, ends, np.ones_like(ends))
        return Grammar(
            tuple(tagged(self.plain.words[w], t) for w in np.flatnonzero(usable) for t in _TAGS),
            np.concatenate([root, state(first, tag)]).astype(np.int32),
            state(words, tags).astype(np.int32),
            (NUM_TAGS * label[words] + tags).astype(np.int32),
            np.concatenate([single_score, pair_score]).astype(np.float32),
            np.append([-1, -1], history_tag & FINAL).astype(np.int32),
            np.append([0, 0], self._log_backoff[history] - normaliser).astype(np.float32),
            np.append([-np.inf, -np.inf], ending - normaliser).astype(np.float32),
            2 + histories * self.start_id + FINAL,
        )

    def _steps(self, words: Sequence[str], boundary_after: np.ndarray) -> np.ndarray:
        """``[4, words + 1]``: previous word, its tag, word and ``final``, up to ``</s>``."""
        ids = np.concatenate([[self.start_id], self.plain.word_ids(words), [self.plain.end_id]])
        tags = np.concatenate([[FINAL], tags_of(boundary_after), [_END_TAG]])
        return np.stack([ids[:-1], tags[:-1], ids[1:], tags[1:] & FINAL]).astype(np.int64)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The plain bigram's listed pairs, sorted, and their log probabilities."""
        tables, size = self.plain.tables, len(self.plain.words)
        previous = np.repeat(self.plain.history[:, 0], np.diff(tables.first_arc))
        return previous[size:], tables.word[size:], tables.log_prob[size:].astype(np.float64)

    @cached_property
    def _keys(self) -> np.ndarray:
        return self._pairs[0].astype(np.int64) * len(self.plain.words) + self._pairs[1]

    def _find(self, previous: np.ndarray, word: np.ndarray) -> np.ndarray:
        """Each pair's index, or -1."""
        keys = np.asarray(previous, np.int64) * len(self.plain.words) + word
        index = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[index] == keys, index, -1)

    @property
    def _log_unigram(self) -> np.ndarray:
        return self.plain.tables.log_prob[: len(self.plain.words)].astype(np.float64)

    @property
    def _log_backoff(self) -> np.ndarray:
        tables = self.plain.tables
        return tables.log_backoff[tables.next_state[: len(self.plain.words)]].astype(np.float64)

    @cached_property
    def _tag_probability(self) -> np.ndarray:
        """``[words, 4]``: ``P(p | v)``. A rare word is like the average word of the vocabulary."""
        counts = np.zeros((len(self.plain.words), NUM_TAGS))
        np.add.at(counts, self._pairs[0], self.counts.sum(axis=2))
        counts[self.start_id] = 0
        totals = counts.sum(axis=1, keepdims=True)
        if self.config.context == "none":
            probability = np.tile(_normalised(counts.sum(axis=0) + 1), (len(counts), 1))
        else:
            prior = _normalised((counts / np.maximum(totals, 1)).sum(axis=0) + 1)
            probability = _normalised(counts + self.config.word_smoothing * prior)
        probability[self.plain.end_id] = np.eye(NUM_TAGS)[_END_TAG]
        return probability

    @cached_property
    def _word_tilt(self) -> np.ndarray:
        """``[words, initial, final]``: ``P(q | w) / P(initial)``, the tilt of an unseen pair."""
        junctures = self.counts.sum(axis=(0, 2)).reshape(2, 2).sum(axis=0)
        return self._tag_probability.reshape(-1, 2, 2) / _normalised(junctures + 1)[:, None]

    @cached_property
    def _pair_tilt(self) -> np.ndarray:
        """``[pairs, 4, final]``."""
        previous, word, _ = self._pairs
        unseen = self._word_tilt[word][:, _TAGS & FINAL]
        if self.config.context != "pair":
            return unseen
        given = np.where(previous[:, None] == self.start_id, 1, self._tag_probability[previous])
        weight, totals = self.config.pair_smoothing, self.counts.sum(axis=(1, 2), keepdims=True)
        return (self.counts / given[:, :, None] + weight * unseen) / (totals + weight)


def _normalised(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum(axis=-1, keepdims=True)


def _combinations(items: np.ndarray, tags: int) -> list[np.ndarray]:
    """Every (item, tag before it, final)."""
    return [grid.ravel() for grid in np.meshgrid(items, range(tags), range(2), indexing="ij")]
