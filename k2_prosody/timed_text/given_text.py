"""A recording's text as its user has it: plain, as subtitles, or as a recogniser's JSON."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import read_text
from k2_prosody.text.normalise import without_colours
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.subtitles import subtitle_cues

__all__ = ["GivenText"]

_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_NEVER_PLAIN = (".json", ".srt", ".vtt", ".ass", ".ssa", ".sbv", ".sub", ".ttml", ".dfxp", ".lrc")
_TSV_HEADER = "start\tend\ttext\n"
_TSV_ROW = re.compile(r"(\d{1,12})\t(\d{1,12})\t(.*)")
_LISTS = ("segments", "transcription", "chunks", "words")  # of the Whispers that people use


@dataclass(frozen=True)
class GivenText:
    """A text in parts, each with the times, and perhaps the confidence, that came with it.

    The times are hints. Where none is known they are NaN.
    """

    parts: tuple[Interval, ...]

    @classmethod
    def read(cls, path: str | Path) -> "GivenText":
        """As :meth:`parse`, for a file in any encoding. One that belies its suffix is refused."""
        content, suffix = read_text(path).strip(), Path(path).suffix.lower()
        given = cls.parse(content, path)
        if content and suffix in _NEVER_PLAIN and given.text == without_colours(content):
            cause = "is not SRT, WebVTT or Whisper's JSON; convert it, or name a plain text .txt"
            raise InputError(path, cause)
        return given

    @classmethod
    def parse(cls, content: str, name: str | Path = "the text") -> "GivenText":
        """Recognise SRT, WebVTT, and Whisper's JSON or TSV by their contents. The rest is plain.

        Raises:
            InputError: It is JSON, but broken or of another kind. The message calls it ``name``.

        >>> GivenText.parse('{"segments": [{"start": 2, "end": 3, "text": " Hi there."}]}').text
        'Hi there.'
        """
        # A shell can pass bytes that are no characters.
        content = without_colours(content.encode(errors="replace").decode())
        if _JSON_START.match(content):
            return cls(tuple(_json_parts(content, name)))
        lines = re.sub(r"\r\n?", "\n", content).lstrip("\ufeff")
        if lines.startswith(_TSV_HEADER):
            return cls(tuple(map(_tsv_part, filter(None, lines.split("\n")[1:]))))
        cues = subtitle_cues(lines)
        return cls((Interval(math.nan, math.nan, content),) if cues is None else tuple(cues))

    @property
    def text(self) -> str:
        """All the parts."""
        return " ".join(part.text for part in self.parts)

    @property
    def is_timed(self) -> bool:
        """Whether any part came with a time."""
        return any(math.isfinite(part.start_s) for part in self.parts)

    def by_token(self) -> tuple[np.ndarray, np.ndarray]:
        """For each item of ``text.split()``, its rough time in seconds and its confidence."""
        times_s, confidences = [np.empty(0)], [np.empty(0)]
        for part in self.parts:
            count = len(part.text.split())
            times_s.append(
                part.start_s + (part.end_s - part.start_s) * np.arange(count) / max(count, 1)
            )
            confidences.append(np.full(count, part.confidence, float))
        return np.concatenate(times_s), np.concatenate(confidences)


def _tsv_part(line: str) -> Interval:
    """A row of Whisper's table, whose times are in milliseconds. Any other line is plain text."""
    if row := _TSV_ROW.fullmatch(line):
        return Interval(int(row[1]) / 1000, int(row[2]) / 1000, row[3].strip())
    return Interval(math.nan, math.nan, line)


def _json_parts(content: str, name: str | Path) -> Iterator[Interval]:
    try:
        values = json.loads(content)
    except json.JSONDecodeError as error:
        raise InputError(
            name, f"is not valid JSON ({error.msg})", f"line {error.lineno}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(name, f"is not valid JSON ({error})") from error
    if isinstance(values, Mapping):
        lists = (values[key] for key in _LISTS if isinstance(values.get(key), list) and values[key])
        values = next(lists, [values])
    speaker = None
    for number, entry in enumerate(values, 1):
        text = entry.get("text", entry.get("word")) if isinstance(entry, Mapping) else None
        if not isinstance(text, str):
            cause = (
                "is JSON, but not as Whisper writes it: expected a 'text', or 'segments' with one"
            )
            raise InputError(name, cause, f"entry {number}" if len(values) > 1 else None)
        text = without_colours(text.encode(errors="replace").decode())
        start_s, end_s = _times(entry)
        if isinstance(entry.get("speaker"), str) and entry["speaker"] != speaker:
            speaker = entry["speaker"]
            yield Interval(start_s, start_s, f"[{speaker}]:")
        whole = Interval(start_s, end_s, text.strip(), _probability(entry))
        yield from _timed_words(entry.get("words"), text) or [whole]


def _timed_words(words: Any, text: str) -> Sequence[Interval]:
    """A segment's words, if they spell its text. One may be the rest of "twenty-one"."""
    if not isinstance(words, list) or not all(isinstance(each, Mapping) for each in words):
        return []
    pieces = ["".join(str(each.get("word", "")).split()) for each in words]
    if "".join(pieces) != "".join(text.split()):
        return []
    owner, found, end = np.repeat(np.arange(len(words)), list(map(len, pieces))), [], 0
    for token in text.split():
        first, end = end, end + len(token)
        own = words[owner[first] : owner[end - 1] + 1]
        sure = min((p for p in map(_probability, own) if p is not None), default=None)
        found.append(Interval(_times(own[0])[0], _times(own[-1])[1], token, sure))
    return found


def _times(entry: Mapping[str, Any]) -> tuple[float, float]:
    if isinstance(offsets := entry.get("offsets"), Mapping):  # whisper.cpp's, in milliseconds
        return _number(offsets.get("from")) / 1000, _number(offsets.get("to")) / 1000
    pair = entry.get("timestamp")
    is_pair = isinstance(pair, list) and len(pair) == 2
    start, end = pair if pair and is_pair else (entry.get("start"), entry.get("end"))
    return _number(start), _number(end)


def _probability(entry: Mapping[str, Any]) -> float | None:
    return value if 0 <= (value := _number(entry.get("probability"))) <= 1 else None


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e12 else math.nan
