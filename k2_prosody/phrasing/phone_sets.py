"""The prosody-dependent phone sets of Chen et al. (2003), Table 1, and the lexicons they give."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.phrasing.tags import FINAL, INITIAL, NUM_TAGS, split_tag, tagged
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.words import fold

__all__ = ["PHONE_SETS", "PhoneSet", "base_phone", "prosodic_lexicon"]


@dataclass(frozen=True)
class PhoneSet:
    """Which phones at the edges of a phrase are allophones with durations of their own."""

    initial_consonants: bool = False
    """Those before the word's first vowel."""
    initial_vowel: bool = False
    final_vowel: bool = False
    final_consonants: bool = False
    """Those after the word's last vowel."""

    @property
    def tag_mask(self) -> int:
        """The bits of a word's tag that change its phones."""
        initial = self.initial_consonants or self.initial_vowel
        return INITIAL * initial + FINAL * (self.final_vowel or self.final_consonants)

    def modes(self, is_nucleus: np.ndarray, offsets: np.ndarray, tags: ArrayLike) -> np.ndarray:
        """Find each phone's hidden mode (Eq. 2).

        A phone that is both initial and final, such as the vowel of a one-syllable phrase, counts
        as final.

        Args:
            is_nucleus: ``bool[N]``, for the phones of ``W`` words in a row.
            offsets: ``[W + 1]``. Word ``w`` owns the phones ``offsets[w]:offsets[w + 1]``.
            tags: ``[W]``, or one tag for all the words.

        Returns:
            ``int[N]``: 0, ``INITIAL`` or ``FINAL``.
        """
        sizes = np.diff(offsets)
        vowels = np.concatenate([[0], np.cumsum(is_nucleus)])
        first = vowels[:-1] == np.repeat(vowels[offsets[:-1]], sizes)
        last = vowels[1:] == np.repeat(vowels[offsets[1:]], sizes)
        first &= np.where(is_nucleus, self.initial_vowel, self.initial_consonants)
        last &= np.where(is_nucleus, self.final_vowel, self.final_consonants)
        modes = np.repeat(np.broadcast_to(tags, sizes.shape), sizes)
        modes = modes & (INITIAL * first + FINAL * last)
        return np.where(modes & FINAL, FINAL, modes)

    def allophones(self, phones: Sequence[str]) -> dict[str, str]:
        """The phone that each possible allophone of ``phones`` shares its densities with."""
        modes = [mode for mode in (FINAL, INITIAL) if mode & self.tag_mask]
        return {tagged(phone, mode): phone for mode in modes for phone in phones}


PHONE_SETS = {
    "IND": PhoneSet(),
    "FV": PhoneSet(final_vowel=True),
    "FC": PhoneSet(final_consonants=True),
    "FVFC": PhoneSet(final_vowel=True, final_consonants=True),
    "IV": PhoneSet(initial_vowel=True),
    "IC": PhoneSet(initial_consonants=True),
    "ICIV": PhoneSet(initial_consonants=True, initial_vowel=True),
    "ICFV": PhoneSet(initial_consonants=True, final_vowel=True),
    "IPFP": PhoneSet(True, True, True, True),
}


def base_phone(allophone: str) -> str:
    """``AA`` for ``AA``, ``B4_AA`` and ``AA_B4``."""
    return split_tag(allophone)[0]


def prosodic_lexicon(
    lexicon: Lexicon, words: Iterable[str], phone_set: PhoneSet
) -> dict[str, list[tuple[str, ...]]]:
    """Spell ``W``, ``W_B4``, ``B4_W`` and ``B4_W_B4`` in allophones, for each known word.

    >>> lexicon = Lexicon({"cat": [["K", "AE1", "T"]]})
    >>> entries = prosodic_lexicon(lexicon, ["cat"], PHONE_SETS["IPFP"])
    >>> entries["B4_cat"], entries["cat_B4"]
    ([('B4_K', 'B4_AE', 'T')], [('K', 'AE_B4', 'T_B4')])
    """
    variants = [
        (word, variant)
        for word in dict.fromkeys(map(fold, words))
        for variant in lexicon.pronunciations(word)
    ]
    is_nucleus = np.array([flag for _, variant in variants for flag in variant.nucleus], bool)
    offsets = np.cumsum([0, *(len(variant.phones) for _, variant in variants)])
    entries: dict[str, list[tuple[str, ...]]] = {}
    for tag in range(NUM_TAGS):
        modes = phone_set.modes(is_nucleus, offsets, tag).tolist()
        for (word, variant), start, end in zip(variants, offsets, offsets[1:]):
            phones = tuple(map(tagged, variant.phones, modes[start:end]))
            entries.setdefault(tagged(word, tag), []).append(phones)
    return entries
