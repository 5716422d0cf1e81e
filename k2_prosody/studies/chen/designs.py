"""The eight recognisers of Chen et al. (2003), Table 4, as searches of one plain lattice.

A joint first pass has four variants of each word and a state for each duration, so at any
affordable beam it makes more search errors than the plain one. Here the plain pass makes a wide
lattice, and every design searches that exactly. They then differ in their models alone.
"""

import copy
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from k2_prosody.decoding.search_graph import intersect
from k2_prosody.hmm.explicit_durations.search import align_chains
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.lattice.expansion import expand
from k2_prosody.lattice.graph import Graph
from k2_prosody.phrasing.bigram import ProsodicBigram
from k2_prosody.phrasing.lengthening import tag_log_likelihoods
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.tags import FINAL, NUM_TAGS
from k2_prosody.scorers.phrase_fsa import phrase_fsa
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.studies.chen.boundaries import timed_words
from k2_prosody.timed_text.intervals import Interval

__all__ = ["DESIGNS", "Design", "JointSearch", "Weights"]

_IMPOSSIBLE = -1e4  # Stands for -inf, which a hard limit on durations can give.


class Design(NamedTuple):
    """One cell of Table 4.

    Attributes:
        phone_set: ``IND`` has no allophones; in ``FVFC`` the rhyme that ends a phrase has them.
        grammar: The bigram is prosody-independent (``PI``) or prosody-dependent (``PD``).
        model: Durations are a plain ``HMM``'s, or explicit (``EDHMM``).
        cues: Whether the pause, F0 and energy at a word's end count too. In the paper they do not.
    """

    phone_set: str
    grammar: str
    model: str
    cues: bool = False

    def __str__(self) -> str:
        return " ".join(self[:3]) + " and cues" * self.cues


DESIGNS = [
    Design(phone_set, grammar, model)
    for phone_set in ("IND", "FVFC")
    for grammar, model in itertools.product(("PI", "PD"), ("HMM", "EDHMM"))
]
"""The first is the paper's baseline, and the last its best system."""


class Weights(NamedTuple):
    """The weight of the durations' log probabilities, the bigram's, and the score of a word."""

    duration_weight: float
    lm_scale: float
    word_penalty: float


@dataclass(frozen=True, eq=False)
class _TaggedLattice:
    """A lattice whose words are split by tag. Each array has an entry for each arc."""

    graph: Graph
    segment: np.ndarray
    tag: np.ndarray
    am: np.ndarray
    lm: np.ndarray
    is_word: np.ndarray


