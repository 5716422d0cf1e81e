"""A lexicon's pronunciations as arrays of an acoustic model's phone ids."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from k2_prosody.text.lexicon import Lexicon

__all__ = ["SILENCE_PHONE", "STATES", "PhoneTable", "Variant", "model_phones", "states_of"]

STATES = 3
"""States in a phone. State ``k`` of phone or unit ``p`` has the index ``3 * p + k``."""
SILENCE_PHONE = "SIL"


def states_of(units: np.ndarray) -> np.ndarray:
    """``int32[3N]``: the states of ``N`` phones or units, in order."""
    return (STATES * np.asarray(units)[:, None] + np.arange(STATES)).ravel().astype(np.int32)


class Variant(NamedTuple):
    """One pronunciation of a word."""

    number: int
    """Its index in ``Lexicon.pronunciations``."""
    phones: np.ndarray
    """``int32[N, 4]``: each phone's id, stress, syllable, and whether it is the nucleus."""
    states: np.ndarray
    """``int32[3N]``: the column of the frame scores that each of its states reads."""


def model_phones(lexicon: Lexicon) -> tuple[str, ...]:
    """The phones of a model trained with ``lexicon``: silence, then the lexicon's own."""
    return (SILENCE_PHONE, *(p for p in lexicon.phones if p.upper() != SILENCE_PHONE))


class PhoneTable:
    """Looks words up, and remembers them. The memory is left behind when pickled.

    Args:
        phones: the acoustic model's phones, with silence first.
        lexicon: the pronunciations.
        chain_of: maps a word's ``int32[N]`` phone ids to the ``int32[3N]`` columns of the frame
            scores that its states read. It sees the whole word, so the columns may be tied
            triphone states. Silence is the word ``[0]``, and must have the first columns.
    """

    def __init__(
        self,
        phones: Sequence[str],
        lexicon: Lexicon,
        chain_of: Callable[[np.ndarray], np.ndarray] = states_of,
    ) -> None:
        self.phones, self.lexicon, self.chain_of = tuple(phones), lexicon, chain_of
        self.pause = self._variant(-1, [(0, 0, 0, 0)])
        self.first_speech = int(self.pause.states.max()) + 1
        """The first column of the frame scores that is not silence's."""
        self.ids = {SILENCE_PHONE.lower(): 0, **{p: i for i, p in enumerate(phones)}}
        self._variants: dict[str, tuple[Variant, ...]] = {}

    def variants(self, word: str) -> tuple[Variant, ...]:
        """The pronunciations whose phones the model has; none for a missing word."""
        if word not in self._variants:
            found = []
            for number, p in enumerate(self.lexicon.pronunciations(word)):
                ids = [self.ids.get(phone, -1) for phone in p.phones]
                if -1 not in ids:
                    rows = list(zip(ids, p.stress, p.syllable, p.nucleus))
                    found.append(self._variant(number, rows))
            self._variants[word] = tuple(found)
        return self._variants[word]

    def min_frames(self, words: Iterable[str]) -> int:
        """The frames needed to visit every state of ``words``, or of one pause if there are none.

        A word with no pronunciation counts as one phone.
        """
        sizes = (min((len(v.states) for v in self.variants(w)), default=STATES) for w in words)
        return max(sum(sizes), STATES)

    def _variant(self, number: int, rows: Sequence[Sequence[int]]) -> Variant:
        phones = np.array(rows, np.int32)
        return Variant(number, phones, np.asarray(self.chain_of(phones[:, 0]), np.int32))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return PhoneTable, (self.phones, self.lexicon, self.chain_of)
