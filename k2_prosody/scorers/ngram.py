"""A second opinion on the words themselves, from an n-gram. It does not hear the audio."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from k2_prosody.corpora.resources import find_lm
from k2_prosody.scorers.protocol import ScoreFsa, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.support.digests import file_digest
from k2_prosody.text.ngram import NGram, step
from k2_prosody.text.ngram_tables import NGramTables
from k2_prosody.text.small_ngram import load_packed, pruned, save_packed
from k2_prosody.text.transcripts import cut_words

if TYPE_CHECKING:
    from lhotse import CutSet

__all__ = ["NGramConfig", "NGramScorer"]

_FILE = "ngram.npz"


@dataclass(frozen=True)
class NGramConfig:
    """The settings of the ``ngram`` scorer."""

    lm: str | None = None
    """An ARPA file, or ``pocketsphinx``. By default a trigram is learnt from the transcripts."""
    max_ngrams: int = 2_500_000
    """About how many n-grams of two or more words are kept."""

    def __post_init__(self) -> None:
        if self.max_ngrams < 0:
            raise ValueError("max_ngrams cannot be negative")


@register_scorer
@dataclass(frozen=True, eq=False)
class NGramScorer(Scorer):
    """``log_prob`` of each word after those before it; ``unknown`` counts the words it lacks.

    The last word's ``log_prob`` includes that of the sentence's end.
    """

    name = "ngram"
    columns = dict.fromkeys(("log_prob", "unknown"), "language")
    Config = NGramConfig

    ngram: NGram

    @classmethod
    def other_inputs(cls, config: NGramConfig, cuts: "CutSet") -> str | None:
        return config.lm and file_digest(find_lm(config.lm))

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: NGramConfig, folder: Path) -> None:
        if config.lm:
            ngram = NGram.read(find_lm(config.lm))
        else:
            ngram = NGram.train(filter(None, map(cut_words, corpus.cuts)))
        save_packed(pruned(ngram, config.max_ngrams), folder / _FILE)

    @classmethod
    def load(cls, folder: Path, config: NGramConfig) -> "NGramScorer":
        return cls(load_packed(folder / _FILE))

    def score(self, utterance: Utterance) -> ScoreFsa:
        ngram, segments = self.ngram, utterance.segments
        word = np.where(segments.is_filler, -1, ngram.word_ids(segments.vocabulary)[segments.word])
        is_last = (segments.end_frame == segments.end_frame.max()) & (segments.frames > 0)
        edges = ngram.start_state, ngram.end_id
        arcs, log_prob = _reachable_arcs(ngram.tables, *edges, *utterance.arcs, word, is_last)
        source, target, segment = arcs.T
        scores = np.column_stack([log_prob, word[segment] == ngram.unknown_id]).astype(np.float32)
        return ScoreFsa(source, target, segment, scores, np.unique(target))


@njit(cache=True)
def _reachable_arcs(
    tables: NGramTables,
    start_state: int,
    end_id: int,
    source: np.ndarray,
    target: np.ndarray,
    segment: np.ndarray,
    word: np.ndarray,
    is_last: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The part of the n-gram that a lattice's paths visit, with its states numbered from 0.

    Returns:
        ``int64[arcs, 3]`` sources, targets and segments, and each arc's log probability.
    """
    histories, number = [start_state], {start_state: 0}
    # The FSA's states that paths are in at each state of the lattice, as lists and as a set.
    arriving = [[0 for _ in range(int(state == 0))] for state in range(target.max() + 1)]
    has_arrived = {0}
    target_of, rows, log_probs = {-1: 0}, [], []  # The keys stand for a state and a segment.
    for arc in range(len(source)):
        own = segment[arc]
        for state in arriving[source[arc]]:
            key = state * len(word) + own
            if key not in target_of:
                log_prob, history = 0.0, histories[state]
                if word[own] >= 0:
                    log_prob, history = step(tables, history, word[own])
                if is_last[own]:
                    log_prob += step(tables, history, end_id)[0]
                if history not in number:
                    number[history] = len(histories)
                    histories.append(history)
                target_of[key] = number[history]
                rows.append((state, number[history], np.int64(own)))
                log_probs.append(log_prob)
            place = target_of[key] * len(arriving) + target[arc]
            if place not in has_arrived:
                has_arrived.add(place)
                arriving[target[arc]].append(target_of[key])
    return np.array(rows), np.array(log_probs)