class JointSearch:
    """Finds the best words and boundaries in one lattice, under any design and weights.

    Args:
        utterance: The aligned lattice, which must have a path.
        bigrams: ``PI`` and ``PD``. Their plain part is the one that made the lattice.
        durations: By a design's phone set and model.
        cues: ``[segments, 2]``, the cues' log-likelihood ratios for a medial and a final word. Only
            a design with ``cues`` needs them, and weighs them as it does the bigram.
    """

    def __init__(
        self,
        utterance: Utterance,
        bigrams: Mapping[str, ProsodicBigram],
        durations: Mapping[tuple[str, str], Durations],
        cues: np.ndarray | None = None,
    ) -> None:
        self._utterance, self._bigrams, self._durations = utterance, bigrams, durations
        self._cues = cues
        self._lattices: dict[tuple[str | None, bool], _TaggedLattice] = {}
        self._changes: dict[tuple[str, str, float], np.ndarray] = {}
        self._last_scores: dict[tuple[Design, float], np.ndarray] = {}

    def with_bigrams(self, bigrams: Mapping[str, ProsodicBigram]) -> "JointSearch":
        """Search the same paths with these in place of the lattice's own language model."""
        assert self._utterance.lattice is not None
        lattice = expand(self._utterance.lattice, bigrams["PI"].plain)
        other = copy.copy(self)  # An exact expansion keeps every segment, and so their scores.
        other._utterance, other._bigrams = replace(self._utterance, lattice=lattice), bigrams
        vars(other._utterance)["log_likelihoods"] = self._utterance.log_likelihoods
        other._lattices, other._last_scores = {}, {}
        return other

    def best_path(self, design: Design, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """Search exactly, and return the best path's segment ids and their tags."""
        lattice, key = self._lattice(design), (design, weights.duration_weight)
        if key not in self._last_scores:
            change = self._acoustic_change(design, weights.duration_weight)
            self._last_scores = {key: lattice.am + change[lattice.segment, lattice.tag]}
        language = weights.lm_scale * lattice.lm + weights.word_penalty * lattice.is_word
        arcs = lattice.graph.best_arcs(self._last_scores[key] + language)
        return lattice.segment[arcs], lattice.tag[arcs]

    def best_words(self, design: Design, weights: Weights) -> list[Interval]:
        """The words of :meth:`best_path`, with their times and boundaries."""
        segment, tag = self.best_path(design, weights)
        path = self._utterance.segments.take(segment)
        return timed_words(path, tag[~path.is_filler] & FINAL)

    def _lattice(self, design: Design) -> _TaggedLattice:
        """In the baseline nothing tells one tag from another, so its words are not split."""
        is_plain = design[:2] == ("IND", "PI") and not design.cues
        key = None if is_plain else design.grammar, design.cues
        if key not in self._lattices and design.cues:
            assert self._cues is not None
            deaf = self._lattice(design._replace(phone_set="FVFC", cues=False))
            heard = deaf.is_word * self._cues[deaf.segment, deaf.tag & FINAL]
            self._lattices[key] = replace(deaf, lm=deaf.lm + heard)
        elif key not in self._lattices:
            self._lattices[key] = self._tagged(key[0])
        return self._lattices[key]

    def _tagged(self, grammar: str | None) -> _TaggedLattice:
        lattice, segments = self._utterance.lattice, self._utterance.segments
        assert lattice is not None
        graph, arc = lattice.graph, np.arange(lattice.num_arcs)
        tag_log_prob, tag = np.zeros((2, lattice.num_arcs))
        if grammar:
            # The FSA's second column carries each arc's tag through the intersection.
            tags = np.tile(np.arange(NUM_TAGS)[:, None], (len(segments), 1, 1))
            fsa = phrase_fsa(self._utterance, self._bigrams[grammar], tags)
            graph, arc, row = intersect(graph, lattice.segment, fsa)
            tag_log_prob, tag = fsa.scores[row].T
        segment, lm = lattice.segment[arc], lattice.lm[arc] + tag_log_prob
        is_word = ~segments.is_filler[segment]
        return _TaggedLattice(graph, segment, tag.astype(int), lattice.am[arc], lm, is_word)

    def _acoustic_change(self, design: Design, weight: float) -> np.ndarray:
        """``[segments, tags]``: the score under the design's durations, less the plain HMM's."""
        key = design.phone_set, design.model, weight
        if key not in self._changes:
            alignment, log_likelihoods = self._utterance.alignment, self._utterance.log_likelihoods
            durations = self._durations[design.phone_set, design.model].weighted(weight)
            phone_set = PHONE_SETS[design.phone_set]
            scores = tag_log_likelihoods(durations, phone_set, alignment, log_likelihoods)
            # Pauses pay the same weight, or raising it would favour silence over words.
            is_pause = alignment.segments.is_filler
            pauses = alignment.segments.take(is_pause)
            silences, offsets = np.zeros(len(pauses), int), np.arange(len(pauses) + 1)
            pause_scores, _ = align_chains(
                durations, log_likelihoods, silences, offsets, pauses.start_frame, pauses.end_frame
            )
            scores[is_pause] = np.where(np.isinf(pause_scores), np.nan, pause_scores)[:, None]
            change = scores - alignment.score[:, None]
            self._changes[key] = np.nan_to_num(change, neginf=_IMPOSSIBLE)
        return self._changes[key]
