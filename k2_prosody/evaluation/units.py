"""What is compared when a written reference meets a written hypothesis."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from k2_prosody.evaluation.alternatives import Unit, allow_fragments, parse_choices
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.words import characters, fold, is_filler, strip_punctuation

__all__ = ["ScoringRules"]

Words = Sequence[tuple[str, float | None]]

_OPTIONAL = re.compile(r"\(([^()]+)\)([.,;:!?]*)")
_PUNCTUATION_BETWEEN_WORDS = re.compile(r"--+|\.\.\.|[—…。、，；：！？]")
_GREEK_ACCENT = re.compile("(?<=[Α-Ω])\u0301")


@dataclass(frozen=True)
class ScoringRules:
    """How both sides are read. Letter case and fillers never count.

    Attributes:
        language: If given, the text is first turned into the words that are said in it.
        by_character: Whether characters are counted instead of words.
        keep_punctuation: Whether punctuation counts as part of a word, as it does for sclite.
        fragments: Whether a broken-off word such as ``th-`` matches any word that begins so.
    """

    language: str | None = None
    by_character: bool = False
    keep_punctuation: bool = False
    fragments: bool = False

    def units(
        self, reference: Words, hypothesis: Words, language: str | None = None
    ) -> tuple[list[Unit], list[Unit]]:
        """Turn one utterance's (word, confidence) pairs into both sides of ``score_choices``.

        ``language`` is the utterance's own, and decides only how letter case is folded.
        """
        bare = (strip_punctuation(word) for word, _ in (*reference, *hypothesis))
        spellings = {_capitals(w): w for w in bare if not w.isascii() and not w.isupper()}
        rewrite = partial(self._rewrite, spellings, self.language or language)
        said, recognised = parse_choices(reference, rewrite), parse_choices(hypothesis, rewrite)
        if self.fragments:
            return allow_fragments(said, recognised), allow_fragments(recognised, said)
        return said, recognised

    def _rewrite(
        self, spellings: dict[str, str], language: str | None, run: list[Unit]
    ) -> list[Unit]:
        written = []
        for unit in run:
            if optional := _OPTIONAL.fullmatch(unit.text):
                unit = unit._replace(text=optional[1] + optional[2], is_optional=True)
            if not is_filler(unit.text):
                written.append(unit._replace(text=_respelled(unit.text, spellings)))
        parts: Sequence[Sequence[str]]
        if self.language:
            text = " ".join("_".join(unit.text.split()) for unit in written)
            parts = [token.words for token in spoken_tokens(text, self.language)]
        else:
            parts = [self._words(fold(unit.text, language)) for unit in written]
        if self.by_character:
            parts = [self._characters(words) for words in parts]
        return [unit._replace(text=text) for unit, texts in zip(written, parts) for text in texts]

    def _words(self, text: str) -> list[str]:
        if text == "@":
            return [""]
        if self.keep_punctuation or text.isalpha():
            return [text]
        bare = map(strip_punctuation, _PUNCTUATION_BETWEEN_WORDS.split(text))
        return [word for word in bare if not is_filler(word)]

    def _characters(self, words: Sequence[str]) -> list[str]:
        return [
            c
            for c in characters(words)
            if self.keep_punctuation or c == "-" or strip_punctuation(c)
        ]


def _capitals(word: str) -> str:
    decomposed = unicodedata.normalize("NFD", word.upper())
    return unicodedata.normalize("NFC", _GREEK_ACCENT.sub("", decomposed))


def _respelled(text: str, spellings: dict[str, str]) -> str:
    """Give a word in capitals the spelling that it has elsewhere in the utterance.

    Capitals lose distinctions, so lowering them cannot show that STRASSE is Straße.
    """
    if spellings:
        word = strip_punctuation(text)
        spelling = spellings.get(_capitals(word))
        if spelling and (word.isupper() or word == spelling.capitalize()):
            return text.replace(word, spelling)
    return text
