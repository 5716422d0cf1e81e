"""Pronunciations for words that a lexicon lacks, by rules learnt from the lexicon itself.

Each letter of each entry is paired with the phones that it stands for, perhaps none. An n-gram over
those pairs (a joint-sequence model) then gives the likeliest pairs for a new word's letters. Words
are read from their end, because in many languages the ending decides the stress.
"""

from __future__ import annotations

import unicodedata
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.errors import InputError
from k2_prosody.text.kneser_ney import END, FIRST_WORD, START, estimate_levels
from k2_prosody.text.letter_alignment import pair_letters
from k2_prosody.text.ngram import step
from k2_prosody.text.ngram_tables import NGramTables
from k2_prosody.text.phones import split_stress
from k2_prosody.text.words import MARK

if TYPE_CHECKING:
    from k2_prosody.text.lexicon import Lexicon

__all__ = ["LetterToSound"]

_FORMAT, _VERSION = "letter-to-sound", 1
_ORDER = 8
_MAX_LETTERS = 40  # Longer entries teach nothing, and would be slow to align.
_MAX_NGRAMS = 600_000
_LOG_STEP = 0.125  # Log probabilities are stored in one byte, as multiples of this.
_BEAM_SIZE, _BEAM_WIDTH = 20, 12.0
_STRESS_PENALTY = 5.0  # For a word with no primary stress, and for each one after the first.


class LetterToSound:
    """Guesses a word's phones from its spelling. Make one with :meth:`train` or :meth:`load`.

    >>> from k2_prosody.text.lexicon import Lexicon
    >>> entries = {"bat": "B AE1 T", "tab": "T AE1 B", "tin": "T IH1 N", "nib": "N IH1 B"}
    >>> lexicon = Lexicon({word: [phones.split()] for word, phones in entries.items()})
    >>> LetterToSound.train(lexicon).guess("bin")
    ['B', 'IH1', 'N']
    """

    def __init__(self, pairs: Sequence[Sequence[str]], ngram: Mapping[str, np.ndarray]) -> None:
        """Take the (letter, phones) pairs, sorted by letter, and the n-gram in its stored form."""
        self._pairs, self._ngram = pairs, ngram
        self._tables = _unpack(ngram)
        self._phones = [phones.split() for _, phones in [*[("", "")] * FIRST_WORD, *pairs]]
        self._ids_of_letter: dict[str, tuple[int, int]] = {}
        for pair_id, (letter, _) in enumerate(pairs, FIRST_WORD):
            first_id = self._ids_of_letter.get(letter, (pair_id,))[0]
            self._ids_of_letter[letter] = first_id, pair_id + 1
        self._num_phones = np.array([len(phones) for phones in self._phones])
        stress = [[split_stress(phone)[1] for phone in phones] for phones in self._phones]
        marks_stress = any(0 in each for each in stress)
        self._num_stresses = np.array([each.count(1) * marks_stress for each in stress])

    @classmethod
    def train(cls, lexicon: Lexicon) -> LetterToSound:
        """Learn the rules from a lexicon's entries, in any script and phone alphabet."""
        entries = [
            (_letters(word)[::-1], phones.split()[::-1])
            for word, phones in lexicon.entries()
            if len(word) <= _MAX_LETTERS and (word.isalpha() or not MARK.fullmatch(word))
        ]
        pairs, pair_ids, lengths = pair_letters(entries)
        lengths = np.append(lengths, 0)  # An empty word keeps even an empty lexicon usable.
        ends = np.cumsum(lengths)
        edges = np.column_stack([ends - lengths, ends]).ravel()
        tokens = np.insert(pair_ids + FIRST_WORD, edges, np.tile([START, END], len(ends)))
        levels, parents = estimate_levels(tokens, len(pairs) + FIRST_WORD, _ORDER, _MAX_NGRAMS)
        children = [np.bincount(p, minlength=len(a.words)) for a, p in zip(levels, parents[1:])]
        num_children = np.concatenate([*children, np.zeros(len(levels[-1].words), int)])
        log_backoff = np.concatenate([level.log_backoff for level in levels])
        ngram = {
            "word": np.concatenate([level.words[:, -1] for level in levels]),
            "num_children": num_children,
            "cost": _quantised(np.concatenate([level.log_prob for level in levels])),
            "backoff_cost": _quantised(log_backoff[num_children > 0]),
        }
        return cls([(letter, " ".join(phones[::-1])) for letter, phones in pairs], ngram)

    @classmethod
    def load(cls, path: str | Path) -> LetterToSound:
        """Read what :meth:`save` wrote."""
        meta, arrays = load_arrays(path, _FORMAT, _VERSION)
        try:
            return cls(meta["pairs"], {name: _inflate(data) for name, data in arrays.items()})
        except (KeyError, ValueError, zlib.error) as error:
            raise InputError(path, f"is damaged ({error})") from error

    def save(self, path: str | Path) -> None:
        """Store the rules in one ``.npz`` file."""
        arrays = {name: _deflate(values) for name, values in self._ngram.items()}
        save_arrays(path, _FORMAT, _VERSION, {"pairs": self._pairs}, arrays)

    def guess(self, word: str) -> list[str]:
        """Return the likeliest phones of a folded word, with stress digits if the lexicon has them.

        Letters that the lexicon never uses are passed over. If they are most of the word, or the
        others are all silent, the list is empty.
        """
        letters = _letters(word)[::-1]
        known = [self._ids_of_letter[letter] for letter in letters if letter in self._ids_of_letter]
        if not known or 2 * len(known) < len(word):
            return []
        pair_ids = _search(self._tables, np.array(known), self._num_phones, self._num_stresses)
        return [phone for pair_id in pair_ids[::-1] for phone in self._phones[pair_id]]


