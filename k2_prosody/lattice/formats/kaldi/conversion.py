"""Convert Kaldi's lattices to word lattices."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from k2_prosody.lattice.builder import EPSILON, LatticeBuilder
from k2_prosody.lattice.formats.kaldi.archive import FINAL, PLACEHOLDER_ID, ArchiveEntry
from k2_prosody.lattice.formats.kaldi.tables import KaldiTables, look_up_words
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.tokens.label_parser import words_from_labels
from k2_prosody.lattice.formats.tokens.spellings import Phones
from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.word_lattice import TracedLattice
from k2_prosody.support.errors import InputError
from k2_prosody.support.ragged import Ragged, offsets_of, ranges
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.words import SILENCE

__all__ = ["KaldiConverter"]

_LM_SCALE = 10.0

_log = logging.getLogger(__name__)


class KaldiConverter:
    """Converts the lattices of one decoding. Cheap to pickle, given no ``lexicon``.

    Args:
        path: An archive, beside which the tables are looked for.
        sample: The first few lattices. They show whether the lattices are word-aligned, and
            whether the tables fit.
        options: Where the tables are, and the first pass's weights.
        lexicon: Numbers the pronunciations that the transition ids show.
    """

    def __init__(
        self,
        path: Path,
        sample: Sequence[ArchiveEntry],
        options: LatticeOptions,
        lexicon: Lexicon | None = None,
    ) -> None:
        self.path, self.options = path, options
        self.tables = KaldiTables(path.absolute().parent, options)
        self._aligns = options.need_times and self.tables.can_align
        self._numbering = lexicon if self._aligns else None
        timed = [raw for raw in sample if len(raw.transition_ids.values)]
        self._is_aligned = options.word_aligned or _look_aligned(timed)
        if not self.tables.words_path and not options.need_times:
            _log.warning("%s: no words.txt was given (--words), so words appear as numbers", path)
        elif self._aligns and timed and not self._any_aligns(timed):
            raise InputError(
                path,
                f"its phones, by {self.tables.model_path}, do not spell its words, by "
                f"{self.tables.words_path} and {self.tables.lexicon_path}; one of these files "
                "belongs to another system",
            )
        elif options.need_times and timed and not self._aligns and not self._is_aligned:
            raise InputError(
                path,
                "the lattices are not word-aligned, so their arcs do not give word times. Give "
                "--kaldi-model final.mdl and --lang, or run Kaldi's lattice-align-words first; "
                "if you have, say so with --word-aligned",
            )

    def convert(self, raw: ArchiveEntry) -> TracedLattice:
        """The word lattice, with each arc's transition ids.

        It is not ``timed`` if its word boundaries could not be found.
        """
        if self._aligns and (aligned := self._aligned(raw)):
            return aligned
        graph, kept = self._connected(raw)
        if not graph.num_arcs:
            return TracedLattice.empty(raw.key)
        time = graph.state_frames(raw.transition_ids.lengths[kept])
        timed = bool(self._is_aligned and time is not None and time[-1] > 0)
        if self.options.need_times and not timed and len(raw.transition_ids.values):
            _log.warning("%s: lattice %s cannot be word-aligned by its phones", self.path, raw.key)
        frame = self._frames(time if timed and time is not None else np.zeros(graph.num_states))
        arcs, word = self._arcs(raw.word[kept], raw.key)
        times = frame[graph.source], frame[graph.target]
        scores = -raw.acoustic_cost[kept], -raw.graph_cost[kept]
        arcs.add(graph.source, graph.target, *times, word, -1, *scores, kept)
        weights = self.options.weights(_LM_SCALE)
        lattice = arcs.lattice(raw.key, 0, graph.num_states - 1, True, timed=timed, **weights)
        return TracedLattice(lattice, raw.transition_ids)

    def phones(self, transition_ids: np.ndarray) -> list[tuple[str, int, int]]:
        """(phone, start frame, end frame) for the transition ids of a whole path."""
        phone = self._phone_ids(transition_ids)
        previous = np.append(0, transition_ids[:-1])[: len(phone)]
        first = np.flatnonzero(self.tables.model.opens_phone(transition_ids, previous))
        frame = self._frames(np.append(first, len(phone))).tolist()
        names = self.tables.phones
        return [(names[id], *frame[i : i + 2]) for i, id in enumerate(phone[first].tolist())]

    def _any_aligns(self, sample: Sequence[ArchiveEntry]) -> bool:
        """One damaged lattice says nothing about the tables, but a fault in them all is raised."""
        errors = []
        for raw in sample:
            try:
                if self._aligned(raw):
                    return True
            except InputError as error:
                errors.append(error)
        if errors:
            raise errors[0]
        return False

    def _frames(self, time: np.ndarray) -> np.ndarray:
        return np.rint(time * self.tables.frames_per_id).astype(np.int64)

    def _connected(self, raw: ArchiveEntry) -> tuple[Graph, np.ndarray]:
        """One final state. The arcs into it are the final weights, unless there is one, empty."""
        finals = np.flatnonzero(raw.target == FINAL)
        end = int(max(raw.source.max(initial=0), raw.target.max(initial=0))) + 1
        target = np.where(raw.target == FINAL, end, raw.target)
        if len(finals) == 1:
            (final,) = finals
            weight = (
                raw.graph_cost[final],
                raw.acoustic_cost[final],
                raw.transition_ids.lengths[final],
            )
            end = end if any(weight) or raw.source[final] == raw.start else int(raw.source[final])
        try:
            return connect(raw.source, target, max(raw.start, 0), end)
        except ValueError as error:
            raise InputError(self.path, str(error), f"utterance {raw.key!r}") from error

    def _words(self, labels: np.ndarray, key: str) -> dict[int, str]:
        ids = np.unique(labels[labels > 0]).tolist()
        if not self.tables.words_path and not self.options.need_times:
            return {id: str(id) for id in ids}
        return look_up_words(ids, self.tables.words, self.tables.words_path or "", key)

    def _arcs(self, labels: np.ndarray, key: str) -> tuple[LatticeBuilder, np.ndarray]:
        words = self._words(labels, key)
        return LatticeBuilder(["", *words.values()]), np.searchsorted([0, *words], labels)

    def _phone_ids(self, transition_ids: np.ndarray) -> np.ndarray:
        model, tables = self.tables.model, self.tables
        if (highest := transition_ids.max(initial=0)) >= len(model.phone):
            cause = f"has no transition id {highest}, so {self.path} was decoded with another model"
            raise InputError(tables.model_path or "", cause)
        if missing := set(np.unique(model.phone[1:]).tolist()) - tables.phones.keys():
            cause = f"lacks phone {min(missing)} of {tables.model_path}; it is another system's"
            raise InputError(tables.phones_path or "", cause)
        return model.phone[transition_ids]

    def _aligned(self, raw: ArchiveEntry) -> TracedLattice | None:
        """Cut the arcs at each phone's first frame, and gather the phones into words."""
        graph, kept = self._connected(raw)
        lengths = raw.transition_ids.lengths[kept]
        time = graph.state_frames(lengths) if lengths.any() else None
        if time is None:
            return None
        offsets = offsets_of(lengths)
        ids = raw.transition_ids.take(kept).values
        phone = self._phone_ids(ids)
        opens = self.tables.model.opens_phone(ids, _previous_ids(graph, offsets, ids))
        inner = np.setdiff1d(np.flatnonzero(opens), offsets)
        begin = np.sort(np.concatenate([offsets[:-1], inner]))
        pieces = 1 + np.bincount(np.searchsorted(offsets, inner) - 1, minlength=graph.num_arcs)
        pieced, order = graph.subdivided(pieces)
        arc = np.repeat(np.arange(graph.num_arcs), pieces)[order]
        is_first = order == offsets_of(pieces)[arc]
        length, begin = np.diff(begin, append=len(ids))[order], begin[order]

        phones = Phones(self.tables.phones, self.tables.lexicon, self._numbering)
        names, place = np.unique(phone, return_inverse=True)
        token = np.array([phones.canonical[id] for id in names.tolist()])[place] * opens
        token = np.append(token, 0)[begin] * (length > 0)
        label, am, lm = (
            column[kept][arc] * is_first
            for column in (raw.word, -raw.acoustic_cost, -raw.graph_cost)
        )
        weights = self.options.weights(_LM_SCALE)
        spellings = phones.spellings({0: self._silence(), **self._words(label, raw.key)})
        score = am + weights["lm_scale"] * lm
        found = words_from_labels(raw.key, pieced, token, label, score, spellings)
        if found is None:
            return None
        words, runs = found.lattice, found.parts
        start = (time[graph.source[arc]] + begin - offsets[arc])[runs.values[runs.offsets[:-1]]]
        total = runs.reduce(np.add, length)
        builder = LatticeBuilder(["", *words.segments.vocabulary])
        builder.add(
            words.graph.source,
            words.graph.target,
            self._frames(start),
            self._frames(start + total),
            words.segments.word[words.segment] + 1,
            words.segments.pronunciation[words.segment],
            runs.reduce(np.add, am),
            runs.reduce(np.add, lm),
            words.origin,
        )
        return TracedLattice(
            builder.lattice(raw.key, 0, words.graph.num_states - 1, True, **weights),
            Ragged.from_lengths(total, ids[ranges(begin[runs.values], length[runs.values])]),
        )

    def _silence(self) -> str:
        """The lexicon's word whose phone is the optional silence."""
        words = (EPSILON, "!SIL", SILENCE)
        return next((word for word in words if word in self.tables.lexicon), EPSILON)


def _previous_ids(graph: Graph, offsets: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The transition id before each one. Any path into a state tells whether a phone ended."""
    last = np.zeros(graph.num_states, ids.dtype)
    filled = np.diff(offsets) > 0
    last[graph.target[filled]] = ids[offsets[1:][filled] - 1]
    for source, target in zip(graph.source[~filled].tolist(), graph.target[~filled].tolist()):
        last[target] = last[source]
    previous = np.roll(ids, 1)
    previous[offsets[:-1][filled]] = last[graph.source[filled]]
    return previous


def _look_aligned(sample: Sequence[ArchiveEntry]) -> bool:
    """After lattice-align-words, silences are arcs of their own and every word takes time."""
    has_silence = False
    for raw in sample:
        lengths = raw.transition_ids.lengths
        if lengths[raw.target == FINAL].any() or not lengths[raw.word > 0].all():
            return False
        if lengths.max() == 1:  # An arc for each frame.
            return False
        has_silence |= (
            lengths[raw.word == 0].any() or (raw.transition_ids.values == PLACEHOLDER_ID).all()
        )
    return has_silence
