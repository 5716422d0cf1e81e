"""Transcripts: Kaldi's `id word word ...`, or sclite's and Sphinx's `word word ... (id)`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from k2_prosody.support.textfile import excerpt, read_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.text.normalise import normalise, spoken_tokens, words_of
from k2_prosody.text.words import split_words

if TYPE_CHECKING:
    from lhotse import SupervisionSegment
    from lhotse.cut import Cut

    from k2_prosody.text.lexicon import Lexicon

__all__ = [
    "cut_text",
    "cut_words",
    "id_field",
    "read_transcripts",
    "with_spoken_text",
    "written_text",
]

_WRITTEN = "k2_prosody_written_text"
# PocketSphinx puts the path's score after the id.
_TRAILING_ID = re.compile(r"(?:^|\s)\(([^\s()]+)(?: -?\d+)?\)$")


def cut_text(cut: Cut) -> str | None:
    """Return the texts of a cut's supervisions in time order, or ``None`` if none has one."""
    supervisions = sorted(cut.supervisions, key=lambda supervision: supervision.start)
    texts = [supervision.text for supervision in supervisions if supervision.text is not None]
    return " ".join(texts) if texts else None


def with_spoken_text(supervision: SupervisionSegment, words: Sequence[str]) -> SupervisionSegment:
    """A copy whose text is ``words``, from which :func:`written_text` still gives the old one."""
    custom = {**(supervision.custom or {}), _WRITTEN: supervision.text}
    return replace(supervision, text=" ".join(words), custom=custom)


def written_text(cut: Cut) -> str | None:
    """A training cut's text with its capitals and punctuation."""
    kept = (each.custom.get(_WRITTEN) for each in cut.supervisions if each.custom)
    return next(filter(None, kept), cut_text(cut))


def cut_words(
    cut: Cut, language: str | None = None, lexicon: Lexicon | None = None
) -> list[str] | None:
    """Return the words of a cut's supervisions, in time order.

    Args:
        language: If given, the text is turned into the words that a speaker of it says.
        lexicon: If given, the same is done in its language, but words that it lists are kept.

    Returns:
        The words, or ``None`` if no supervision has a text. With neither a language nor a
        lexicon, they are the text's pieces as written.
    """
    if (text := cut_text(cut)) is None:
        return None
    if lexicon is not None:
        return words_of(spoken_tokens(text, lexicon.language, lexicon))
    return normalise(text, language) if language else split_words(text)


def read_transcripts(path: str | Path) -> dict[str, list[str]]:
    """Read each utterance's words, spelled as in the file.

    Args:
        path: A file of ``id word ...`` lines, or of ``word ... (id)`` lines. Most lines decide
            which. An id alone is an empty transcript.

    Returns:
        The words by id, in the file's order. A line with no id, or with one that came before, is
        left out with a warning.
    """
    lines = [(number, line) for number, line in read_lines(path) if not line.startswith(";;")]
    trailing = [_TRAILING_ID.search(line) for _, line in lines]
    # An optional word such as (uh) can end a line too, but it repeats, and first words do not.
    last_ids = {match[1] for match in trailing if match}
    first_ids = {line.split(None, 1)[0] for _, line in lines}
    ids_come_last = len(last_ids) >= len(first_ids) or (
        len(first_ids) < len(lines) < 2 * len(last_ids)
    )
    transcripts: dict[str, list[str]] = {}
    bad = BadLines(path)
    for (number, line), match in zip(lines, trailing):
        if not ids_come_last:
            utterance_id, *words = line.split()
        elif match:
            utterance_id, words = match[1], line[: match.start()].split()
        else:
            bad.add(number, f"expected an id in parentheses at the end of {excerpt(line)}")
            continue
        if transcripts.setdefault(utterance_id, words) is not words:
            bad.add(number, f"the id {excerpt(utterance_id)} occurs twice; each line needs its own")
    bad.report(len(transcripts))
    return transcripts


def id_field(utterance_id: str) -> str:
    """Write an id so that it is one field of a transcript or CTM line.

    White space is escaped as in a web address, and so is a first character that would start a
    comment. ``score`` matches the result with the id itself.

    >>> id_field("my talk/01"), id_field("100%")
    ('my%20talk/01', '100%')
    """
    return re.sub(r"[\s\x00\ufeff]|;(?=;)", lambda match: quote(match[0]), utterance_id) or "%"
