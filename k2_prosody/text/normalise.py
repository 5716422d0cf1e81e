"""Text as people write it, turned into the words that a speaker says."""

from __future__ import annotations

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from k2_prosody.text.languages import language_code
from k2_prosody.text.spoken_english import english_words
from k2_prosody.text.spoken_french import french_words
from k2_prosody.text.words import MARK, filler_test, fold, strip_punctuation

__all__ = ["Token", "normalise", "spoken_tokens", "without_colours", "words_of"]

_READERS = {"en": english_words, "fr": french_words}
_CHARACTERS = str.maketrans(
    {"\u2018": "'", "\u2019": "'", "\u02bc": "'", "\u00b4": "'", "\u00ad": None, "\u200b": " "}
    | {fraction: f" {fraction}" for fraction in "¼½¾⅓⅔⅛"}  # Or NFKC makes 5½ into 51/2.
)
_LIGATURES = str.maketrans({"œ": "oe", "æ": "ae"})
_JOINERS = "'\u200c\u200d"  # Persian and Indic scripts write the last two inside words.
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_ACRONYM = re.compile(r"[A-Z]{2,5}")


class Token(NamedTuple):
    """A piece of a text between two spaces, and what is said for it.

    Attributes:
        written: As it stands in the text, with its capitals and punctuation.
        words: Folded words. There are none for punctuation or a noise mark.
    """

    written: str
    words: tuple[str, ...]


def normalise(text: str, language: str = "en") -> list[str]:
    """Return the words that are said for a written text.

    Args:
        text: With any capitals, punctuation and noise marks.
        language: In English and French, numbers, signs and common abbreviations are spelled out,
            and French elisions become words of their own. Other languages keep their digits.

    Returns:
        Folded words, with no punctuation, hyphens or fillers.

    >>> " ".join(normalise("It's Mr. Lee's 2nd [noise] well-known 28.8% rise."))
    "it's mister lee's second well known twenty eight point eight percent rise"
    >>> " ".join(normalise("Jusqu'à 21 h 30, aujourd'hui.", "fr"))
    "jusqu' à vingt et une heures trente aujourd'hui"
    """
    return words_of(spoken_tokens(text, language))


def words_of(tokens: Iterable[Token]) -> list[str]:
    """Return all the words that are said for some tokens."""
    return [word for token in tokens for word in token.words]


def without_colours(text: str) -> str:
    """Remove the colour codes that a program wrote for a terminal."""
    return _COLOUR.sub("", text)


def spoken_tokens(
    text: str, language: str = "en", lexicon: Container[str] | None = None
) -> list[Token]:
    """Do what :func:`normalise` does, and keep each word with the written piece that it came from.

    Args:
        text: With any capitals, punctuation and noise marks.
        language: As for :func:`normalise`.
        lexicon: If given, a piece that it lists stays one word, such as "well-known", and an
            acronym that it lacks is spelled.

    Returns:
        A token for each item of ``text.split()``, less any terminal's colour codes.

    >>> for token in spoken_tokens("Paid $5 million -- twice!"):
    ...     print(token.written, token.words)
    Paid ('paid',)
    $5 ('five',)
    million ('million', 'dollars')
    -- ()
    twice! ('twice',)
    """
    language = language_code(language)
    is_filler = filler_test()
    pieces = cleaned = without_colours(text).split()
    if not text.isascii():
        cleaned = [plain_characters(piece) for piece in pieces]
    ends = list(accumulate(len(piece) + 1 for piece in cleaned))
    # Fillers are blanked, so that every other character keeps its position. "#1" is a number here.
    line = " ".join([" " * len(p) if is_filler(p) and p[:1] != "#" else p for p in cleaned])
    unknown_words = [mark for mark in MARK.finditer(line) if not is_filler(mark[0])]
    line = MARK.sub(lambda mark: " " * len(mark[0]), line)

    spoken: list[list[str]] = [[] for _ in pieces]
    for position, words in _READERS.get(language, _plain_words)(line):
        for word in words:
            if not is_filler(word):
                spoken[bisect_right(ends, position)].append(_folded(word, language))
    for mark in unknown_words:
        spoken[bisect_right(ends, mark.start())].append(fold(mark[0]))
    if lexicon is not None:
        has_capitals = line not in (line.lower(), line.upper())
        for index, piece in enumerate(pieces):
            if line[ends[index] - len(cleaned[index]) - 1 : ends[index]].strip():
                spoken[index] = _as_listed(piece, spoken[index], lexicon, language, has_capitals)
    return [Token(piece, tuple(words)) for piece, words in zip(pieces, spoken)]


def plain_characters(written: str) -> str:
    """Replace typographic apostrophes, fractions and the like by their plain forms."""
    return unicodedata.normalize("NFKC", written.translate(_CHARACTERS))


@lru_cache(maxsize=1 << 16)
def _folded(word: str, language: str) -> str:
    folded = fold(word, language)
    return folded.translate(_LIGATURES) if language in _READERS else folded


def _plain_words(line: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the position of each run of letters and digits, and the run as a word."""
    kept = (c if c in _JOINERS or unicodedata.category(c)[0] in "LMN" else " " for c in line)
    for run in re.finditer(r"\S+", "".join(kept)):
        if word := run[0].strip(_JOINERS):
            yield run.start(), [word]


def _as_listed(
    piece: str, words: list[str], lexicon: Container[str], language: str, has_capitals: bool
) -> list[str]:
    """Prefer the lexicon's own spelling of a piece to the ``words`` that the rules made of it."""
    bare = strip_punctuation(piece)
    # In a plain transcript "a." is the lexicon's letter. In written text it ends a sentence.
    for spelling in (bare, piece) if has_capitals and bare else (piece, bare):
        if spelling in lexicon and not filler_test()(spelling):
            return [fold(spelling, language)]
    if all(word in lexicon for word in words):
        return words
    if has_capitals and _ACRONYM.fullmatch(bare) and all(letter in lexicon for letter in bare):
        return list(fold(bare, language))
    if language not in _READERS and bare.isascii():  # Transliterations use signs as letters.
        return [fold(bare, language)]
    return words
