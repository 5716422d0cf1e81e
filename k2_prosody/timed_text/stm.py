"""NIST's STM: `recording channel speaker start end [<labels>] text`, one segment a line."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, parse_number, read_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.timed_text.intervals import check_span

__all__ = ["StmSegment", "read_stm"]

_LABELS = re.compile(r"<(?!unk>)([^<>\s]*|[^<>]*,[^<>]*)>(?!\S)", re.IGNORECASE)


@dataclass(frozen=True)
class StmSegment:
    """One line of an STM. `labels` is such as ("o", "f0", "male"); `text` keeps its markup."""

    recording: str
    channel: str
    speaker: str
    start_s: float
    end_s: float
    labels: tuple[str, ...]
    text: str

    @property
    def ignored(self) -> bool:
        """Whether words recognised during this segment are left out of scoring."""
        return (
            self.speaker.lower() == "excluded_region"
            or "ignore_time_segment_in_scoring" in self.text.lower()
        )

    @property
    def is_speech(self) -> bool:
        """Whether this is a transcribed utterance, and not a gap or an ignored stretch."""
        return bool(self.text) and not self.ignored and self.speaker.lower() != "inter_segment_gap"

    @property
    def gender(self) -> str | None:
        """Either "male" or "female", if the labels say."""
        return next(
            (name for name in map(str.lower, self.labels) if name in ("male", "female")), None
        )


def read_stm(path: str | Path) -> list[StmSegment]:
    """Return every segment in the file's order, gaps and ignored ones too.

    A line that cannot be used is left out with a warning.
    """
    segments, bad = [], BadLines(path)
    for number, line in read_lines(path):
        if not line.startswith(";;"):
            with bad.skipping():
                segments.append(_parse_segment(line, path, number))
    bad.report(len(segments))
    return segments


def _parse_segment(line: str, path: str | Path, number: int) -> StmSegment:
    fields = line.split()
    if len(fields) < 5:
        cause = f"expected 'recording channel speaker start end [<labels>] text': {excerpt(line)}"
        raise InputError(path, cause, place=f"line {number}")
    recording, channel, speaker, start, end, *words = fields
    start_s = parse_number(start, "the start time", path, number)
    end_s = parse_number(end, "the end time", path, number)
    check_span(start_s, end_s, path, number)
    text = " ".join(words)
    labels = _LABELS.match(text)
    names = tuple(name.strip() for name in labels[1].split(",")) if labels else ()
    text = text[labels.end() :].lstrip() if labels else text
    return StmSegment(recording, channel, speaker, start_s, end_s, names, text)