def _letters(word: str) -> str:
    """Accents count as letters of their own, and Hangul syllables come apart."""
    return word if word.isascii() else unicodedata.normalize("NFD", word)


def _quantised(log_prob: np.ndarray) -> np.ndarray:
    return np.rint(-log_prob / _LOG_STEP).clip(0, 255).astype(np.int32)


def _deflate(values: np.ndarray) -> np.ndarray:
    """Compress whole numbers, with their like bytes together."""
    planes = values.astype("<i4").view(np.uint8).reshape(-1, 4).T
    return np.frombuffer(zlib.compress(planes.tobytes()), np.uint8)


def _inflate(data: np.ndarray) -> np.ndarray:
    planes = np.frombuffer(zlib.decompress(data.tobytes()), np.uint8).reshape(4, -1)
    return planes.T.copy().view("<i4").ravel()


def _unpack(ngram: Mapping[str, np.ndarray]) -> NGramTables:
    """Rebuild the automaton from n-grams that are listed by length, and then by their history."""
    word, num_children = ngram["word"].astype(np.int32), ngram["num_children"]
    sizes = np.append(len(word) - num_children.sum(), num_children[num_children > 0])
    tables = NGramTables(
        first_arc=np.append(0, np.cumsum(sizes)).astype(np.int64),
        word=word,
        log_prob=(-_LOG_STEP * ngram["cost"]).astype(np.float32),
        next_state=np.zeros(len(word), np.int32),
        backoff_state=np.full(len(sizes), -1, np.int32),
        log_backoff=np.append(0, -_LOG_STEP * ngram["backoff_cost"]).astype(np.float32),
    )
    _link_states(tables, num_children > 0)
    return tables


@njit(cache=True)
def _link_states(tables: NGramTables, is_history: np.ndarray) -> None:
    """Fill in ``next_state`` and ``backoff_state``. Shorter histories come first."""
    num_states = 1
    for state in range(len(tables.backoff_state)):
        for arc in range(tables.first_arc[state], tables.first_arc[state + 1]):
            shorter = step(tables, tables.backoff_state[state], tables.word[arc])[1] if state else 0
            tables.next_state[arc] = num_states if is_history[arc] else shorter
            if is_history[arc]:
                tables.backoff_state[num_states] = shorter
                num_states += 1


@njit(cache=True)
def _search(
    tables: NGramTables, id_ranges: np.ndarray, num_phones: np.ndarray, num_stresses: np.ndarray
) -> np.ndarray:
    """Beam search for the best pair of each letter, among the ids in its row of ``id_ranges``."""
    # A hypothesis has a state, and has so far said nothing (0), something (1) or a stress (2).
    shape = (len(id_ranges) + 1, _BEAM_SIZE)
    score, state = np.full(shape, -np.inf), np.zeros(shape, np.int64)
    said, pair, parent = np.zeros_like(state), np.zeros_like(state), np.zeros_like(state)
    score[0, 0], state[0, 0] = 0.0, tables.next_state[START]
    for i in range(1, shape[0]):
        floor = -np.inf
        for old in range(_BEAM_SIZE):
            if score[i - 1, old] <= floor:
                continue
            for pair_id in range(id_ranges[i - 1, 0], id_ranges[i - 1, 1]):
                log_prob, new_state = step(tables, state[i - 1, old], pair_id)
                stresses = num_stresses[pair_id] + (said[i - 1, old] == 2)
                total = score[i - 1, old] + log_prob - _STRESS_PENALTY * max(stresses - 1, 0)
                if total <= floor:
                    continue
                now_said = 2 if stresses else max(said[i - 1, old], min(num_phones[pair_id], 1))
                new = 0  # The place of an equivalent hypothesis, or else of the worst.
                for k in range(_BEAM_SIZE):
                    if state[i, k] == new_state and said[i, k] == now_said:
                        new = k
                        break
                    if score[i, k] < score[i, new]:
                        new = k
                if total > score[i, new]:
                    score[i, new], state[i, new], said[i, new] = total, new_state, now_said
                    pair[i, new], parent[i, new] = pair_id, old
                    floor = max(floor, total - _BEAM_WIDTH)
    for k in range(_BEAM_SIZE):
        score[-1, k] += step(tables, state[-1, k], END)[0]
        score[-1, k] -= _STRESS_PENALTY * (said[-1, k] < 2) + 1000 * (said[-1, k] == 0)
    best, pair_ids = np.argmax(score[-1]), np.zeros(len(id_ranges), np.int64)
    for i in range(len(id_ranges), 0, -1):
        pair_ids[i - 1], best = pair[i, best], parent[i, best]
    return pair_ids
