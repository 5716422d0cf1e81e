"""The other ways in which a written token may be said, among which the audio can choose."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence
from functools import lru_cache

from k2_prosody.text.english_readings import ACRONYM, english_readings, may_vary
from k2_prosody.text.languages import language_code
from k2_prosody.text.normalise import Token, plain_characters
from k2_prosody.text.numbers import cardinal, number_words
from k2_prosody.text.spoken_english import WORD
from k2_prosody.text.word_graph import Graph, Phrase, Step, chain, either, finished, maybe, paths
from k2_prosody.text.words import fold, strip_punctuation

__all__ = ["Step", "other_readings"]

_MAX_CHARACTERS = 100
_SHORT_TEXT = 4  # Tokens.
_SHORT_WORD = 5  # Letters.
_PART_OF_A_MARK = re.compile(r"[\[\]<>{}]|\+\+\w")
_DIGIT = re.compile(r"\d")
# No vowel, or a start that no English word has.
_UNPRONOUNCEABLE = re.compile(
    r"[^AEIOUY]+$|(?![BCFGPS]L|[BCDFGPTW]R|[CGKPRSTWZ]H|[DST]W|S[CKMNPQT]|[GK]N|PS|MC)[^AEIOUY]{2}"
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
        if all_capitals is None:
            all_capitals = not any(t.words and t.written != t.written.upper() for t in tokens)
        if all_capitals:
            acronyms = tuple(a for a in acronyms if _stands_out(a, tokens, index, lexicon))
        if language not in ("en", "fr"):
            acronyms = tuple(a for a in acronyms if all(c in (lexicon or ()) for c in a.lower()))
        if varies or acronyms:
            graphs[index] = _readings(token, *_neighbours(tokens, index), acronyms, language)
    return graphs


@lru_cache(maxsize=1 << 16)
def _clues(token: Token, language: str) -> tuple[bool, tuple[str, ...]] | None:
    """Whether a token may vary whatever its case, and its words in capitals. None if neither."""
    written = plain_characters(token.written)
    if not token.words or len(written) > _MAX_CHARACTERS or _PART_OF_A_MARK.search(written):
        return None
    if language == "en":
        varies = may_vary(written, token.words)
    else:
        varies = language == "fr" and _DIGIT.search(written) is not None
    words = re.findall(WORD if language == "en" else r"[^\W\d_]+", written)
    acronyms = tuple(word for word in words if ACRONYM.fullmatch(word))
    return (varies, acronyms) if varies or acronyms else None


def _stands_out(
    word: str, tokens: Sequence[Token], index: int, lexicon: Container[str] | None
) -> bool:
    """Say whether a word may be an acronym, in a text in which every word has capitals."""
    is_short = len(word) <= _SHORT_WORD
    if len(tokens) <= _SHORT_TEXT:
        if len(tokens) == 1 or (is_short and _DIGIT.search("".join(_neighbours(tokens, index)))):
            return True
        if lexicon is not None:
            return word.lower() not in lexicon
    return bool(_UNPRONOUNCEABLE.match(word)) and word.lower() not in (lexicon or ())


def _neighbours(tokens: Sequence[Token], index: int) -> tuple[str, str]:
    """The written token before and the one after, or empty strings at the ends."""
    before = tokens[index - 1].written if index else ""
    return before, tokens[index + 1].written if index + 1 < len(tokens) else ""


@lru_cache(maxsize=1 << 12)
def _readings(
    token: Token, before: str, after: str, acronyms: tuple[str, ...], language: str
) -> Graph:
    written = plain_characters(token.written)
    if language == "en":
        graph = english_readings(written, token.words, before, after, acronyms)
    elif language == "fr" and _is_french_code(written, after):
        graph = chain(*map(_french_piece, re.findall(r"\d+|[A-Z]+|.", strip_punctuation(written))))
    else:
        spelled = {fold(acronym, language) for acronym in acronyms}
        graph = chain(*(either(w, list(w)) if w in spelled else w for w in token.words))
    graph = finished(graph)
    return graph if graph and any(words != token.words for words in paths(graph)) else ()


def _is_french_code(written: str, after: str) -> bool:
    """Say whether a token has digits, and is not the start of a number such as "200 000"."""
    if re.fullmatch(r"\W*[1-9]\d{0,2}", written) and re.match(r"\d{3}(?!\d)", after):
        return False
    return bool(_DIGIT.search(written) and _FRENCH_CODE.fullmatch(strip_punctuation(written)))


def _french_piece(piece: str) -> Phrase:
    if piece.isalpha():
        return either(piece.lower(), list(piece.lower()))
    if not piece.isdecimal():
        return _FRENCH_SEPARATORS.get(piece, "virgule")
    groups = tuple(
        Step(start, end, tuple(cardinal(int(piece[start:end]), "fr")))
        for start in range(len(piece))
        for end in range(start + 1, min(start + 3, len(piece)) + 1)
        if end == start + 1 or piece[start] != "0"
    )
    return either(number_words(piece, "fr"), groups)
