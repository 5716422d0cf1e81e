"""The built-in recogniser: HMM likelihoods intersected with a decoding graph by k2."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from k2_prosody.hmm.first_pass.decoding_graph import decoding_graph
from k2_prosody.hmm.first_pass.grammar import Grammar
from k2_prosody.hmm.first_pass.phone_graph import PAUSE, Entries, spell_out
from k2_prosody.hmm.first_pass.word_arcs import link_spans, word_spans
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.pruning import prune
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.ngram import NGram
from k2_prosody.text.words import SILENCE, is_filler

if TYPE_CHECKING:
    import k2

__all__ = ["FirstPass", "FirstPassConfig"]

logger = logging.getLogger(__name__)

_WIDENINGS = (1, 2, 4)


@dataclass(frozen=True)
class FirstPassConfig:
    """Paths score ``am + lm_scale * lm + word_penalty * words``.

    Beams are in the language model's natural-log units, that is, in score over ``lm_scale``.
    """

    lm_scale: float = 10.0
    word_penalty: float = -10.0
    pause_penalty: float = -5.0
    """For each pause. It counts as part of the pause's acoustic score."""
    search_beam: float = 14.0
    lattice_beam: float = 8.0
    min_active_states: int = 100
    max_active_states: int = 2000
    """k2 adjusts the search beam to stay near these two limits."""
    max_arcs_per_s: int = 2000
    """A lattice with more is pruned with a narrower beam."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not name.endswith("penalty") and not value > 0:
                raise ValueError(f"{name} must be above 0, not {value}")
        if self.min_active_states >= self.max_active_states:
            raise ValueError("min_active_states must be below max_active_states")


class FirstPass:
    """Decodes the words that are in both the lexicon and the n-gram.

    The graph is built on first use in each process, and is not pickled.

    Args:
        model: gives the phones and their durations.
        lexicon: the pronunciations.
        ngram: the language model, of any order.
        config: the scales and beams.
    """

    def __init__(
        self,
        model: AcousticModel,
        lexicon: Lexicon,
        ngram: NGram,
        config: FirstPassConfig | None = None,
    ) -> None:
        words = [word for word in ngram.words if not is_filler(word) and word != "<unk>"]
        known = [word for word in words if word in lexicon]
        if missing := len(words) - len(known):
            logger.info("%d of the n-gram's %d words are not in the lexicon", missing, len(words))
        grammar = Grammar.from_ngram(ngram, known)
        pronunciations = {w: [p.phones for p in lexicon.pronunciations(w)] for w in grammar.words}
        self._prepare(model.durations, pronunciations, grammar, config)

    @classmethod
    def from_grammar(
        cls,
        durations: Durations,
        pronunciations: Mapping[str, Sequence[Sequence[str]]],
        grammar: Grammar,
        config: FirstPassConfig | None = None,
    ) -> "FirstPass":
        """Decode with any grammar, its words spelled in the units of ``durations``.

        Explicit durations are expanded into the graph. A pause keeps the grammar's state.

        Args:
            durations: the units, with their densities and state durations.
            pronunciations: for each of the grammar's words, its strings of units.
            grammar: the word sequences and their log probabilities.
            config: the scales and beams.
        """
        first_pass = cls.__new__(cls)
        first_pass._prepare(durations, pronunciations, grammar, config)
        return first_pass

    def decode(
        self,
        id: str,
        log_likelihoods: np.ndarray,
        adjust: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> WordLattice:
        """Recognise one utterance.

        Args:
            id: the lattice's.
            log_likelihoods: ``float32[T, states]``.
            adjust: changes those scores before the search.

        Returns:
            A lattice with true word times, pronunciations and pauses. If no path ends within the
            beam, wider ones are tried, and only then is the lattice empty.
        """
        scores = adjust(log_likelihoods) if adjust else log_likelihoods
        for frames in self._searches(scores, self.config.lattice_beam):
            lattice = self._word_lattice(id, frames, scores.max(axis=1))
            if lattice.num_arcs:
                limit = self.config.max_arcs_per_s * max(len(scores), 100) // 100
                return prune(lattice, beam=self.config.lattice_beam, max_arcs=limit)
        logger.warning("%s: the first pass found no path through its %d frames", id, len(scores))
        return WordLattice.empty(id)

    def best_words(self, log_likelihoods: np.ndarray) -> list[str]:
        """The best path's words, without the cost of a lattice; none if there is no path."""
        for frames in self._searches(log_likelihoods, output_beam=0.1):
            entry = import_k2().shortest_path(frames, use_double_scores=True).entry.numpy()
            return [self.grammar.words[word] for word in self._entries.word[entry[entry > PAUSE]]]
        return []

    @cached_property
    def graph(self) -> "k2.Fsa":
        """See :func:`k2_prosody.hmm.first_pass.decoding_graph.decoding_graph`."""
        return decoding_graph(
            spell_out(self.grammar, self._entries),
            self.grammar.tables,
            self.durations,
            self.config.lm_scale,
            self.config.word_penalty,
            self.config.pause_penalty,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "graph"}

    def _prepare(
        self,
        durations: Durations,
        pronunciations: Mapping[str, Sequence[Sequence[str]]],
        grammar: Grammar,
        config: FirstPassConfig | None,
    ) -> None:
        if not np.isfinite(grammar.tables.final_log_prob).any():
            raise ProsodyError("The grammar has no final state")
        self.durations, self.grammar, self.config = durations, grammar, config or FirstPassConfig()
        self._entries = Entries.of(grammar.words, pronunciations, durations.unit_ids)

    def _searches(self, scores: np.ndarray, output_beam: float) -> Iterator["k2.Fsa"]:
        """Frame-level lattices that are not empty, from ever wider searches."""
        import torch

        k2, config = import_k2(), self.config
        states = int(self.durations.density.max()) + 1
        if scores.shape[1:] != (states,) or not np.isfinite(scores).all():
            raise ProsodyError(f"The first pass needs finite scores of shape (frames, {states})")
        # Measured from each frame's best, sums stay small enough for k2's single precision.
        padded = np.zeros((1, len(scores) + 1, states), np.float32)
        padded[0, 1:] = (scores - scores.max(axis=1, keepdims=True)) / config.lm_scale
        extent = torch.tensor([[0, 0, len(scores) + 1]], dtype=torch.int32)
        dense = k2.DenseFsaVec(torch.from_numpy(padded), extent)
        for factor in _WIDENINGS if len(scores) else ():
            frames = k2.intersect_dense_pruned(
                self.graph,
                dense,
                search_beam=factor * config.search_beam,
                output_beam=output_beam,
                min_active_states=factor**2 * config.min_active_states,
                max_active_states=factor**2 * config.max_active_states,
            )
            if frames.num_arcs and (frames.labels == -1).any():
                yield frames

    def _word_lattice(self, id: str, frames: "k2.Fsa", frame_best: np.ndarray) -> WordLattice:
        config, arcs = self.config, frames.arcs.values().numpy()
        source, target, _, scores = arcs.T.copy()
        attributes = frames.word_scores.numpy(), frames.entry.numpy()
        entry, start, end, acoustic = word_spans(
            Graph(source, target), scores.view(np.float32), *attributes, config.lattice_beam
        )
        if not len(entry):
            return WordLattice.empty(id)
        spans = self._entries.word[entry], self._entries.pronunciation[entry], start, end, acoustic
        penalty = config.word_penalty / config.lm_scale
        linked = link_spans(*spans, self.grammar.tables, penalty, float(config.search_beam))
        source, target, span, lm = (column[np.isfinite(linked[-1])] for column in linked)
        word, pronunciation, start, end, acoustic = (column[span] for column in spans)
        removed = np.append(0, np.cumsum(frame_best, dtype=np.float64))
        return WordLattice.from_arcs(
            id,
            source,
            target,
            Segments((SILENCE, *self.grammar.words), word + 1, pronunciation, start, end),
            acoustic * config.lm_scale + removed[end] - removed[start],
            lm,
            end=1,
            lm_scale=config.lm_scale,
            word_penalty=config.word_penalty,
        )
