"""The one rule for what is a word, what is the same word, and what is only a pause or a noise."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from k2_prosody.text.languages import language_code

__all__ = [
    "MARK",
    "SILENCE",
    "VARIANT_NUMBER",
    "add_fillers",
    "characters",
    "filler_test",
    "fold",
    "is_filler",
    "is_pause_label",
    "phrase_table",
    "split_words",
    "strip_punctuation",
    "strip_variant",
    "user_marks",
]

SILENCE = "<sil>"

MARK = re.compile(
    r"\[[^\[\]]*\]|<[^<>\s]+>(?!\w*>)|\+\+[^+\s]+\+\+|\(\(\s*\)\)"
    r"|(?<!\S)\{[^{}/\s](?:[^{}/]*[^{}/\s])?\}(?!\w)"
)
"""Finds a transcriber's mark in running text. Those in brackets or braces may hold spaces."""

VARIANT_NUMBER = re.compile(r"\((?<=.\()\d+\)$", re.MULTILINE)
"""Finds the "(2)" of "the(2)", in a word or in a column of words."""

_FILLERS_VARIABLE, _WORDS_VARIABLE = "K2_PROSODY_FILLERS", "K2_PROSODY_WORDS"
_UNKNOWN_WORD = re.compile(r"[<\[](unk|oov)[>\]]")
_FILLER = re.compile(
    r"|<[^<>]+>|\[.*\]|\{[^{}/]+\}|\+\+.*\+\+|\(\(\s*\)\)"  # Marks of any name.
    r"|!?(sil|sent[-_](start|end))|!(null|enter|exit|silence)|sil[be]|sp"  # HTK and Julius.
    r"|spn|nsn|#\d+"  # Kaldi.
)
_PAUSE_LABEL = re.compile(r"(pau|h#|epi|brth|[_#+*.…-]+|sil|sp|spn|nsn)(_[bies])?")
_PUNCTUATION = '.,;:!?"…“”„«»‹›¡¿—–。、，；：！？「」『』《》（）،؛؟।॥'
_DOTLESS_I_LANGUAGES = ("tr", "az")


def fold(word: str, language: str | None = None) -> str:
    """Return the form in which words are compared: lower case, NFC, a straight apostrophe.

    The language matters for Turkish and Azerbaijani, whose capital I is a dotless ı.

    >>> fold("L\\u2019E\\u0301TE\\u0301"), fold("İZMİR"), fold("IŞIK", "Turkish")
    ("l'été", 'izmir', 'ışık')
    """
    if (
        language
        and "I" in word
        and language_code(language) in _DOTLESS_I_LANGUAGES
        and not MARK.fullmatch(word)
    ):
        word = unicodedata.normalize("NFC", word).replace("I", "ı")
    if word.isascii():
        return word.lower()
    lower = word.lower().replace("i\u0307", "i")
    return unicodedata.normalize("NFC", lower).replace("\u2019", "'")


def is_filler(word: str) -> bool:
    """Say whether this marks silence, noise or a sentence's edge. ``<unk>`` is a word.

    The environment variable ``K2_PROSODY_FILLERS`` lists further fillers, and ``K2_PROSODY_WORDS``
    words that only look like one.

    >>> [is_filler(word) for word in ("</s>", "SIL", "[door slams]", "{NS}", "<unk>", "um")]
    [True, True, True, True, False, False]
    """
    return filler_test()(word)


def filler_test() -> Callable[[str], bool]:
    """Return :func:`is_filler` for the user's present lists, which is faster for many words."""
    return _filler_test(*user_marks())


@lru_cache(maxsize=4)
def _filler_test(fillers: str, words: str) -> Callable[[str], bool]:
    decided = {**dict.fromkeys(_listed(fillers), True), **dict.fromkeys(_listed(words), False)}

    @lru_cache(maxsize=1 << 16)
    def test(word: str) -> bool:
        folded = fold(word)
        is_mark = bool(_FILLER.fullmatch(folded)) and not _UNKNOWN_WORD.fullmatch(folded)
        return decided.get(folded, is_mark)

    return test


def _listed(setting: str) -> list[str]:
    return fold(setting).replace(",", " ").split()


def is_pause_label(label: str) -> bool:
    """Say whether the label of an interval in a word or phone tier stands for no speech.

    Beside the fillers, these are the labels that aligners and Praat's users give to pauses.

    >>> [is_pause_label(label) for label in ("_", "#", "<p:>", "pau", "SIL_S", "@")]
    [True, True, True, True, True, False]
    """
    label = label.strip()
    if fold(label) in _listed(user_marks()[1]):
        return False
    return is_filler(label) or _PAUSE_LABEL.fullmatch(label.lower()) is not None


def add_fillers(words: Iterable[str]) -> None:
    """Take ``words`` for fillers too, in this process and in those that it starts afterwards."""
    os.environ[_FILLERS_VARIABLE] = " ".join([*user_marks()[0].split(), *words])


def user_marks() -> tuple[str, str]:
    """Return the user's lists of fillers and of words, on which any stored result may depend."""
    return os.environ.get(_FILLERS_VARIABLE, ""), os.environ.get(_WORDS_VARIABLE, "")


def split_words(text: str) -> list[str]:
    """Split a transcript at white space, but keep each mark whole and apart from its neighbours.

    >>> split_words("come [door slams] in<noise>")
    ['come', '[door slams]', 'in', '<noise>']
    """
    words, position = [], 0
    for mark in MARK.finditer(text):
        words += [*text[position : mark.start()].split(), " ".join(mark[0].split())]
        position = mark.end()
    return words + text[position:].split()


def strip_punctuation(word: str) -> str:
    """Remove the punctuation around a word. Apostrophes stay, and so does anything inside it.

    >>> [strip_punctuation(word) for word in ('"Well,', "(it's)", "3.5!", "--")]
    ['Well', "it's", '3.5', '']
    """
    bare = word.replace("--", "—").strip(_PUNCTUATION + "()")
    return "" if bare == "-" else bare.replace("—", "--") if "--" in word else bare


def characters(words: Iterable[str]) -> list[str]:
    """Split words into the units of a character error rate.

    They are folded. Spaces and fillers are left out, and ``<unk>`` counts as one character.

    >>> characters(["火车", "<sil>", "OK"])
    ['火', '车', 'o', 'k']
    """
    units: list[str] = []
    for word in map(fold, words):
        if _UNKNOWN_WORD.fullmatch(word):
            units.append(word)
        elif not is_filler(word):
            units += "".join(word.split())
    return units


def phrase_table(entries: str) -> dict[str, str]:
    """Read a table of written forms, each with the words that are said for it.

    >>> phrase_table("& and, etc et cetera")
    {'&': 'and', 'etc': 'et cetera'}
    """
    return dict(entry.strip().split(" ", 1) for entry in entries.split(","))


def strip_variant(word: str) -> str:
    """Remove the number of a pronunciation variant.

    >>> strip_variant("the(2)")
    'the'
    """
    return VARIANT_NUMBER.sub("", word) if word.endswith(")") else word
