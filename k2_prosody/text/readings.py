"""The other ways in which a written token may be said, among which the audio can choose."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Sequence
from functools import lru_cache

from k2_prosody.text.english_readings import ACRONYM, Neighbour, english_readings, may_vary
from k2_prosody.text.languages import language_code
from k2_prosody.text.normalise import Token, normalise, plain_characters
from k2_prosody.text.number_readings import digit_groups
from k2_prosody.text.numbers import number_words
from k2_prosody.text.spoken_english import ABBREVIATIONS, WORD
from k2_prosody.text.word_graph import (
    Graph,
    Phrase,
    Step,
    chain,
    either,
    finished,
    maybe,
    paths,
    without,
)
from k2_prosody.text.words import filler_test, fold, strip_punctuation

__all__ = ["Step", "other_readings"]

_MAX_CHARACTERS = 100
_SHORT_TEXT = 4  # Tokens.
_SHORT_WORD = 5  # Letters.
_PART_OF_A_MARK = re.compile(r"[\[\]<>{}]|\+\+\w")
_DIGIT = re.compile(r"\d")
# No vowel, or a start that no English word has.
_UNPRONOUNCEABLE = re.compile(
    r"[^AEIOUY]+$|(?![BCFGPS]L|[BCDFGKPTW]R|[CGKPRSTWZ]H|[DST]W|S[CKMNPQT]|[GK]N|PS|MC)[^AEIOUY]{2}"
)
_FRENCH_CODE = re.compile(r"[\dA-Z]+([-./,][\dA-Z]+)*")
_FRENCH_SEPARATORS = {"-": maybe("tiret", "à"), ".": maybe("point"), "/": maybe("sur")}


def other_readings(
    tokens: Sequence[Token], language: str = "en", lexicon: Container[str] | None = None
) -> list[tuple[Step, ...]]:
    """Find the other ways to say each token of a text.

    Args:
        tokens: What :func:`~k2_prosody.text.normalise.spoken_tokens` made of the text.
        language: Outside English and French, only acronyms have another reading, and only if
            the lexicon lists their letters.
        lexicon: It helps to tell words from acronyms.

    Returns:
        For each token, an acyclic graph of folded words, or ``()`` if it has only its usual
        reading. The steps are sorted by source, and each is on a path from state 0 to the highest
        target. The usual reading may be among the paths.

    >>> from k2_prosody.text.normalise import spoken_tokens
    >>> room, number = other_readings(spoken_tokens("Room 21"))
    >>> room, sorted({" ".join(words) for words in paths(number)})
    ((), ['twenty one', 'two one'])
    """
    language = language_code(language)
    graphs: list[Graph] = [()] * len(tokens)
    all_capitals = None
    for index, token in enumerate(tokens):
        if (clues := _clues(token, language)) is None:
            continue
        varies, acronyms = clues
        if acronyms and all_capitals is None:
            all_capitals = not any(t.words and t.written != t.written.upper() for t in tokens)
        if all_capitals:
            acronyms = tuple(a for a in acronyms if _stands_out(a, tokens, index, lexicon))
        if language not in ("en", "fr"):
            acronyms = tuple(a for a in acronyms if _is_spellable(a, language, lexicon))
        if varies or acronyms:
            before, after = map(Neighbour.of, _neighbours(tokens, index))
            graphs[index] = _readings(token, before, after, acronyms, language, filler_test())
    return graphs


@lru_cache(maxsize=1 << 16)
def _clues(token: Token, language: str) -> tuple[bool, tuple[str, ...]] | None:
    """Whether a token may vary whatever its case, and its words in capitals. None if neither."""
    written = plain_characters(token.written)
    if not token.words or len(written) > _MAX_CHARACTERS or _PART_OF_A_MARK.search(written):
        return None
    if language == "en":
        varies = may_vary(written)
    else:
        varies = language == "fr" and _DIGIT.search(written) is not None
    words = re.findall(WORD if language == "en" else r"[^\W\d_]+", written)
    acronyms = tuple(word for word in words if ACRONYM.fullmatch(word))
    return (varies, acronyms) if varies or acronyms else None


def _stands_out(
    word: str, tokens: Sequence[Token], index: int, lexicon: Container[str] | None
) -> bool:
    """Say whether a word may be an acronym, in a text in which every word has capitals."""
    is_short, lower = len(word) <= _SHORT_WORD, word.lower()
    if len(tokens) <= _SHORT_TEXT:
        if len(tokens) == 1 or (is_short and _DIGIT.search("".join(_neighbours(tokens, index)))):
            return True
        if lexicon is not None:
            return lower not in lexicon
    if not _UNPRONOUNCEABLE.match(word) or lower in ABBREVIATIONS:
        return False
    return lexicon is None or lower not in lexicon


def _is_spellable(word: str, language: str, lexicon: Container[str] | None) -> bool:
    return lexicon is not None and all(letter in lexicon for letter in fold(word, language))


def _neighbours(tokens: Sequence[Token], index: int) -> tuple[str, str]:
    """The written token before and the one after, or empty strings at the ends."""
    before = tokens[index - 1].written if index else ""
    return before, tokens[index + 1].written if index + 1 < len(tokens) else ""


@lru_cache(maxsize=1 << 12)
def _readings(
    token: Token,
    before: Neighbour,
    after: Neighbour,
    acronyms: tuple[str, ...],
    language: str,
    is_filler: Callable[[str], bool],
) -> Graph:
    written = plain_characters(token.written)
    if language == "en":
        graph = english_readings(written, before, after, acronyms)
    elif language == "fr" and _is_french_code(written, token.words):
        graph = chain(*map(_french_piece, re.findall(r"\d+|[A-Z]+|.", strip_punctuation(written))))
    else:
        spelled = {fold(acronym, language) for acronym in acronyms}
        graph = chain(*(either(w, list(w)) if w in spelled else w for w in token.words))
    graph = finished(without(graph, is_filler))
    return graph if graph and any(words != token.words for words in paths(graph)) else ()


def _is_french_code(written: str, words: tuple[str, ...]) -> bool:
    """Say whether a token has digits, and is not the start of a number such as "200 000"."""
    bare = strip_punctuation(written)
    is_code = _DIGIT.search(bare) and _FRENCH_CODE.fullmatch(bare)
    return bool(is_code) and tuple(normalise(bare, "fr")) == words


def _french_piece(piece: str) -> Phrase:
    if piece.isalpha():
        return either(piece.lower(), list(piece.lower()))
    if not piece.isdecimal():
        return _FRENCH_SEPARATORS.get(piece, "virgule")
    return either(number_words(piece, "fr"), digit_groups(piece, "fr"))
