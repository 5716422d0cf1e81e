"""NIST's CTM: `recording channel start duration word [confidence]`, one word or phone a line."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, parse_number, read_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.text.transcripts import id_field
from k2_prosody.text.words import SILENCE, split_words, strip_variant
from k2_prosody.timed_text.intervals import Interval, check_span

__all__ = ["ctm_lines", "read_ctm"]


def read_ctm(path: str | Path, alternatives: bool = False) -> dict[str, list[Interval]]:
    """Read a CTM. Fillers are kept, and PocketSphinx's ``the(2)`` becomes ``the``.

    A line that cannot be used is left out with a warning.

    Args:
        alternatives: What becomes of a block from ``<ALT_BEGIN>`` to ``<ALT_END>``. If true, it is
            one item whose text is such as ``{ it's / it is }``, at the time of its latest word,
            where sclite places it. Otherwise the words of its first alternative stand for it.

    Returns:
        Each recording's (or utterance's) words, by start time, with their channels as written.
    """
    recordings: dict[str, list[Interval]] = {}
    blocks: list[_Block] = []  # Those that are open, the innermost last.
    bad, num_good = BadLines(path), 0

    def add(recording: str, words: list[Interval]) -> None:
        (blocks[-1].choices[-1] if blocks else recordings.setdefault(recording, [])).extend(words)

    def close_block() -> None:
        block = blocks.pop()
        add(block.recording, _merged(block.choices) if alternatives else block.first_words())

    for number, line in read_lines(path):
        fields = line.partition(";;")[0].split()
        if not fields:
            continue
        while blocks and blocks[-1].recording != fields[0]:
            bad.add(blocks[-1].line_number, "<ALT_BEGIN> has no <ALT_END>")
            close_block()
        sign = fields[4].upper() if len(fields) > 4 else ""
        with bad.skipping():
            if sign == "<ALT_BEGIN>":
                blocks.append(_Block(fields[0], number, [[]]))
            elif sign in ("<ALT>", "<ALT_END>") and not blocks:
                bad.add(number, f"{sign} comes without an <ALT_BEGIN>")
            elif sign == "<ALT>":
                blocks[-1].choices.append([])
            elif sign == "<ALT_END>":
                close_block()
            elif not (blocks and sign == "@" and fields[2] == "*"):
                add(fields[0], [_parse_word(fields, path, number)])
                num_good += 1
    while blocks:
        bad.add(blocks[-1].line_number, "<ALT_BEGIN> has no <ALT_END>")
        close_block()
    bad.report(num_good)
    return {key: sorted(words, key=lambda word: word.start_s) for key, words in recordings.items()}


class _Block(NamedTuple):
    """The alternatives that have been read since an ``<ALT_BEGIN>``."""

    recording: str
    line_number: int
    choices: list[list[Interval]]

    def first_words(self) -> list[Interval]:
        return [word for word in self.choices[0] if word.text != "@"]


def _merged(choices: list[list[Interval]]) -> list[Interval]:
    words = [word for choice in choices for word in choice]
    text = " / ".join(" ".join(word.text for word in choice) or "@" for choice in choices)
    latest = sorted(words, key=lambda word: word.middle_s)[-1:]
    return [replace(word, text=f"{{ {text} }}") for word in latest]


def _parse_word(fields: list[str], path: str | Path, number: int) -> Interval:
    if not 5 <= len(fields) <= 8:  # NIST's later form adds a token type and a speaker.
        cause = "expected 'id channel start duration word [confidence]', not "
        raise InputError(path, cause + excerpt(" ".join(fields)), place=f"line {number}")
    start_s = parse_number(fields[2], "the start time", path, number)
    end_s = start_s + parse_number(fields[3], "the duration", path, number)
    check_span(start_s, end_s, path, number)
    word, *rest = fields[4:] if len(fields) == 5 else _with_whole_mark(fields[4:])
    confidence = None
    if rest and rest[0].upper() not in ("NA", "<NA>", "-", "NAN"):
        confidence = parse_number(rest[0], "the confidence", path, number)
    return Interval(start_s, round(end_s, 9), strip_variant(word), confidence, fields[1])


def _with_whole_mark(fields: list[str]) -> list[str]:
    """Keep a mark such as ``[door slams]`` in one field."""
    return split_words(" ".join(fields)) if fields[0][0] == "[" else fields


def ctm_lines(recordings: Mapping[str, Iterable[Interval]]) -> list[str]:
    """Format each recording's words as CTM lines, with their line ends.

    They are sorted by recording, channel and time, as sclite wants them. A word with no channel
    goes on channel 1. White space is escaped in an id, and becomes "_" in a word.

    >>> ctm_lines({"call": [Interval(0.5, 0.75, "yes", channel="B")]})
    ['call B 0.500 0.250 yes\\n']
    """
    lines = []
    for key in sorted(recordings, key=id_field):
        for word in sorted(recordings[key], key=lambda word: (word.channel or "1", word.start_s)):
            times = f"{word.start_s:.3f} {word.end_s - word.start_s:.3f}"
            fields = [id_field(key), id_field(word.channel or "1"), times]
            fields.append("_".join(word.text.split()) or SILENCE)
            if word.confidence is not None:
                fields.append(f"{word.confidence:.4f}")
            lines.append(" ".join(fields) + "\n")
    return lines
