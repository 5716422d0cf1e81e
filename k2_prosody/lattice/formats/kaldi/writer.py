"""Write word lattices as the entries of a Kaldi archive."""

import logging
from pathlib import Path

import numpy as np

from k2_prosody.lattice.builder import EPSILON
from k2_prosody.lattice.formats.kaldi.archive import (
    FINAL,
    PLACEHOLDER_ID,
    ArchiveEntry,
    format_entry,
)
from k2_prosody.lattice.word_lattice import TracedLattice, WordLattice
from k2_prosody.support.atomic import write_text
from k2_prosody.support.errors import InputError
from k2_prosody.support.ragged import Ragged
from k2_prosody.text.symbols import read_symbols
from k2_prosody.text.words import SILENCE, fold, is_filler

__all__ = ["KaldiWriter"]

_NO_LABEL = {EPSILON, SILENCE, "<s>", "</s>"}

_log = logging.getLogger(__name__)


class KaldiWriter:
    """Numbers the words of one archive's lattices, and formats them as CompactLattices.

    Args:
        table: The ``words.txt`` to take ids from. Without one, words are numbered as they come.
        words_are_ids: The lattices are Kaldi's and were read with no table, so their words are
            already numbers.
        binary: Kaldi's binary form, or else its text form.
        frames_per_id: How many 10 ms frames a transition id lasts, which is 3 in a chain model.
    """

    def __init__(
        self, table: Path | None, words_are_ids: bool, binary: bool, frames_per_id: float = 1
    ) -> None:
        self._frames_per_id = frames_per_id
        self._table, self._words_are_ids, self._binary = table, words_are_ids, binary
        symbols = read_symbols(table) if table else {0: EPSILON}
        self._ids = {fold(word): id for id, word in symbols.items()} if table else {}
        self._ids |= {word: id for id, word in symbols.items()}

    def entry(self, lattice: WordLattice, read: TracedLattice | None = None) -> bytes:
        """One lattice, whose best path at the LM weight ``lattice.lm_scale`` is its own.

        Args:
            lattice: The word penalty goes into its acoustic costs.
            read: The Kaldi lattice that it was made from by pruning or rescoring, which gives
                the transition ids. Otherwise they are all 1, and as many as keep the times.

        Raises:
            InputError: If the table has neither one of the words nor ``<unk>``.
        """
        graph, segments = lattice.graph, lattice.segments
        labels = np.array([self._label(word, lattice.id) for word in segments.vocabulary], np.int64)
        if read and _keeps_its_frames(lattice, read):
            ids = read.parts.take(lattice.origin)
        else:
            # Rounding the times, and not the lengths, gives all paths to a state as many ids.
            times = np.rint(
                np.array([segments.start_frame, segments.end_frame]) / self._frames_per_id
            )
            frames = (times[1] - times[0]).astype(np.int64)[lattice.segment] * lattice.timed
            ids = Ragged.from_lengths(frames, np.full(frames.sum(), PLACEHOLDER_ID, np.int32))
        penalty = lattice.word_penalty * ~segments.is_filler[lattice.segment]

        def with_final(column: np.ndarray, value: int) -> np.ndarray:
            return np.append(column, value) if lattice.num_arcs else column

        stored = ArchiveEntry(
            key=lattice.id,
            start=0,
            source=with_final(graph.source, graph.num_states - 1),
            target=with_final(graph.target, FINAL),
            word=with_final(labels[segments.word[lattice.segment]], 0),
            graph_cost=with_final(0.0 - lattice.lm, 0),  # Subtracting from 0 avoids a "-0".
            acoustic_cost=with_final(0.0 - lattice.am - penalty, 0),
            transition_ids=Ragged(with_final(ids.offsets, len(ids.values)), ids.values),
        )
        return format_entry(stored, self._binary)

    def save_new_table(self, path: str | Path) -> None:
        """Write the words' ids, if this writer made them up."""
        if not self._table and not self._words_are_ids:
            lines = (f"{'_'.join(word.split())} {id}\n" for word, id in self._ids.items())
            write_text(path, "".join(lines))

    def _label(self, word: str, utterance: str) -> int:
        if word in _NO_LABEL or (is_filler(word) and word not in self._ids):
            return 0
        if not self._table:
            return int(word) if self._words_are_ids else self._ids.setdefault(word, len(self._ids))
        if word not in self._ids and fold(word) not in self._ids:
            if "<unk>" not in self._ids:
                raise InputError(self._table, f"lacks {word!r}, a word of lattice {utterance}")
            _log.warning("%s lacks %r, which is written as <unk>", self._table, word)
            self._ids[word] = self._ids["<unk>"]
        return self._ids[word if word in self._ids else fold(word)]


def _keeps_its_frames(lattice: WordLattice, read: TracedLattice) -> bool:
    """False if the lattice has replaced the one that was read, or has been aligned anew."""
    return bool((lattice.origin >= 0).any()) and lattice.timed == read.lattice.timed
