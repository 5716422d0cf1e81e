"""Transcriber's XML (.trs), cut into segments at each turn and synchronisation point."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import decode, excerpt, parse_number, read_bytes
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.timed_text.intervals import check_span

__all__ = ["Transcription", "TrsSegment", "read_trs"]

_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.-]{1,40})[\"']")
_NOISE = {"type": "noise", "extent": "instantaneous"}  # These are also the defaults.


@dataclass(frozen=True)
class TrsSegment:
    """The speech between two marks.

    Attributes:
        speakers: ids; none for music or silence, and several where they overlap.
        text: with noise events as fillers such as `[rire]`. Overlapping speakers' words follow
            one another.
        section: the section's type: "report", "filler" or "nontrans" (not transcribed).
    """

    start_s: float
    end_s: float
    speakers: tuple[str, ...]
    text: str
    section: str


@dataclass(frozen=True)
class Transcription:
    """`speakers` maps an id to its attributes: name, type (the gender), dialect and accent."""

    audio_filename: str
    speakers: dict[str, dict[str, str]]
    segments: list[TrsSegment]


def read_trs(path: str | Path) -> Transcription:
    """Read a Transcriber file. No DTD is opened, and a file that defines entities is refused.

    A turn or a mark whose times cannot be used is left out with a warning.
    """
    data = read_bytes(path)
    text = decode(data, path, _declared_encoding(data, path))
    return _Reader(path).read(text)


def _declared_encoding(data: bytes, path: str | Path) -> str | None:
    match = _DECLARED_ENCODING.match(data)
    if not match:
        return None
    try:
        name = codecs.lookup(match[1].decode()).name
    except LookupError as error:
        raise InputError(path, f"declares the unknown encoding {match[1].decode()!r}") from error
    try:
        converted = not data.decode("utf-8").isascii()
    except UnicodeDecodeError:
        converted = False
    # Files are often converted with the declaration left as it was, so the bytes come first.
    if converted or b"\0" in data or name.startswith(("utf", "ascii")):
        return None
    return "cp1252" if name == "iso8859-1" else name


class _Reader:
    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._audio_filename: str | None = None
        self._speakers: dict[str, dict[str, str]] = {}
        self._segments: list[TrsSegment] = []
        self._section = ""
        self._turn_speakers: tuple[str, ...] | None = None
        self._start_s = self._turn_end_s = 0.0
        self._text: list[str] = []
        self._skipped_lines = 0
        self._bad = BadLines(path)
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._open
        self._parser.EndElementHandler = self._close
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._refuse_entity
        self._parser.SkippedEntityHandler = self._refuse_entity

    def read(self, text: str) -> Transcription:
        body = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body.encode(errors="replace"), True)
        except expat.ExpatError as error:
            raise self._error(
                f"is not well-formed XML ({expat.ErrorString(error.code)})"
            ) from error
        self._bad.report(len(self._segments))
        return Transcription(self._audio_filename or "", self._speakers, self._segments)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._text.append(" ")
        if self._audio_filename is None:
            if tag != "Trans":
                raise self._error(
                    f"is not a Transcriber file: its root is {excerpt(tag)}, not Trans"
                )
            self._audio_filename = attributes.get("audio_filename", "")
        elif tag == "Speaker":
            speaker = attributes.pop("id", "")
            self._speakers[speaker] = attributes
        elif tag == "Section":
            self._section = attributes.get("type", "")
        elif tag == "Turn":
            self._turn_speakers = None
            self._text.clear()
            with self._bad.skipping():
                self._start_s = self._time(attributes, "startTime")
                self._turn_end_s = self._time(attributes, "endTime")
                check_span(self._start_s, self._turn_end_s, self._path, self._line_number)
                self._turn_speakers = tuple(attributes.get("speaker", "").split())
        elif tag == "Sync":
            with self._bad.skipping():
                # Rounding leaves marks just outside their turn.
                time_s = self._time(attributes, "time")
                self._end_segment(min(max(time_s, self._start_s), self._turn_end_s))
        elif tag == "Event" and all(attributes.get(k, v) == v for k, v in _NOISE.items()):
            self._text.append(f"[{'_'.join(attributes.get('desc', 'noise').split())}] ")

    def _close(self, tag: str) -> None:
        if tag == "Turn":
            self._end_segment(self._turn_end_s)
            self._turn_speakers = None

    def _end_segment(self, end_s: float) -> None:
        if self._turn_speakers is None:  # Outside any turn, or in one that is left out.
            return
        text = " ".join("".join(self._text).split())
        if text or end_s > self._start_s:
            segment = TrsSegment(self._start_s, end_s, self._turn_speakers, text, self._section)
            self._segments.append(segment)
        self._start_s = end_s
        self._text.clear()

    def _time(self, attributes: dict[str, str], name: str) -> float:
        return parse_number(attributes.get(name, ""), name, self._path, self._line_number)

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._error(f"uses the XML entity {excerpt(name)}; entities are not expanded")

    @property
    def _line_number(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _error(self, cause: str) -> InputError:
        return InputError(self._path, cause, place=f"line {self._line_number}")
