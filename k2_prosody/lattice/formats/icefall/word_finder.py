"""Find the words in icefall's frame-by-frame lattices, for each kind of decoding graph."""

from typing import NoReturn

import numpy as np

from k2_prosody.lattice.formats.icefall.k2_arcs import K2Arcs
from k2_prosody.lattice.formats.icefall.options import GRAPHS, IcefallOptions
from k2_prosody.lattice.formats.kaldi.tables import look_up_words
from k2_prosody.lattice.formats.tokens.label_parser import words_from_labels
from k2_prosody.lattice.formats.tokens.piece_parser import words_from_pieces
from k2_prosody.lattice.formats.tokens.spellings import Phones, Pieces, Spellings
from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.word_lattice import TracedLattice
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.ragged import Ragged, distinct_rows, join, offsets_of
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.words import is_filler

__all__ = ["LabelledWords", "PieceWords"]


def _refuse(options: IcefallOptions, evidence: str, *likely: str) -> NoReturn:
    choices = " or ".join(f'graph="{name}" for {GRAPHS[name]}' for name in likely)
    raise ProsodyError(
        f'IcefallOptions has graph="{options.graph}", but {evidence}. Pass {choices}'
    )


def _token_table(arcs: K2Arcs, options: IcefallOptions) -> dict[int, str]:
    tokens, name = options.table("tokens")
    if (highest := int(arcs.label.max(initial=0))) > max(tokens):
        raise InputError(name, f"has no token {highest}, so it is not the decoding graph's")
    return dict(tokens)


def _state_and_label(state: np.ndarray, label: np.ndarray) -> np.ndarray:
    return state.astype(np.int64) << 32 | label.clip(0)


def _repeats(arcs: K2Arcs) -> np.ndarray:
    """Which arcs have a token that the frame before may have too."""
    entered = _state_and_label(arcs.target, arcs.label)
    return (arcs.label > 0) & np.isin(_state_and_label(arcs.source, arcs.label), entered)


def _outputs_tokens(arcs: K2Arcs) -> bool:
    """Whether the aux_labels are the arcs' own tokens, left out only where a token goes on."""
    counts = arcs.aux_labels.lengths
    if not np.array_equal(arcs.aux_labels.values, arcs.label[counts > 0]):
        return False
    return bool(_repeats(arcs)[(arcs.label > 0) & (counts == 0)].all())


def _token_graph(arcs: K2Arcs) -> tuple[str, ...]:
    """Which of H and the trivial graph could have given lattices whose outputs are tokens.

    A repeated token goes on in CTC, with no output. A transducer outputs it again. So does the
    modified CTC topology, but it always has the first reading beside the second.
    """
    if ((arcs.label > 0) & (arcs.aux_labels.lengths == 0)).any():
        return ("H",)
    return ("trivial",) if _repeats(arcs).any() else ("H", "trivial")


class PieceWords:
    """For H and the trivial graph, whose ``aux_labels`` are pieces.

    Attributes:
        sounds: ``bool[tokens]``: whether the token belongs to a word.
    """

    def __init__(self, arcs: K2Arcs, options: IcefallOptions) -> None:
        if not _outputs_tokens(arcs):
            likely = ("HLG",) if arcs.tokens is not None else ("HLG", "LG")
            _refuse(options, "the lattices' aux_labels are words, not their tokens", *likely)
        if options.graph not in (possible := _token_graph(arcs)):
            how = "is output again" if options.graph == "H" else "is output only once"
            _refuse(options, f"a token repeated on neighbouring frames {how}", *possible)
        self._arcs, self._pieces = arcs, Pieces(_token_table(arcs, options))
        if not self._pieces.opens_word.any():
            raise InputError(
                options.table("tokens")[1],
                f'no token marks the start of a word, so graph="{options.graph}" cannot give '
                "words. Tokens that are phones need a lexicon: decode with an HLG or LG graph",
            )
        self.sounds = self._pieces.is_written
        self._token = arcs.label.clip(0) * (arcs.aux_labels.lengths > 0)
        self._token *= self.sounds[self._token]

    def find(self, id: str, graph: Graph, arc: np.ndarray) -> TracedLattice | None:
        """The untimed words of ``K2Arcs.lattice``'s result, traced to the batch's arcs."""
        found = words_from_pieces(id, graph, self._token[arc], self._arcs.score[arc], self._pieces)
        return found and TracedLattice(
            found.lattice, Ragged(found.parts.offsets, arc[found.parts.values])
        )

    def words(self, id: str, path: np.ndarray) -> list[str]:
        """The words on one path of the batch's arcs."""
        return self._pieces.words(self._token[path].tolist())


