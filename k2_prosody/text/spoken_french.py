"""How French numbers, times, signs, abbreviations and elisions are read aloud."""

from __future__ import annotations

import re
from collections.abc import Iterator

from k2_prosody.text.numbers import cardinal, number_words
from k2_prosody.text.words import phrase_table

__all__ = ["french_words"]

_SIGNS = phrase_table(
    "% pour cent, & et, + plus, = égale, @ arobase, $ dollars, € euros, £ livres, ° degrés,"
    "n° numéro"
)
_ABBREVIATIONS = phrase_table(
    "mme madame, mmes mesdames, mlle mademoiselle, dr docteur, st saint, ste sainte, etc et cetera"
)
_BEFORE_A_NAME = {"M": "monsieur", "MM": "messieurs"}
_NAME_AFTER = re.compile(r"\. [A-ZÀ-Ý][a-zà-ÿ]")
_ELISION = re.compile(r"(?:[cçdjlmnst]|(?:jus|lors|puis|quoi)?qu)'", re.IGNORECASE)
_TOKEN = re.compile(
    r"\b(?P<hour>\d{1,2}) ?(?P<h>h)(?: ?(?P<minute>\d{1,2}))?\b"
    r"|(?P<whole>[1-9]\d{0,2}(?:[ .]\d{3})+(?!\d)|\d+)"
    r"(?:(?P<ordinal>er|ère|re|e|i?[eè]me)\b|(?P<mark>[.,])(?P<fraction>\d+))?"
    rf"|(?P<sign>{'|'.join(map(re.escape, _SIGNS))})"
    r"|(?P<word>[^\W\d_]+(?:'[^\W\d_]+)*'?)",
    re.IGNORECASE,
)


def french_words(line: str) -> Iterator[tuple[int, list[str]]]:
    """Yield positions in a text, each with the words that are said for what is written there.

    The text must have single spaces and straight apostrophes.
    """
    for match in _TOKEN.finditer(line):
        if match["sign"]:
            yield match.start(), _SIGNS[match["sign"].lower()].split()
        elif match["hour"]:
            yield from _clock_time(match)
        elif match["whole"]:
            yield match.start(), _number(match)
        elif match[0] in _BEFORE_A_NAME and _NAME_AFTER.match(line, match.end()):
            yield match.start(), [_BEFORE_A_NAME[match[0]]]
        else:
            yield match.start(), _split_elisions(match[0])


def _split_elisions(word: str) -> list[str]:
    words = []
    while elision := _ELISION.match(word):
        words.append(elision[0])
        word = word[elision.end() :]
    word = word.rstrip("'")
    return words + _ABBREVIATIONS.get(word.lower(), word).split()


def _number(match: re.Match[str]) -> list[str]:
    words = number_words(match["whole"], "fr", bool(match["ordinal"]))
    if words == ["premier"] and match["ordinal"].lower().endswith("re"):
        return ["première"]
    if match["fraction"]:
        words += ["virgule" if match["mark"] == "," else "point"]
        words += number_words(match["fraction"], "fr")
    return words


def _clock_time(match: re.Match[str]) -> Iterator[tuple[int, list[str]]]:
    hour = int(match["hour"])
    yield match.start(), ["une" if word == "un" else word for word in cardinal(hour, "fr")]
    yield match.start("h"), ["heures" if hour > 1 else "heure"]
    if minute := int(match["minute"] or 0):
        yield match.start("minute"), cardinal(minute, "fr")