class LabelledWords:
    """For HLG, HL and LG, whose ``aux_labels`` are words.

    Pronunciations are numbered as in the lexicon ``numbering``.

    Attributes:
        sounds: ``bool[tokens]``: whether the token belongs to a word.
    """

    def __init__(self, arcs: K2Arcs, options: IcefallOptions, numbering: Lexicon | None) -> None:
        self._arcs, self._options = arcs, options
        tokens, lexicon = _token_table(arcs, options), options.phone_lexicon()
        self._speller = Pieces(tokens) if lexicon is None else Phones(tokens, lexicon, numbering)
        self._canonical = np.arange(max(tokens) + 1)
        self._silence = [id for id, token in tokens.items() if token == options.silence_token]
        if isinstance(self._speller, Phones):
            self._canonical[list(tokens)] = [self._speller.canonical[id] for id in tokens]
            self._canonical[self._silence] = 0
        self.sounds = self._canonical > 0

        if len(arcs.aux_labels.values) and _outputs_tokens(arcs) and not self._words_are_tokens():
            _refuse(options, "the lattices' aux_labels are tokens, not words", *_token_graph(arcs))
        if options.graph == "LG" and arcs.tokens is not None:  # noqa: SIM102
            if ((arcs.label > 0) & (arcs.tokens == 0)).any():
                _refuse(options, "a token repeated on neighbouring frames is one token", "HLG")
        self._table = options.table("words")

    def find(self, id: str, graph: Graph, arc: np.ndarray) -> TracedLattice | None:
        """The untimed words of ``K2Arcs.lattice``'s result, traced to the batch's arcs.

        None if the best path's tokens do not spell its words.
        """
        if self._arcs.tokens is None:
            self._check_repeats(id, graph, arc)
        return self._find(id, graph, arc, is_ctc=self._options.graph == "HLG")

    def words(self, id: str, path: np.ndarray) -> list[str]:
        """The words on one path of the batch's arcs."""
        labels = self._arcs.aux_labels.take(path).values.tolist()
        names = look_up_words(labels, *self._table, id)
        return [names[label] for label in labels]

    def _spellings(self, words: dict[int, str]) -> Spellings:
        if isinstance(self._speller, Phones):
            return self._speller.spellings(words, self._silence)
        return self._speller.spellings(words)

    def _words_are_tokens(self) -> bool:
        """Whether each word is the one token of the same id, as it may be with characters."""
        ids = np.unique(self._arcs.aux_labels.values).tolist()
        try:
            spellings = self._spellings(look_up_words(ids, *self._options.table("words"), ""))
        except ProsodyError:
            return False
        return all(spellings.is_one_token(id, self._canonical[id]) for id in ids)

    def _check_repeats(self, id: str, graph: Graph, arc: np.ndarray) -> None:
        """Tell HLG from LG, by how the best path that repeats a token spells its words."""
        label, score = self._arcs.label[arc], self._arcs.score[arc]
        spoken = np.flatnonzero(self.sounds[label.clip(0)])
        entered, left = (_state_and_label(s, label)[spoken] for s in (graph.target, graph.source))
        first, second = (spoken[index] for index in join(entered, left))
        if not len(first):
            return
        forward, backward = graph.sums(score, best=True)
        totals = forward[graph.source[first]] + score[first] + score[second]
        pair = np.argmax(totals + backward[graph.target[second]])
        favoured = score.copy()
        favoured[[first[pair], second[pair]]] += np.abs(score).sum() + 1
        path = arc[graph.best_arcs(favoured)]
        line, is_ctc = Graph.chain(len(path)), self._options.graph == "HLG"
        if not self._find(id, line, path, is_ctc) and self._find(id, line, path, not is_ctc):
            count, other = ("two tokens", "LG") if is_ctc else ("one token", "HLG")
            evidence = f"in lattice {id} a token repeated on neighbouring frames is {count}"
            _refuse(self._options, evidence, other)

    def _find(self, id: str, graph: Graph, arc: np.ndarray, is_ctc: bool) -> TracedLattice | None:
        arcs = self._arcs
        if not is_ctc:
            token = arcs.label[arc]
        elif arcs.tokens is not None:
            token = arcs.tokens[arc]
        else:
            graph, arc, token = self._ctc_onsets(graph, arc)

        # An arc may hold several words. It becomes a chain, with an arc for each of them.
        labels = arcs.aux_labels.take(arc)
        counts = np.maximum(labels.lengths, 1)
        graph, order = graph.subdivided(counts)
        owner = np.repeat(np.arange(len(arc)), counts)[order]
        place = order - offsets_of(counts)[owner]
        has_label = labels.lengths[owner] > 0
        label = np.append(labels.values, 0)[np.where(has_label, labels.offsets[owner] + place, -1)]
        arc, is_first = arc[owner], place == 0

        words = look_up_words(np.unique(labels.values).tolist(), *self._table, id)
        spellings = self._spellings(words)
        mute = [w for w, word in words.items() if is_filler(word) and w not in spellings.words]
        label = np.where(np.isin(label, mute), 0, label)
        token = self._canonical[token.clip(0)][owner] * is_first
        found = words_from_labels(id, graph, token, label, arcs.score[arc] * is_first, spellings)
        if found is None:
            return None
        runs = found.parts
        is_k2_arc = is_first[runs.values]
        parts = Ragged(offsets_of(is_k2_arc)[runs.offsets], arc[runs.values[is_k2_arc]])
        return TracedLattice(found.lattice, parts)

    def _ctc_onsets(self, graph: Graph, arc: np.ndarray) -> tuple[Graph, np.ndarray, np.ndarray]:
        """Split states by the label that entered them, to find the token that begins on an arc."""
        label = self._arcs.label[arc]
        states, labels = np.append(0, graph.target), np.append(0, label)
        example, split = distinct_rows(states, labels)
        copy, source = join(graph.source, states[example])
        graph, kept = connect(source, split[1:][copy], 0, len(example) - 1)
        copy, before = copy[kept], labels[example][source[kept]]
        return graph, arc[copy], label[copy] * (label[copy] != before)
